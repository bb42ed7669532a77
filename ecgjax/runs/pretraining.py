"""Scores a model that learns without labels, by whether it pairs the two ends of each strip."""

import dataclasses
import functools

import numpy as np
import scipy

from ecgjax.config.fields import NO_CROP
from ecgjax.datasets.examples import Examples
from ecgjax.datasets.lazy import LazyArray
from ecgjax.network.network import Network, Variables
from ecgjax.training.predict import Predictor

_GROUP = 128  # An example is told from about this many, so that scores are comparable.


class Matcher:
    """Call it with replicated variables and examples, for their "loss" and "match_accuracy"."""

    def __init__(self, network: Network, temperature: float) -> None:
        self._length, self._temperature = network.crop.length, temperature
        self._predictor = Predictor(dataclasses.replace(network, crop=NO_CROP))

    def __call__(self, variables: Variables, examples: Examples) -> dict[str, float]:
        first, last = (self._predictor(variables, self._ends(examples, x)) for x in (False, True))
        return scores(first, last, self._temperature)

    def _ends(self, examples: Examples, is_last: bool) -> Examples:
        whole = examples.store["signal"]
        read = functools.partial(_end, whole, self._length, is_last)
        signal = LazyArray((len(whole), self._length, whole.shape[2]), read)
        return dataclasses.replace(examples, store={**examples.store, "signal": signal})


def _end(whole: LazyArray | np.ndarray, length: int, is_last: bool, rows: np.ndarray) -> np.ndarray:
    """The first or last `length` samples before any padding."""
    signal = whole[rows]
    stops = signal.shape[1] - signal[:, ::-1].any(2).argmax(1)
    starts = (stops - length).clip(0) * is_last
    return np.stack([x[at : at + length] for x, at in zip(signal, starts, strict=True)])


def scores(first: np.ndarray, last: np.ndarray, temperature: float) -> dict[str, float]:
    """Of [examples, features] for each end, with the others of a group as the wrong answers."""
    first, last = (x / np.linalg.norm(x, axis=1, keepdims=True).clip(1e-6) for x in (first, last))
    groups, losses, hits = max(round(len(first) / _GROUP), 1), [], []
    for group in range(groups):  # Strided, since neighbours may be one patient's.
        similarity = first[group::groups] @ last[group::groups].T / temperature
        for each in (similarity, similarity.T):
            losses.append(scipy.special.logsumexp(each, 1) - each.diagonal())
            hits.append(each.argmax(1) == np.arange(len(each)))
    means = (float(np.concatenate(x).mean()) for x in (losses, hits))
    return dict(zip(("loss", "match_accuracy"), means, strict=True))
