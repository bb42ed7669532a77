"""Beat-by-beat comparison of two sets of annotations, after ANSI/AAMI EC57."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ecgjax.records.episodes import RHYTHM_NOTES
from ecgjax.records.recording import Annotations
from ecgjax.records.symbols import BEAT_SYMBOLS, CLASS_MAPS, class_indices

CLASSES = ("N", "S", "V", "F", "Q")
LABELS = (*CLASSES, "none")  # Rows and columns of a confusion matrix; "none" is no beat at all.
WINDOW_SECONDS = 0.15
_NONE = len(CLASSES)
# Reference classes that are not held against a call: a fusion beat is partly ventricular.
_EXCUSED = {"S": "Q", "V": "FQ"}


@dataclasses.dataclass(frozen=True)
class Convention:
    class_map: dict[str, str]
    skip_seconds: float
    rhythm_notes: Mapping[str, Sequence[str]]


CONVENTIONS = {
    "papers": Convention(CLASS_MAPS["aami"], 0.0, RHYTHM_NOTES),
    # To epicmp, atrial flutter is not AF.
    "bxb": Convention(CLASS_MAPS["bxb"], 300.0, RHYTHM_NOTES | {"AF": ("(AFIB", "(AF")}),
}


class Outcomes(NamedTuple):
    """For each pair of beats and each unpaired one, its sample and two positions in `LABELS`."""

    samples: np.ndarray
    true: np.ndarray
    called: np.ndarray

    def confusion(self) -> np.ndarray:
        size = len(LABELS)
        return np.bincount(self.true * size + self.called, minlength=size**2).reshape(size, size)

    def missed(self, where: np.ndarray) -> np.ndarray:
        """For each of `CLASSES`, the undetected beats among those that `where` selects."""
        return np.bincount(self.true[where & (self.called == _NONE)], minlength=len(CLASSES))


def match_window(fs: float) -> int:
    return math.floor(WINDOW_SECONDS * fs + 0.5)


def pair_beats(reference: np.ndarray, test: np.ndarray, window: float) -> np.ndarray:
    """For each reference time the index of its test time, or -1. Both are in rising order.

    Of the next beat on either side, the earlier pairs with the later if that is within `window`,
    unless its own successor is at least as near and has no better partner further on.
    """
    times = [*reference.tolist(), math.inf, math.inf], [*test.tolist(), math.inf, math.inf]
    partners = np.full(len(reference), -1, np.int64)
    at = [0, 0]
    while at[0] < len(reference) and at[1] < len(test):
        side = int(times[1][at[1]] < times[0][at[0]])
        early, early_next = times[side][at[side] : at[side] + 2]
        late, late_next = times[1 - side][at[1 - side] : at[1 - side] + 2]
        rival = abs(late - early_next)
        if late - early <= window and (late - early < rival or abs(late_next - early_next) < rival):
            partners[at[0]] = at[1]
            at[1 - side] += 1
        at[side] += 1
    return partners


def classed_beats(
    annotations: Annotations, convention: Convention
) -> tuple[np.ndarray, np.ndarray]:
    """Samples and classes. A beat that the convention leaves out takes bxb's class for it."""
    is_beat = np.isin(annotations.symbols, list(BEAT_SYMBOLS))
    symbols = annotations.symbols[is_beat]
    classes = class_indices(symbols, convention.class_map)
    classes = np.where(classes < 0, class_indices(symbols, CLASS_MAPS["bxb"]), classes)
    return annotations.samples[is_beat], classes


def _in_flutter(reference: Annotations, samples: np.ndarray) -> np.ndarray:
    """Whether each sample lies from a reference '[' to its ']', or to the end without one."""
    marks = np.isin(reference.symbols, ["[", "]"])
    times, opened = reference.samples[marks], np.append(False, reference.symbols[marks] == "[")
    return opened[times.searchsorted(samples)] | opened[times.searchsorted(samples, "right")]


def outcomes(
    reference: Annotations, test: Annotations, fs: float, convention: Convention
) -> Outcomes:
    """Pairs the beats of annotations that are both timed at `fs`."""
    true_at, true = classed_beats(reference, convention)
    called_at, called = classed_beats(test, convention)
    true, true_at = (values[~_in_flutter(reference, true_at)] for values in (true, true_at))
    partners = pair_beats(true_at, called_at, match_window(fs))
    start = convention.skip_seconds * fs
    extra = (called_at >= start) & ~_in_flutter(reference, called_at)
    extra[partners[partners >= 0]] = False
    scored = true_at >= start
    return Outcomes(
        np.concatenate([true_at[scored], called_at[extra]]),
        np.concatenate([true[scored], np.full(extra.sum(), _NONE)]),
        np.concatenate([np.append(called, _NONE)[partners[scored]], called[extra]]),
    )


def compare(
    reference: Annotations, test: Annotations, fs: float, convention: Convention
) -> np.ndarray:
    """The confusion matrix over `LABELS`, reference in rows, of annotations both timed at `fs`."""
    return outcomes(reference, test, fs, convention).confusion()


def share(part: float, whole: float) -> float | None:
    return float(part / whole) if whole else None


def _rates(hits: int, misses: int, false: int) -> dict[str, Any]:
    return {
        "tp": int(hits),
        "fn": int(misses),
        "fp": int(false),
        "sensitivity": share(hits, hits + misses),
        "positive_predictivity": share(hits, hits + false),
        "f1": share(2 * hits, 2 * hits + misses + false),
    }


def statistics(confusion: np.ndarray) -> dict[str, Any]:
    """Counts and rates for detection ("qrs") and for S and V beats; None where undefined."""
    paired = confusion[:_NONE, :_NONE].sum()
    result = {"qrs": _rates(paired, confusion[:, _NONE].sum(), confusion[_NONE].sum())}
    for name, excused in _EXCUSED.items():
        at = LABELS.index(name)
        blamed = [row for row, label in enumerate(LABELS) if label not in (name, *excused)]
        hits = confusion[at, at]
        result[name] = _rates(hits, confusion[at].sum() - hits, confusion[blamed, at].sum())
    at, false = LABELS.index("V"), result["V"]["fp"]
    rightly_other = np.delete(np.delete(confusion[:, :_NONE], at, 0), at, 1).sum()
    result["V"] |= {
        "tn": int(rightly_other),
        "false_positive_rate": share(false, false + rightly_other),
    }
    return {**result, "confusion": confusion.tolist()}
