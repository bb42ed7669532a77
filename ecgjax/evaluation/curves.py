"""ROC and precision-recall curves of one score against a yes-or-no truth."""

from typing import NamedTuple

import numpy as np


class Curve(NamedTuple):
    """The calls made at each distinct score, from the highest down."""

    scores: np.ndarray
    hits: np.ndarray
    false_calls: np.ndarray

    @classmethod
    def of(cls, is_positive: np.ndarray, score: np.ndarray) -> "Curve":
        order = np.argsort(score)[::-1]
        ranked = score[order]
        ends = np.flatnonzero(np.append(ranked[1:] != ranked[:-1], len(score) > 0))
        hits = np.cumsum(is_positive[order], dtype=np.int64)[ends]
        return cls(ranked[ends], hits, ends + 1 - hits)

    @property
    def is_defined(self) -> bool:
        """Whether there are both positive and negative examples."""
        return bool(len(self.scores) and self.hits[-1] and self.false_calls[-1])

    def roc(self) -> tuple[np.ndarray, np.ndarray]:
        """False and true positive rates, from (0, 0) to (1, 1)."""
        false_calls, hits = np.append(0, self.false_calls), np.append(0, self.hits)
        return false_calls / false_calls[-1], hits / hits[-1]

    def precision_recall(self) -> tuple[np.ndarray, np.ndarray]:
        return self.hits / (self.hits + self.false_calls), self.hits / self.hits[-1]

    def area(self) -> float:
        """The area under the ROC curve, or NaN where there is no such curve."""
        if not self.is_defined:
            return np.nan
        false_rate, true_rate = self.roc()
        return float(np.trapezoid(true_rate, false_rate))

    def average_precision(self) -> float:
        """The area under the steps of the precision-recall curve, or NaN without a positive."""
        if not (len(self.scores) and self.hits[-1]):
            return np.nan
        precision, recall = self.precision_recall()
        return float(np.diff(recall, prepend=0) @ precision)


def by_class(truth: np.ndarray, probabilities: np.ndarray) -> list[Curve]:
    """Each class against the rest. Both arguments are [examples, classes]."""
    return [Curve.of(*pair) for pair in zip(truth.T, probabilities.T, strict=True)]


def micro_average(truth: np.ndarray, probabilities: np.ndarray) -> Curve:
    """The curve of all pairs of an example and a class, pooled."""
    return Curve.of(truth.ravel(), probabilities.ravel())


def macro_roc(curves: list[Curve], points: int = 1001) -> tuple[np.ndarray, np.ndarray]:
    """The classes' mean true positive rate at each false positive rate."""
    false_rate = np.linspace(0, 1, points) ** 2  # Finest near zero, where the curves bend.
    true_rates = [np.interp(false_rate, *curve.roc()) for curve in curves if curve.is_defined]
    return np.append(0, false_rate), np.append(0, np.mean(true_rates, 0))
