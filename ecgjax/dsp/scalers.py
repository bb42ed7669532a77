"""Scalers. Each gives the (center, scale) of every lead from the pieces of one whole record."""

from collections.abc import Callable, Iterable

import numpy as np

Scaling = tuple[np.ndarray, np.ndarray]


def nonzero(scale: np.ndarray) -> np.ndarray:
    """Leaves a flat signal flat, rather than dividing it by zero."""
    return np.where(scale > 1e-9, scale, 1.0)


def unscaled(pieces: Iterable[np.ndarray]) -> Scaling:
    return np.zeros(1), np.ones(1)


def zscore(pieces: Iterable[np.ndarray]) -> Scaling:
    moments = [
        (np.full(x.shape[1], len(x)), x.sum(0, np.float64), np.square(x, dtype=np.float64).sum(0))
        for x in pieces
    ]
    count, total, squares = np.sum(moments, axis=0)
    mean = total / count
    return mean, nonzero(np.sqrt(np.maximum(squares / count - mean**2, 0)))


def minmax(pieces: Iterable[np.ndarray]) -> Scaling:
    extremes = np.concatenate([(x.min(0), x.max(0)) for x in pieces])
    return extremes.min(0), nonzero(np.ptp(extremes, axis=0))


def robust(features: np.ndarray) -> Scaling:
    """The median and interquartile range of each column; fitted on training data alone."""
    low, median, high = np.percentile(features, (25, 50, 75), axis=0)
    return median, nonzero(high - low)


def of_known(features: np.ndarray) -> Scaling:
    """The mean and deviation of each column's values that are not NaN."""
    known = np.ma.masked_invalid(features.astype(np.float64))
    return known.mean(0).filled(0), nonzero(known.std(0).filled(1))


SCALERS: dict[str, Callable[[Iterable[np.ndarray]], Scaling]] = {
    "none": unscaled,
    "zscore": zscore,
    "minmax": minmax,
}
