"""The cores and memory that this process may use, within a container's or a job's limits."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path

import psutil

_CGROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")
# The files of a group's limit and use, and the statistic of what it could give back at once.
_MEMORY_FILES = {
    "": ("memory.max", "memory.current", "inactive_file"),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []


def _groups(controller: str) -> Iterator[Path]:
    """This process's control group and those around it. Version 2 has the controller ""."""
    for line in _words(_MEMBERSHIP):
        _, _, rest = line.partition(":")
        controllers, _, place = rest.partition(":")
        if controller in controllers.split(","):
            inner = Path(place.lstrip("/"))
            yield from (_CGROUPS / controller / each for each in (inner, *inner.parents))


def free_memory() -> int:
    """The bytes that can still be taken without swapping or being killed."""
    free = psutil.virtual_memory().available
    for controller, (limit, used, spare) in _MEMORY_FILES.items():
        for group in _groups(controller):
            with contextlib.suppress(IndexError, ValueError):  # It has no limit.
                room = int(_words(group / limit)[0]) - int(_words(group / used)[0])
                statistics = _words(group / "memory.stat")
                cached = statistics[statistics.index(spare) + 1] if spare in statistics else 0
                free = min(free, room + int(cached))
    return max(free, 0)


def _quota() -> int | None:
    """How many cores' worth of time a container is given."""
    limits = [_words(group / "cpu.max") for group in _groups("")]
    for group in _groups("cpu"):
        limits.append(_words(group / "cpu.cfs_quota_us") + _words(group / "cpu.cfs_period_us"))
    shares = [int(each[0]) / int(each[1]) for each in limits if each and each[0].isdigit()]
    return math.ceil(min(shares)) if shares else None


def cores() -> list[tuple[int, ...]]:
    """The usable physical cores, each as the numbers of its hardware threads."""
    if not hasattr(os, "sched_getaffinity"):
        return [(number,) for number in range(psutil.cpu_count(logical=False) or 1)]
    threads: dict[tuple[str, ...], list[int]] = {}
    for number in sorted(os.sched_getaffinity(0)):
        siblings = _words(Path(f"/sys/devices/system/cpu/cpu{number}/topology/core_cpus_list"))
        threads.setdefault(tuple(siblings) or (str(number),), []).append(number)
    return [tuple(numbers) for numbers in threads.values()]


def usable_cores() -> int:
    """How many of `cores` can be kept busy."""
    return min(len(cores()), _quota() or len(cores()))
