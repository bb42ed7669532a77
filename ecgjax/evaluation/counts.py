"""Counts of right and wrong calls, and the rates that follow from them. NaN is undefined."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

_CINC_CLASSES = ("N", "A", "O")


def ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return part / np.where(whole > 0, whole, np.nan)


def mean_of_defined(values: np.ndarray) -> np.ndarray:
    """The mean over the last axis, leaving out NaN."""
    return ratio(np.nansum(values, -1), np.isfinite(values).sum(-1))


def only(rates: Mapping[str, np.ndarray], among: np.ndarray) -> dict[str, np.ndarray]:
    """With the other classes undefined, so that no mean counts them."""
    return {name: np.where(among, values, np.nan) for name, values in rates.items()}


class Counts(NamedTuple):
    """Of one set of examples, or with a leading axis, of each of several groups."""

    hits: np.ndarray  # This and the next two have a last axis of classes.
    support: np.ndarray
    calls: np.ndarray
    right: np.ndarray  # Examples with no class wrong.
    examples: np.ndarray

    @classmethod
    def of(cls, truth: np.ndarray, called: np.ndarray) -> "Counts":
        """From booleans [examples, classes]."""
        by_class = (matrix.sum(0) for matrix in (truth & called, truth, called))
        return cls._make([*by_class, (truth == called).all(1).sum(), np.array(len(truth))])

    @classmethod
    def by_group(cls, truth: np.ndarray, called: np.ndarray, group: np.ndarray) -> "Counts":
        """`group` numbers each example's group from 0, with none left out."""
        order = np.argsort(group, kind="stable")
        starts = np.flatnonzero(np.diff(group[order], prepend=-1))
        each = (truth & called, truth, called, (truth == called).all(1), np.ones(len(group), bool))
        return cls._make(np.add.reduceat(x[order], starts, dtype=np.int64) for x in each)

    @classmethod
    def of_confusion(cls, confusion: np.ndarray) -> "Counts":
        hits, support = np.diagonal(confusion, axis1=-2, axis2=-1), confusion.sum(-1)
        return cls(hits, support, confusion.sum(-2), hits.sum(-1), support.sum(-1))

    def rates(self) -> dict[str, np.ndarray]:
        """Of each class against the rest."""
        others = self.examples[..., None] - self.support
        rejected = others - (self.calls - self.hits)
        return {
            "precision": ratio(self.hits, self.calls),
            "recall": ratio(self.hits, self.support),
            "specificity": ratio(rejected, others),
            "f1": ratio(2 * self.hits, self.support + self.calls),
            "accuracy": ratio(self.hits + rejected, self.support + others),
        }

    def averaged(self, multi_label: bool) -> np.ndarray:
        """The classes that a macro mean is over. A label with no positive is in none."""
        return (self.support > 0) | (not multi_label)

    def headline(
        self, classes: Sequence[str] = (), rates: dict[str, np.ndarray] | None = None
    ) -> dict[str, np.ndarray]:
        """Accuracy and the means over classes of `rates`, by default these counts' own.

        As in scikit-learn, macro F1 is over the classes that occur or are predicted, and mean
        recall over those that occur.
        """
        rates = rates or self.rates()
        scores = {
            "accuracy": ratio(self.right, self.examples),
            "macro_f1": mean_of_defined(rates["f1"]),
            "mean_recall": mean_of_defined(rates["recall"]),
        }
        if set(_CINC_CLASSES) <= set(classes):  # The challenge leaves the noisy class out.
            chosen = [classes.index(name) for name in _CINC_CLASSES]
            scores["cinc_score"] = rates["f1"][..., chosen].mean(-1)
            scores["cinc_accuracy"] = rates["recall"][..., chosen].mean(-1)
        return scores
