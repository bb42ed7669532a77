"""What a Holter report counts, from beat times and labels."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from ecgjax.qrs.quality import Stretch

ECTOPIC = ("S", "V")
PAUSE_SECONDS = 2.0
_RATE_BEATS = 8


@dataclasses.dataclass(frozen=True)
class Rhythm:
    times: np.ndarray  # Of each beat, in seconds.
    intervals: np.ndarray  # Before each beat; NaN for the first, and where it is unreadable.
    labels: np.ndarray

    @classmethod
    def of(
        cls, beats: np.ndarray, labels: np.ndarray, unreadable: Sequence[Stretch], fs: float
    ) -> "Rhythm":
        intervals = np.diff(beats / fs, prepend=np.nan)
        for start, stop, _ in unreadable:
            intervals[beats.searchsorted(start, "right") : beats.searchsorted(stop) + 1] = np.nan
        return cls(beats / fs, intervals, labels)

    def rates(self) -> np.ndarray:
        """Beats a minute over the intervals around each beat; NaN near an unreadable stretch."""
        count = min(_RATE_BEATS, len(self.intervals) - 1)
        return 60 * count / np.convolve(self.intervals, np.ones(count), "same")

    def mean_rate(self, start: float, end: float) -> int | None:
        """Beats a minute, over the counted intervals from one time to another."""
        first, stop = self.times.searchsorted(start), self.times.searchsorted(end, "right")
        within = self.intervals[first + 1 : stop]
        return round(60 / np.nanmean(within)) if np.isfinite(within).any() else None

    def runs(self, label: str) -> tuple[np.ndarray, np.ndarray]:
        """The first beat and the length of each unbroken series of beats with `label`."""
        matching = self.labels == label
        continues = matching & np.roll(matching, 1) & np.isfinite(self.intervals)
        starts = matching & ~continues
        return np.flatnonzero(starts), np.bincount(np.cumsum(starts)[matching] - 1)

    def run_rate(self, first: int, length: int) -> float:
        return float(60 / self.intervals[first + 1 : first + length].mean())


def _rounded(value: float, digits: int = 1) -> float | None:
    return round(float(value), digits) if np.isfinite(value) else None


def heart_rate(rhythm: Rhythm) -> dict[str, float | None]:
    known = rhythm.intervals[np.isfinite(rhythm.intervals)]
    if not len(known):
        return dict.fromkeys(("mean", "min", "max"))
    rates = rhythm.rates()[_RATE_BEATS // 2 : -_RATE_BEATS // 2]
    rates = (
        rates[np.isfinite(rates)] if np.isfinite(rates).any() else 60 / known.mean(keepdims=True)
    )
    values = {"mean": 60 / known.mean(), "min": rates.min(), "max": rates.max()}
    return {name: _rounded(value) for name, value in values.items()}


def ectopy(rhythm: Rhythm, label: str) -> dict[str, Any]:
    """Burden is the share of all beats; a run is three beats or more."""
    firsts, lengths = rhythm.runs(label)
    longest = None
    if (lengths >= 3).any():
        first, length = int(firsts[lengths.argmax()]), int(lengths.max())
        longest = {
            "beats": length,
            "time_s": _rounded(rhythm.times[first], 3),
            "bpm": _rounded(rhythm.run_rate(first, length)),
        }
    return {
        "beats": int(lengths.sum()),
        "burden": float(lengths.sum() / max(len(rhythm.labels), 1)),
        "singles": int((lengths == 1).sum()),
        "couplets": int((lengths == 2).sum()),
        "runs": int((lengths >= 3).sum()),
        "longest_run": longest,
    }


def pauses(rhythm: Rhythm) -> dict[str, Any]:
    intervals = np.nan_to_num(rhythm.intervals)
    return {
        "count": int((intervals >= PAUSE_SECONDS).sum()),
        "longest_interval_s": _rounded(intervals.max(initial=0), 3),
    }
