"""Joins what a one-lead model says of each lead, by how well the lead can be read at each beat."""

from collections.abc import Callable

import numpy as np
import scipy

from ecgjax.dsp import pipeline
from ecgjax.records import Recording

# Every lead costs as much as the first, so a long recording uses the best few of each hour.
_MOST_LEADS = 4
_ALL_LEADS_UP_TO_BEATS = 10_000
_FAILED_BEATS = 9  # A lead that is useless for this long would spoil its own template.
_SEAM_BEATS = 2
_SEAM_WEIGHT = 0.05
_LEAST_WEIGHT = 1e-4

Classifier = Callable[[Recording, np.ndarray], np.ndarray]


def fused(
    recording: Recording, beats: np.ndarray, quality: np.ndarray, classify: Classifier
) -> np.ndarray:
    """[beats, classes]: the weighted geometric mean of `classify(lead, its beats)` over leads."""
    weights = lead_weights(quality, beats / recording.fs)
    total = np.zeros(1, np.float32)
    for index in np.flatnonzero(weights.any(0)).tolist():
        used = weights[:, index] > 0
        found = classify(pipeline.single_lead(recording, index), beats[used])
        evidence = np.zeros((len(beats), found.shape[1]), np.float32)
        evidence[used] = weights[used, index, None] * np.log(found + 1e-12)
        total = total + evidence
    return scipy.special.softmax(total / weights.sum(1, keepdims=True), axis=1)


def lead_weights(quality: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """[beats, leads], 0 where a lead is not to be classified at all. No row is all 0."""
    failed = scipy.ndimage.binary_opening(quality == 0, np.ones((_FAILED_BEATS, 1)))
    used = ~(failed | (quality == 0).all(0))
    if len(quality) > _ALL_LEADS_UP_TO_BEATS and quality.shape[1] > _MOST_LEADS:
        best = used & _best_of_each_hour(quality, seconds)
        used = np.where(best.any(1, keepdims=True), best, used)
    used |= ~used.any(1, keepdims=True)
    # Beside the beats that a lead skips, its intervals are wrong.
    at_seam = scipy.ndimage.maximum_filter1d(~used, 2 * _SEAM_BEATS + 1, axis=0)
    weights = (quality + _LEAST_WEIGHT) * np.where(at_seam, _SEAM_WEIGHT, 1)
    return (weights * used).astype(np.float32)


def _best_of_each_hour(quality: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    hour = seconds // pipeline.CHUNK_SECONDS
    _, starts, own = np.unique(hour, return_index=True, return_inverse=True)
    ranks = np.argsort(np.argsort(-np.add.reduceat(quality, starts), kind="stable"))
    best = (ranks < _MOST_LEADS)[own]
    # The leads overlap where they change, so that some are always clear of a seam.
    return scipy.ndimage.maximum_filter1d(best, 4 * _SEAM_BEATS + 1, axis=0)
