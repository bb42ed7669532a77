"""All of EC57's counts for a record, and the gross and average figures that they give."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ecgjax.evaluation import ec57
from ecgjax.evaluation.ec57_runs import KINDS, LENGTHS, Ectopy, count_runs
from ecgjax.qrs.envelope import inside
from ecgjax.records.episodes import (
    RHYTHMS,
    marks_rhythms,
    merged,
    overlaps,
    rhythm_spans,
    shutdown_spans,
)
from ecgjax.records.recording import Annotations

_RATES = ("sensitivity", "positive_predictivity", "f1", "false_positive_rate", "share")


class Side(NamedTuple):
    """The reference or the test annotations of a record. One file may serve as both parts."""

    beats: Annotations
    rhythms: Annotations

    @property
    def is_rhythms_only(self) -> bool:
        return marks_rhythms(self.beats) and not len(self.beats.beats)


class Tally(NamedTuple):
    """Counts that add up over records. The last axis of four is as `_both_ways` takes it."""

    confusion: np.ndarray
    runs: np.ndarray  # [KINDS, LENGTHS, 4]
    episodes: np.ndarray  # [RHYTHMS, 4]
    seconds: np.ndarray  # [RHYTHMS, 3]: in the reference, in the test and in both.
    missed_in_shutdown: np.ndarray  # [CLASSES]
    shutdown_seconds: float
    scored_seconds: float
    with_rhythms: int  # The records whose test side marks rhythms or shutdowns.

    @classmethod
    def total(cls, tallies: Sequence["Tally"]) -> "Tally":
        return cls(*(np.sum(field, axis=0) for field in zip(*tallies, strict=True)))


def _runs(
    sides: Sequence[Side], start: int, end: int, window: int, convention: ec57.Convention
) -> np.ndarray:
    counts = []
    for kind in KINDS:
        true, called = (Ectopy.of(kind, *side, end, convention) for side in sides)
        both = count_runs(true, called, start, window), count_runs(called, true, start, window)
        counts.append(np.hstack(both))
    return np.array(counts)


def _episodes(
    sides: Sequence[Side], start: int, end: int, convention: ec57.Convention
) -> tuple[np.ndarray, np.ndarray]:
    """The episodes of each rhythm, which any overlap matches, and their samples."""
    counts, samples = [], []
    for rhythm in RHYTHMS:
        true, called = (
            merged(rhythm_spans(side.rhythms, rhythm, end, convention.rhythm_notes).clip(min=start))
            for side in sides
        )
        found, confirmed = overlaps(true, called), overlaps(called, true)
        counts.append([len(true), (found > 0).sum(), len(called), (confirmed > 0).sum()])
        samples.append([np.diff(true).sum(), np.diff(called).sum(), found.sum()])
    return np.array(counts), np.array(samples)


def tally(
    reference: Side, test: Side, fs: float, seconds: float | None, convention: ec57.Convention
) -> Tally:
    """Compares two sides that are timed at `fs`. The record lasts `seconds`, if that is known."""
    sides = reference, test
    last = max(int(part.samples.max(initial=0)) for side in sides for part in side)
    start, end = round(convention.skip_seconds * fs), round(seconds * fs) if seconds else last
    episodes, samples = _episodes(sides, start, end, convention)
    shutdowns = merged(shutdown_spans(test.rhythms, end).clip(min=start))
    if reference.is_rhythms_only or test.is_rhythms_only:
        beats = ec57.Outcomes(*np.empty((3, 0), np.int64))
        runs = np.zeros((len(KINDS), len(LENGTHS), 4), np.int64)
    else:
        beats = ec57.outcomes(reference.beats, test.beats, fs, convention)
        runs = _runs(sides, start, end, ec57.match_window(fs), convention)
    return Tally(
        confusion=beats.confusion(),
        runs=runs,
        episodes=episodes,
        seconds=samples / fs,
        missed_in_shutdown=beats.missed(inside(beats.samples, shutdowns + np.array([0, 1]))),
        shutdown_seconds=np.diff(shutdowns).sum() / fs,
        scored_seconds=max(end - start, 0) / fs,
        with_rhythms=marks_rhythms(test.rhythms) or len(shutdowns) > 0,
    )


def _both_ways(reference: int, found: int, test: int, confirmed: int) -> dict[str, Any]:
    """One run or episode may answer for several, so each side has its own count of matches."""
    return {
        "reference": reference,
        "found": found,
        "test": test,
        "confirmed": confirmed,
        "sensitivity": ec57.share(found, reference),
        "positive_predictivity": ec57.share(confirmed, test),
    }


def _duration(reference: float, test: float, overlap: float) -> dict[str, Any]:
    return {
        "reference_s": reference,
        "test_s": test,
        "overlap_s": overlap,
        "sensitivity": ec57.share(overlap, reference),
        "positive_predictivity": ec57.share(overlap, test),
    }


def _shutdown(counts: Tally) -> dict[str, Any]:
    beats, missed = counts.confusion[: len(ec57.CLASSES)].sum(1), counts.missed_in_shutdown
    rows = [("qrs", missed.sum(), beats.sum()), *zip(ec57.CLASSES, missed, beats, strict=True)]
    shares = {name: {"missed": int(n), "share": ec57.share(n, of)} for name, n, of in rows}
    return {"seconds": float(counts.shutdown_seconds), **shares}


def figures(counts: Tally, *, with_rhythms: bool) -> dict[str, Any]:
    """The counts and rates that docs/scoring.md lists."""
    runs = {
        kind: {name: _both_ways(*row) for name, row in zip(LENGTHS, rows, strict=True)}
        for kind, rows in zip(KINDS, counts.runs.tolist(), strict=True)
    }
    rows = zip(RHYTHMS, counts.episodes.tolist(), counts.seconds.tolist(), strict=True)
    episodes = {
        rhythm: _both_ways(*row) | {"duration": _duration(*seconds)}
        for rhythm, row, seconds in rows
    }
    return ec57.statistics(counts.confusion) | {
        "runs": runs,
        "episodes": episodes if with_rhythms else None,
        "shutdown": _shutdown(counts) if with_rhythms else None,
    }


def average(records: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Each rate of `figures` as its mean over the records in which it is defined."""
    means: dict[str, Any] = {}
    for key in records[0]:
        values = [record[key] for record in records if record[key] is not None]
        if not values:
            means[key] = None
        elif key in _RATES:
            means[key] = float(np.mean(values))
        elif isinstance(values[0], Mapping):
            means[key] = average(values)
    return means
