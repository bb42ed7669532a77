"""Time and memory, of this process and of others."""

import contextlib
import ctypes
import gc
import os
import platform
import resource
import statistics
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
RSS_UNITS_PER_MB = 2**20 if sys.platform == "darwin" else 2**10


def seconds_taken(function: Callable[..., object], *args: Any) -> float:
    started = time.perf_counter()
    function(*args)
    return time.perf_counter() - started


def cores() -> int:
    """How many this process may run on."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def cpu_seconds_a_core() -> float:
    """A clock that other processes hardly disturb. It flatters code that leaves a core idle."""
    return time.process_time() / cores()


def peak_mb() -> float:
    """The most memory that this process has had resident."""
    if sys.platform == "linux":  # Where `getrusage` would count the parent's peak too.
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / RSS_UNITS_PER_MB


def forget_peak() -> None:
    """Gives freed memory back and lowers `peak_mb` to what is resident, where the system allows."""
    gc.collect()
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)
        with contextlib.suppress(OSError):
            Path("/proc/self/clear_refs").write_text("5")


def take_turns(jobs: Mapping[str, Callable[[], float]], rounds: int) -> dict[str, list[float]]:
    """Each job's figure in every round.

    The jobs alternate, in reverse on every other round, so that a drift in the machine's speed
    falls on them all alike.
    """
    figures: dict[str, list[float]] = {name: [] for name in jobs}
    for number in range(rounds):
        for name in list(jobs)[:: -1 if number % 2 else 1]:
            figures[name].append(jobs[name]())
    return figures


def medians(figures: Mapping[str, Sequence[float]]) -> dict[str, float]:
    return {name: statistics.median(values) for name, values in figures.items()}
