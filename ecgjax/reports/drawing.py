"""Geometry for the SVG of a recording's page. Matplotlib would take longer than the labelling."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from ecgjax.records import Recording

STRIP_SECONDS = 10.0
_MM_PER_SECOND = 25.0
_STRIP_HEIGHT_MM = 35.0
_LABEL_MM = 5.0
_MOST_POINTS = 2500
_TIME_STEPS = (1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 14400, 21600, 43200, 86400)


def clock(seconds: float) -> str:
    """Time from the start of the recording, as h:mm:ss."""
    minutes, second = divmod(int(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{second:02d}"


def time_step(duration: float, most: int) -> int:
    """The shortest round step that cuts `duration` into at most `most` parts."""
    days = math.ceil(duration / most / 86400)
    return next((step for step in _TIME_STEPS if duration / step <= most), days * 86400)


def round_step(at_least: float) -> float:
    """The smallest of 1, 2 or 5 times a power of ten that is not below `at_least`."""
    power = 10.0 ** math.floor(math.log10(at_least))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor >= at_least)


def path(xs: Iterable[float], ys: Iterable[float]) -> str:
    """An SVG path through the points, broken wherever y is NaN."""
    pieces, command = [], "M"
    for x, y in zip(xs, ys, strict=True):
        if not math.isnan(y):
            pieces.append(f"{command}{x:.2f} {y:.2f}")
        command = "M" if math.isnan(y) else "L"
    return "".join(pieces)


def strip(
    recording: Recording, centre: int, beats: np.ndarray, labels: np.ndarray
) -> dict[str, Any]:
    """Ten seconds of the first lead around sample `centre`, in millimetres of ECG paper."""
    size = round(STRIP_SECONDS * recording.fs)
    start = max(min(centre - size // 2, recording.length - size), 0)
    trace = recording.read(start, min(start + size, recording.length))[:, 0].astype(float)
    known = trace[np.isfinite(trace)]
    low, high = (known.min(), known.max()) if len(known) else (0.0, 0.0)
    # The standard 0.5 mV to a large square where it fits, and is not too small to read.
    needed = max(high - low, 1e-12) * 5 / (_STRIP_HEIGHT_MM - _LABEL_MM - 1)
    per_square = 0.5 if 0.1 < needed <= 0.5 else round_step(needed)
    ys = (_STRIP_HEIGHT_MM + _LABEL_MM) / 2 - (trace - (low + high) / 2) * 5 / per_square
    mm = _MM_PER_SECOND / recording.fs
    shown = np.arange(0, len(trace), max(len(trace) // _MOST_POINTS, 1))
    first, last = np.searchsorted(beats, (start, start + size))
    return {
        "path": path((shown * mm).tolist(), ys[shown].tolist()),
        "start": clock(start / recording.fs),
        "per_square": f"{per_square:g}",
        "focus": round((centre - start) * mm, 2),
        "marks": [(round((beats[i] - start) * mm, 2), labels[i]) for i in range(first, last)],
    }
