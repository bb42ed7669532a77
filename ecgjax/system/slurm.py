"""Notices GPUs that a Slurm job holds and a run does not use."""

import logging
import os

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


def _number(name: str) -> int:
    value = os.environ.get(name, "")
    return int(value) if value.isdecimal() else 0


def _tasks_on_this_node(processes: int) -> int:
    """Slurm lists the tasks of each node in turn, as in "4(x2),3" for 4, 4 and 3."""
    counts: list[int] = []
    for part in os.environ.get("SLURM_STEP_TASKS_PER_NODE", "").split(","):
        tasks, _, nodes = part.rstrip(")").partition("(x")
        if tasks.isdecimal():
            counts += [int(tasks)] * (int(nodes) if nodes.isdecimal() else 1)
    node = _number("SLURM_NODEID")
    if node < len(counts):
        return counts[node]
    return -(-processes // max(_number("SLURM_JOB_NUM_NODES"), 1))
