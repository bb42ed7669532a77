"""Packs a recording's trace as text for its page, in blocks that a browser unpacks as needed.

A block holds a signed byte for each point of each lead in turn: the change from the point before,
in steps of that lead. Changes too large for a byte follow as int32. `viewer/trace.js` reads it.
"""

import base64
import dataclasses
import math
import zlib
from collections.abc import Iterator

import numpy as np

from ecgjax.records import Recording

BLOCK_POINTS = 2**16
_LARGE, _GAP = -128, -127
# What a browser opens in a second or two: a day of two leads at 180 Hz, or of three at 128 Hz.
_MOST_VALUES = 2**25
_LOWEST_RATE, _HIGHEST_RATE = 120, 512
_FEWEST_LEADS = 2
_PROBES, _PROBE_SECONDS = 64, 2.0
_STEPS_IN_A_BEAT = 200


@dataclasses.dataclass(frozen=True)
class Plan:
    """A point is the mean of `factor` samples. `heights` are of a tall beat in each lead."""

    leads: tuple[str, ...]
    factor: int
    points: int
    heights: list[float]
    steps: list[float]
    block_points: int


def pack(content: bytes) -> str:
    # An ECG's changes are small but seldom repeat, so a search for repeats would only cost time.
    compressor = zlib.compressobj(strategy=zlib.Z_RLE)
    return base64.b64encode(compressor.compress(content) + compressor.flush()).decode()


def plan(recording: Recording) -> Plan:
    """A long recording gives up its rate first, and then its last leads."""
    wanted = math.ceil(recording.length * len(recording.leads) / _MOST_VALUES)
    factor = max(
        min(wanted, int(recording.fs // _LOWEST_RATE)), math.ceil(recording.fs / _HIGHEST_RATE)
    )
    points = recording.length // factor
    leads = recording.leads[: max(_MOST_VALUES // points, _FEWEST_LEADS)]
    heights = _beat_heights(recording)[: len(leads)]
    steps = [height / _STEPS_IN_A_BEAT for height in heights]
    return Plan(leads, factor, points, heights, steps, BLOCK_POINTS)


def _beat_heights(recording: Recording) -> list[float]:
    """Each lead's upper quartile of range over short stretches, since its unit may be unknown."""
    size = min(round(_PROBE_SECONDS * recording.fs), recording.length)
    starts = np.linspace(0, recording.length - size, _PROBES).astype(int).tolist()
    with np.errstate(all="ignore"):
        ranges = np.array([np.ptp(recording.read(at, at + size), axis=0) for at in starts])
    live = [lead[np.isfinite(lead) & (lead > 0)] for lead in ranges.T]
    heights = [float(np.quantile(lead, 0.75)) if len(lead) else 0.0 for lead in live]
    return [height or max(heights) or 1.0 for height in heights]


def blocks(recording: Recording, plan: Plan) -> Iterator[str]:
    for first in range(0, plan.points, plan.block_points):
        last = min(first + plan.block_points, plan.points)
        signal = recording.read(first * plan.factor, last * plan.factor)
        coded = [_changes(signal[:, i], plan.factor, step) for i, step in enumerate(plan.steps)]
        small, large = zip(*coded, strict=True)
        yield pack(b"".join(small + large))


def _changes(lead: np.ndarray, factor: int, step: float) -> tuple[bytes, bytes]:
    with np.errstate(all="ignore"):
        levels = np.rint(sum(lead[i::factor] for i in range(factor)) / (factor * step))
    gaps = ~np.isfinite(levels)
    levels[gaps] = 0
    changes = np.diff(levels.clip(-(2**29), 2**29).astype(np.int32), prepend=np.int32(0))
    is_large = (np.abs(changes) >= -_GAP) & ~gaps
    small = changes.astype(np.int8)
    small[is_large], small[gaps] = _LARGE, _GAP
    return small.tobytes(), changes[is_large].astype("<i4").tobytes()
