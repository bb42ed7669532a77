"""Time and memory, of this process and of others."""

import os
import resource
import shlex
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
RSS_UNITS_PER_MB = 2**20 if sys.platform == "darwin" else 2**10


def seconds_taken(function: Callable[..., object], *args: Any) -> float:
    started = time.perf_counter()
    function(*args)
    return time.perf_counter() - started


def peak_mb() -> float:
    """The most memory that this process has had resident."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / RSS_UNITS_PER_MB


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


def python_seconds(arguments: Sequence[str], checkout: Path = ROOT, **environment: str) -> float:
    """How long `python ARGUMENTS` takes, from start to exit, on the code in `checkout`.

    Its output is shown only if it fails, which ends the benchmark.
    """
    variables = {**os.environ, "PYTHONPATH": str(checkout), **environment}
    command = [sys.executable, *arguments]
    started = time.perf_counter()
    done = subprocess.run(command, cwd=checkout, env=variables, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{done.stdout}{done.stderr}\nThis failed in {checkout}: {shlex.join(command)}")
    return time.perf_counter() - started
