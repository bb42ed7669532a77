"""Divides a machine among runs: a device each, or else a core or a group of cores each."""

import dataclasses
import importlib.util
import itertools
import math
import os
import re
import subprocess
import sys

from ecgjax.system import cluster, machine, slurm

LEAST_BYTES = 3 * 2**29  # What a run of a small model on MIT-BIH takes, with a margin.
_VIRTUAL_DEVICES = re.compile(r"--xla_force_host_platform_device_count=(\d+)")
_FIRST_TPU_PORT = 8476
_SHARING = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}  # Or the first to come takes most of a GPU.


@dataclasses.dataclass(frozen=True)
class Place:
    """The environment variables and the CPUs of a process. The default is the whole machine."""

    variables: dict[str, str] = dataclasses.field(default_factory=dict)
    cpus: tuple[int, ...] = ()


def divide(runs: int, jobs: int | None) -> list[Place]:
    """A place for each of `runs` that should go at once; `jobs` of them, if that is given."""
    if chips := cluster.tpu_chips():
        names = _visible("TPU_VISIBLE_CHIPS", chips)
        if jobs == 1 and cluster.pod()[1] == 1:  # A pod's host would wait for all the others.
            return [Place()]
        return [_tpu_chip(name) for name in names[: min(runs, jobs or runs)]]
    if jobs == 1 and slurm.tasks() == 1:
        return [Place()]
    if gpus := _gpu_count():
        return _gpu_places(gpus, runs, jobs)
    return [Place()] if jobs == 1 else _core_groups(min(runs, jobs or _paying(runs)))


def _gpu_places(gpus: int, runs: int, jobs: int | None) -> list[Place]:
    """The tasks that `srun` has started on one node divide its GPUs, and then their runs do."""
    names, (task, tasks) = _visible("CUDA_VISIBLE_DEVICES", gpus), slurm.sharing(gpus)
    own = names[task::tasks] or [names[task % len(names)]]
    count = min(runs, jobs or len(own))
    is_shared = count > len(own) or tasks > gpus
    turns = [",".join(own)] if jobs == 1 else itertools.islice(itertools.cycle(own), count)
    return [
        Place({"CUDA_VISIBLE_DEVICES": name} | (_SHARING if is_shared else {})) for name in turns
    ]


def _paying(runs: int) -> int:
    """The fewest at once that need no more rounds than the most would: each gets more cores."""
    if (virtual := _virtual_devices()) > 1:
        return virtual
    most = max(min(machine.usable_cores(), machine.free_memory() // LEAST_BYTES), 1)
    return math.ceil(runs / math.ceil(runs / most))


def _core_groups(count: int) -> list[Place]:
    """Runs that share cores slow each other greatly, since XLA's idle threads spin."""
    cores = machine.cores()
    variables = {
        "JAX_NUM_CPU_DEVICES": "1",
        "XLA_FLAGS": _VIRTUAL_DEVICES.sub("", os.environ.get("XLA_FLAGS", "")).strip(),
    }
    if count == 1:
        return [Place(variables)]
    can_pin = hasattr(os, "sched_setaffinity")
    if not can_pin or machine.usable_cores() < len(cores):
        variables["PJRT_NPROC"] = str(max(machine.usable_cores() // count, 1))  # XLA's threads.
    bounds = [index * len(cores) // count for index in range(count + 1)]
    groups = (cores[start : max(end, start + 1)] for start, end in itertools.pairwise(bounds))
    return [Place(variables, sum(group, ()) if can_pin else ()) for group in groups]


def _virtual_devices() -> int:
    if (count := os.environ.get("JAX_NUM_CPU_DEVICES", "")).isdecimal():
        return int(count)
    return int(["1", *_VIRTUAL_DEVICES.findall(os.environ.get("XLA_FLAGS", ""))][-1])


def _visible(variable: str, count: int) -> list[str]:
    names = [name.strip() for name in os.environ.get(variable, "").split(",") if name.strip()]
    return names[:count] or [str(number) for number in range(count)]


def _tpu_chip(name: str) -> Place:
    """Makes one chip a slice of its own, which waits for no other chip or host."""
    port = str(_FIRST_TPU_PORT + int(name))
    bounds = ("CHIPS_PER_PROCESS", "PROCESS", "CHIPS_PER_HOST", "HOST")
    return Place(
        {
            **{f"TPU_{each}_BOUNDS": "1,1,1" for each in bounds},
            "TPU_VISIBLE_CHIPS": name,
            "TPU_PROCESS_PORT": port,
            "TPU_PROCESS_ADDRESSES": f"localhost:{port}",
            "TPU_WORKER_HOSTNAMES": "localhost",
            "TPU_WORKER_ID": "0",
            "CLOUD_TPU_TASK_ID": "0",
            "ALLOW_MULTIPLE_LIBTPU_LOAD": "1",
        }
    )


def _gpu_count() -> int:
    """Asked of another process, since one that has asked holds the devices."""
    if os.environ.get("JAX_PLATFORMS") == "cpu" or not importlib.util.find_spec("jax_plugins"):
        return 0
    script = "import jax; print(jax.local_device_count() * (jax.default_backend() == 'gpu'))"
    command, variables = [sys.executable, "-P", "-c", script], os.environ | _SHARING
    answer = subprocess.run(command, env=variables, capture_output=True, text=True)
    return int(answer.stdout.split()[-1]) if answer.returncode == 0 else 0
