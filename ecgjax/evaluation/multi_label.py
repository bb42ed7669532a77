"""Several labels an example: thresholds and scores. Labels are 0/1 [examples, classes]."""

from collections.abc import Sequence

import numpy as np

from ecgjax.evaluation import curves
from ecgjax.evaluation.counts import Counts, only

DEFAULT_THRESHOLD = 0.5


def fit_thresholds(labels: np.ndarray, probabilities: np.ndarray) -> tuple[float, ...]:
    """For each label, the threshold with the best F1. Give it validation data, never test data.

    A label that all of the examples have, or none, keeps the default.
    """
    return tuple(map(_best_threshold, curves.by_class(labels, probabilities)))


def _best_threshold(curve: curves.Curve) -> float:
    if not curve.is_defined:
        return DEFAULT_THRESHOLD
    best = np.argmax(curve.hits / (curve.hits + curve.false_calls + curve.hits[-1]))
    # Halfway to the next score down, which leaves new examples the widest margin.
    return float(np.append(curve.scores.astype(np.float64), 0)[best : best + 2].mean())


def decide(probabilities: np.ndarray, thresholds: Sequence[float]) -> np.ndarray:
    """The labels whose probability reaches their threshold."""
    return probabilities >= np.asarray(thresholds, np.float64)


def log_loss(labels: np.ndarray, probabilities: np.ndarray) -> float:
    """The binary cross-entropy, averaged over examples and labels."""
    of_truth = np.where(labels, probabilities, 1 - probabilities.astype(np.float64))
    return float(-np.log(of_truth.clip(1e-12)).mean())


def headline(
    labels: np.ndarray, probabilities: np.ndarray, thresholds: Sequence[float]
) -> dict[str, float]:
    """`accuracy` (all labels right), `macro_f1`, `mean_recall` and `macro_auroc`.

    Each is finite, so that epochs can be ranked: where no label defines a mean, it is 0, or 0.5
    for the area.
    """
    truth = labels.astype(bool)
    counts = Counts.of(truth, decide(probabilities, thresholds))
    scores = counts.headline(rates=only(counts.rates(), counts.averaged(multi_label=True)))
    areas = [c.area() for c in curves.by_class(truth, probabilities) if c.is_defined]
    finite = {name: float(np.nan_to_num(value)) for name, value in scores.items()}
    return finite | {"macro_auroc": float(np.mean(areas or [0.5]))}
