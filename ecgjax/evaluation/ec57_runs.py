"""Run-by-run comparison of ectopic beats, after ANSI/AAMI EC57."""

from typing import NamedTuple

import numpy as np

from ecgjax.evaluation.ec57 import CLASSES, Convention, classed_beats
from ecgjax.qrs.envelope import inside
from ecgjax.records.episodes import overlaps, rhythm_spans, shutdown_spans
from ecgjax.records.recording import Annotations

KINDS = ("S", "V")
_LONG = 6
# The fewest and the most beats. A run counts as found by one that has at least the fewest.
LENGTHS = {"couplets": (2, 2), "short_runs": (3, _LONG - 1), "long_runs": (_LONG, _LONG)}
_FIBRILLATION = {"S": "AF", "V": "VF"}
_OFFSET, _ONSET, _ECTOPIC, _BREAK = range(4)  # In their order at one sample.


class Ectopy(NamedTuple):
    """One side's beats, in order, as they bear on one kind of run."""

    samples: np.ndarray
    is_ectopic: np.ndarray  # False for whatever ends a run.
    fibrillation: np.ndarray  # [n, 2] samples.

    @classmethod
    def of(
        cls, kind: str, beats: Annotations, rhythms: Annotations, end: int, convention: Convention
    ) -> "Ectopy":
        samples, classes = classed_beats(beats, convention)
        labels = np.array(CLASSES)[classes]
        fibrillation = rhythm_spans(rhythms, _FIBRILLATION[kind], end)
        also = labels == "F" if kind == "V" else (labels == "N") & inside(samples, fibrillation)
        shutdowns = shutdown_spans(rhythms, end)[:, 0]
        at = samples.searchsorted(shutdowns)
        is_ectopic = np.insert((labels == kind) | also, at, False)
        return cls(np.insert(samples, at, shutdowns), is_ectopic, fibrillation)

    def runs(self, start: int) -> np.ndarray:
        """[n, 3] first sample, last sample and length, up to 6, of each run from `start` on."""
        onsets, offsets = self.fibrillation[self.fibrillation[:, 1] > start].clip(min=start).T
        times = np.concatenate([offsets, onsets, self.samples])
        edges = np.repeat([_OFFSET, _ONSET], len(onsets))
        events = np.concatenate([edges, np.where(self.is_ectopic, _ECTOPIC, _BREAK)])
        order = np.lexsort((events, times))
        order = order[times[order] >= start]
        found: list[list[int]] = []
        is_running = False
        for time, event in zip(times[order].tolist(), events[order].tolist(), strict=True):
            if event == _BREAK:
                is_running = False
            elif is_running:
                found[-1][1:] = time, min(found[-1][2] + (event == _ECTOPIC), _LONG)
            elif event != _OFFSET:
                found.append([time, time, _LONG if event == _ONSET else 1])
                is_running = True
        return np.array(found, np.int64).reshape(-1, 3)

    def longest_within(self, windows: np.ndarray) -> np.ndarray:
        """The most ectopic beats in a row within each of [n, 2] windows, ends included."""
        longest = np.full(len(windows), _LONG)
        for at in np.flatnonzero(overlaps(windows, self.fibrillation) == 0):
            first, stop = self.samples.searchsorted(windows[at] + [0, 1])
            breaks = np.flatnonzero(~self.is_ectopic[first:stop])
            longest[at] = np.diff(breaks, prepend=-1, append=stop - first).max() - 1
        return longest


def count_runs(side: Ectopy, other: Ectopy, start: int, window: int) -> np.ndarray:
    """For each of `LENGTHS`, the runs on one side, and how many of them the other has too."""
    runs = side.runs(start)
    runs = runs[runs[:, 2] > 1]
    lengths, answers = runs[:, 2], other.longest_within(runs[:, :2] + [-window, window])
    counts = []
    for fewest, most in LENGTHS.values():
        chosen = (fewest <= lengths) & (lengths <= most)
        counts.append([chosen.sum(), (answers[chosen] >= fewest).sum()])
    return np.array(counts)
