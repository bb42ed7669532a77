"""Whether probabilities mean what they say. `truth` is booleans [examples, classes]."""

import math
from typing import NamedTuple

import numpy as np

BINS = 10
_LEAST = 1e-30
_BELOW_ONE = 1 - 2.0**-25  # What rounds to 1 in float32.
_TEMPERATURES = (0.05, 20.0)


class Reliability(NamedTuple):
    """For each of the equal bins of probability that holds any."""

    probability: np.ndarray  # The mean.
    frequency: np.ndarray  # The share that came true.
    size: np.ndarray

    def error(self) -> float:
        """The expected calibration error."""
        return float(np.abs(self.frequency - self.probability) @ self.size / self.size.sum())


def reliability(truth: np.ndarray, probabilities: np.ndarray, multi_label: bool) -> Reliability:
    """Of each example's likeliest class, or with several labels, of every label of each."""
    if not multi_label:
        likeliest = np.arange(len(truth)), probabilities.argmax(1)
        truth, probabilities = truth[likeliest], probabilities[likeliest]
    bin_of = np.minimum((probabilities.ravel() * BINS).astype(int), BINS - 1)
    count = np.bincount(bin_of)
    said, came = (np.bincount(bin_of, x.ravel())[count > 0] for x in (probabilities, truth))
    count = count[count > 0]
    return Reliability(said / count, came / count, count)


def brier_by_class(truth: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    return ((probabilities.astype(np.float64) - truth) ** 2).mean(0)


def brier(truth: np.ndarray, probabilities: np.ndarray, multi_label: bool) -> float:
    """The mean over labels that occur, or as in scikit-learn, the classes' sum, halved for two."""
    each = brier_by_class(truth, probabilities)
    if multi_label:
        return float(each[truth.any(0)].mean()) if truth.any() else math.nan
    return float(each.mean() if len(each) == 2 else each.sum())


def _logits(probabilities: np.ndarray, multi_label: bool) -> np.ndarray:
    inside = probabilities.astype(np.float64).clip(_LEAST, _BELOW_ONE)
    return np.log(inside / (1 - inside) if multi_label else inside)


def _probabilities(logits: np.ndarray, multi_label: bool) -> np.ndarray:
    if multi_label:
        return np.exp(-np.logaddexp(0, -logits))
    odds = np.exp(logits - logits.max(-1, keepdims=True))
    return odds / odds.sum(-1, keepdims=True)


def tempered(probabilities: np.ndarray, temperature: float, multi_label: bool) -> np.ndarray:
    """With the logits divided by `temperature`.

    >>> tempered(np.array([[0.9, 0.1]]), 2.0, multi_label=False).round(2).tolist()
    [[0.75, 0.25]]
    """
    return _probabilities(_logits(probabilities, multi_label) / temperature, multi_label)


def fit_temperature(
    truth: np.ndarray, probabilities: np.ndarray, multi_label: bool
) -> float | None:
    """The one with the least cross-entropy. Give it validation data, never test data.

    None if the best is out of all reason, as when no example is wrong.
    """
    logits = _logits(probabilities, multi_label)

    def is_too_sure(temperature: float) -> bool:
        """The loss is convex in 1 / temperature, so the sign of its slope tells."""
        return np.sum((_probabilities(logits / temperature, multi_label) - truth) * logits) > 0

    low, high = _TEMPERATURES
    if not is_too_sure(low) or is_too_sure(high):
        return None
    while high / low > 1.0001:  # Importing SciPy's optimisers would take longer than this.
        middle = math.sqrt(low * high)
        low, high = (middle, high) if is_too_sure(middle) else (low, middle)
    return math.sqrt(low * high)
