"""Which of several hosts this is, when a scheduler or a pod has started one command on them all."""

import importlib.util
import logging
import os

log = logging.getLogger(__name__)


def share() -> tuple[int, int]:
    """(index, count): among a Slurm array's jobs and their tasks, or else a TPU pod's hosts."""
    job, jobs = _slurm_array()
    task, tasks = _number("SLURM_PROCID", 0), _number("SLURM_STEP_NUM_TASKS", 1)
    if tasks == 1:  # A batch script is one process, however many tasks it has reserved.
        task = 0
    return (job * tasks + task, jobs * tasks) if jobs * tasks > 1 else pod()


def _number(name: str, default: int) -> int:
    value = os.environ.get(name, "")
    return int(value) if value.isdecimal() else default


def _slurm_array() -> tuple[int, int]:
    count = _number("SLURM_ARRAY_TASK_COUNT", 1)
    if count <= 1:
        return 0, 1
    first, step = _number("SLURM_ARRAY_TASK_MIN", 0), _number("SLURM_ARRAY_TASK_STEP", 1) or 1
    last = first + (count - 1) * step
    own = _number("SLURM_ARRAY_TASK_ID", -1)
    if _number("SLURM_ARRAY_TASK_MAX", last) != last or not first <= own <= last:
        log.warning("This Slurm array has gaps, so each task takes any cell that is free.")
        return 0, 1
    return (own - first) // step, count


def pod() -> tuple[int, int]:
    """Kubernetes describes a pod in variables. A Cloud TPU VM has to be asked, which JAX does."""
    names = os.environ.get("TPU_WORKER_HOSTNAMES", "").split(",")
    if names[0] and (index := _number("TPU_WORKER_ID", -1)) in range(len(names)):
        return index, len(names)
    if not tpu_chips():
        return 0, 1
    from jax._src.clusters import GceTpuCluster  # What `jax.distributed.initialize` asks.

    if not GceTpuCluster.is_env_present():
        return 0, 1
    return GceTpuCluster.get_process_id(), GceTpuCluster.get_process_count()


def tpu_chips() -> int:
    """The chips that JAX would use here. Starting its backend to ask would take them all."""
    if "tpu" not in (os.environ.get("JAX_PLATFORMS") or "tpu"):
        return 0
    if not importlib.util.find_spec("libtpu"):
        return 0
    from jax._src import hardware_utils

    return hardware_utils.num_available_tpu_chips_and_device_id()[0]
