"""Time and memory of the running process."""

import resource
import sys
import time
from collections.abc import Callable
from typing import Any

RSS_UNITS_PER_MB = 2**20 if sys.platform == "darwin" else 2**10


def seconds_taken(function: Callable[..., object], *args: Any) -> float:
    started = time.perf_counter()
    function(*args)
    return time.perf_counter() - started


def peak_mb() -> float:
    """The most memory that this process has had resident."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / RSS_UNITS_PER_MB
