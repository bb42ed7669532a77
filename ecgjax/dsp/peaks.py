"""The papers' own R-peak rule, and pairing of found peaks with annotated ones."""

import numpy as np
import scipy

from ecgjax.dsp.filters import bridge_gaps
from ecgjax.dsp.scalers import nonzero
from ecgjax.dsp.segmenters import KACHUEE_WINDOW_SECONDS
from ecgjax.records.recording import Recording


def local_maxima(recording: Recording) -> np.ndarray:
    """Kachuee's rule: maxima above 0.9 in 10 s windows scaled to 0..1. It misses many beats."""
    size = round(KACHUEE_WINDOW_SECONDS * recording.fs)
    found = []
    for start in range(0, recording.length, size):
        lead = bridge_gaps(recording.read(start, min(start + size, recording.length)))[:, 0]
        scaled = (lead - lead.min()) / nonzero(np.ptp(lead))
        peaks, _ = scipy.signal.find_peaks(scaled, height=0.9, distance=max(0.2 * recording.fs, 1))
        found.append(peaks + start)
    return np.concatenate(found)


def _nearest(points: np.ndarray, among: np.ndarray) -> np.ndarray:
    return np.searchsorted((among[:-1] + among[1:]) / 2, points)


def pair(found: np.ndarray, annotated: np.ndarray, tolerance: float) -> np.ndarray:
    """For each found peak the index of its annotation, or -1. Pairs are each other's nearest."""
    if not len(found) or not len(annotated):
        return np.full(len(found), -1)
    partner = _nearest(found, annotated)
    mutual = _nearest(annotated, found)[partner] == np.arange(len(found))
    return np.where(mutual & (np.abs(annotated[partner] - found) <= tolerance), partner, -1)
