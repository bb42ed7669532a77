"""One signal of a file, before any is chosen; its unit; and the limits on what is read."""

import bisect
import dataclasses
import functools
import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from ecgjax.errors import EcgjaxError

MAX_CHANNELS = 1024
MAX_SAMPLES = 2**34  # 99 days at 2,000 Hz.
MAX_DAYS = 366
MIN_RATE, MAX_RATE = 50.0, 20_000.0

_MILLIVOLTS = {"v": 1e3, "mv": 1.0, "uv": 1e-3, "nv": 1e-6}
_PREFIXES = {"milli": "m", "micro": "u", "mikro": "u", "nano": "n", "μ": "u"}
_GIVEN_UNIT = re.compile(
    r"(?P<size>\d{0,9}\.?\d{1,12})?(\((?P<zero>-?\d{1,12})\))?(?P<per>/)?(?P<unit>\D+)"
)


@dataclasses.dataclass(frozen=True)
class Channel:
    """`read(start, stop)` gives float32 [stop - start]: millivolts if `unit` is a voltage.

    `role` says what it is if it is no lead, such as "counter". `warnings` are sentences.
    `alias` is what the file calls it, if it has been given another `name`.
    """

    name: str
    unit: str
    fs: float | None
    length: int
    read: Callable[[int, int], np.ndarray]
    role: str = ""
    warnings: tuple[str, ...] = ()
    alias: str = ""

    def warned(self, *sentences: str) -> "Channel":
        return dataclasses.replace(self, warnings=self.warnings + sentences)


def from_samples(name: str, unit: str, fs: float | None, samples: np.ndarray) -> Channel:
    """A channel of `samples` in `unit` that are in memory."""
    scale = np.float32(millivolts_per(unit) or 1.0)
    return Channel(
        name, unit, fs, len(samples), lambda a, b: samples[a:b].astype(np.float32) * scale
    )


def joined(parts: Sequence[Channel | None], edges: Sequence[int]) -> Channel:
    """One channel with `parts[i]` from sample `edges[i]` to `edges[i + 1]`; None is a gap."""

    def read(start: int, stop: int) -> np.ndarray:
        out = np.full(stop - start, np.nan, np.float32)
        for i in range(bisect.bisect_right(edges, start) - 1, bisect.bisect_left(edges, stop)):
            first, last = max(start, edges[i]), min(stop, edges[i + 1])
            if part := parts[i]:
                out[first - start : last - start] = part.read(first - edges[i], last - edges[i])
        return out

    return dataclasses.replace(next(filter(None, parts)), length=edges[-1], read=read)


def with_gaps(channel: Channel, gaps: Sequence[tuple[int, int]]) -> Channel:
    """Opens a gap for each (sample that follows it, samples missing), given in order."""

    def after(skip: int) -> Channel:
        return dataclasses.replace(channel, read=lambda a, b: channel.read(skip + a, skip + b))

    parts: list[Channel | None] = []
    edges, done = [0], 0
    for position, missing in [*gaps, (channel.length, 0)]:
        parts += [after(done), None]
        edges += [edges[-1] + position - done, edges[-1] + position - done + missing]
        done = position
    return joined(parts, edges) if gaps else channel


@functools.lru_cache(256)
def millivolts_per(unit: str) -> float | None:
    """How many millivolts one `unit` is, or None if it is no voltage."""
    spelled = re.sub("volts?$", "v", unit.replace(" ", "").casefold())
    for prefix, letter in _PREFIXES.items():
        spelled = spelled.replace(prefix, letter)
    return _MILLIVOLTS.get(spelled)


@functools.lru_cache(256)
def unit_scale(unit: str) -> tuple[float, float]:
    """(scale, zero), by which `(x - zero) * scale` is millivolts, for a unit that a user gives.

    It is a voltage, the size of a step, or a gain and baseline as a WFDB header writes them.

    >>> unit_scale("uV"), unit_scale("5uV"), unit_scale("200(1024)/mV"), unit_scale("")
    ((0.001, 0.0), (0.005, 0.0), (0.005, 1024.0), (1.0, 0.0))
    """
    found = _GIVEN_UNIT.fullmatch(unit.replace(" ", "") or "mV")
    if not found or not (scale := millivolts_per(found["unit"])) or not float(found["size"] or 1):
        raise EcgjaxError(
            f"Unknown unit '{unit}'. Give V, mV, uV or nV; a step, as in 4.88uV; or ADC counts to "
            "the unit and their zero, as in 200/mV or 200(1024)/mV."
        )
    size = float(found["size"] or 1)
    return scale / size if found["per"] else scale * size, float(found["zero"] or 0)


def in_unit(channel: Channel, unit: str) -> Channel:
    """Takes a channel that states no voltage to be in `unit`."""
    scale, zero = unit_scale(unit)
    if not unit or millivolts_per(channel.unit):
        return channel
    return dataclasses.replace(channel, read=lambda a, b: (channel.read(a, b) - zero) * scale)


def shortfall(path: Path, held: int, promised: int, things: str) -> str:
    """The warning for a file that was cut short. Refuses one that has lost most of itself."""
    cause = f"promises {promised:,} {things} but holds {held:,}: it is truncated"
    if held < promised / 2:
        raise EcgjaxError(f"{path} {cause}. Copy or export it again.")
    return f"{path.name} {cause}, and is read up to there."


def check_channel_count(path: Path, count: int) -> None:
    if count > MAX_CHANNELS:
        raise EcgjaxError(
            f"{path} has {count:,} channels; the limit is {MAX_CHANNELS:,}. "
            "Export the ECG leads alone, one in each column."
        )


def check_extent(path: Path, fs: float, length: int) -> None:
    """Refuses a signal that is empty, too long, or at a rate that no ECG has."""
    if not MIN_RATE <= fs <= MAX_RATE:
        raise EcgjaxError(
            f"{path}: a sampling rate of {fs:g} Hz is outside {MIN_RATE:g} to {MAX_RATE:,g} Hz. "
            "Correct the header or, for text and arrays, give the rate with --fs."
        )
    if length == 0:
        raise EcgjaxError(f"{path} holds no samples. Export the recording again.")
    if length > MAX_SAMPLES or length / fs > MAX_DAYS * 86_400:
        raise EcgjaxError(
            f"{path} claims {length:,} samples at {fs:g} Hz; the limits are {MAX_SAMPLES:,} "
            f"samples and {MAX_DAYS} days. Split the recording."
        )
