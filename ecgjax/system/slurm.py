"""The GPUs that a Slurm job holds: which are this task's, and whether a run leaves any idle."""

import logging
import os
import re

log = logging.getLogger(__name__)


def warn_of_unused_gpus(local_gpus: int, processes: int) -> None:
    """Warns, once a node, if the run leaves some of that node's GPUs idle.

    Args:
        local_gpus: The GPUs that this process trains on.
        processes: The processes that train together, on all nodes.

    >>> warn_of_unused_gpus(local_gpus=1, processes=8)  # Silent outside Slurm.
    """
    held = _number("SLURM_GPUS_ON_NODE")
    if not held or _number("SLURM_LOCALID"):
        return
    used = local_gpus * _tasks_on_this_node(processes)
    if used >= held:
        return
    mend = (
        f"Start a task for each: srun --ntasks-per-node={held} ecgjax train --distributed ..."
        if local_gpus
        else 'JAX found none: pip install "jax[cuda12]", and leave JAX_PLATFORMS unset.'
    )
    log.warning("This run uses %d of the %d GPUs that Slurm gave it here. %s", used, held, mend)


def tasks() -> int:
    """That `srun` has started. A batch script is one process, however many it has reserved."""
    return _number("SLURM_STEP_NUM_TASKS") or 1


def sharing(visible: int) -> tuple[int, int]:
    """(index, count) of this task, among those that see the same `visible` GPUs."""
    if tasks() == 1:
        return 0, 1
    # With --gpus-per-task or --gpu-bind, Slurm shows each task its own alone.
    asked = re.search(r"gpu\S*?[:=](\d+)(,|$)", os.environ.get("SLURM_TRES_PER_TASK", ""))
    each = os.environ.get("SLURM_GPUS_PER_TASK", "").rpartition(":")[2] or (asked and asked[1])
    if visible < _number("SLURM_GPUS_ON_NODE") or str(visible) == each:
        return 0, 1
    index = _number("SLURM_LOCALID")
    return index, max(_tasks_on_this_node(tasks()), index + 1)


def _number(name: str) -> int:
    value = os.environ.get(name, "")
    return int(value) if value.isdecimal() else 0


def _tasks_on_this_node(processes: int) -> int:
    """Slurm lists the tasks of each node in turn, as in "4(x2),3" for 4, 4 and 3."""
    counts: list[int] = []
    for part in os.environ.get("SLURM_STEP_TASKS_PER_NODE", "").split(","):
        each, _, nodes = part.rstrip(")").partition("(x")
        if each.isdecimal():
            counts += [int(each)] * (int(nodes) if nodes.isdecimal() else 1)
    node = _number("SLURM_NODEID")
    if node < len(counts):
        return counts[node]
    return -(-processes // max(_number("SLURM_JOB_NUM_NODES"), 1))
