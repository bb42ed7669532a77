"""Places a beat on the largest lobe of its QRS complex, in the full-rate signal."""

import functools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgjax.qrs.envelope import Chunk, local_median

_SEARCH_SECONDS = 0.075
_BASELINE_SECONDS = 0.15
_SMOOTHING_SECONDS = 0.006
_OPPOSITE_POLARITY = 0.6  # A lobe of the less usual sign counts for this much of its height.


@functools.lru_cache(maxsize=4)
def _peak_filter(fs: float) -> np.ndarray:
    """Takes the samples around a beat to the smoothed heights, above their mean, of its middle."""
    outer, inner = round(_BASELINE_SECONDS * fs), round(_SEARCH_SECONDS * fs)
    lags = (np.arange(-outer, outer + 1)[:, None] - np.arange(-inner, inner + 1)) / fs
    bells = np.exp(-0.5 * (lags / _SMOOTHING_SECONDS) ** 2)
    # Favouring the middle keeps the ST segment from winning, and settles ties on a clipped peak.
    taper = np.cos(np.linspace(-0.8, 0.801, 2 * inner + 1))
    return ((bells / bells.sum(axis=0) - 1 / len(bells)) * taper).astype(np.float32)


def dominant_peaks(chunk: Chunk, near: np.ndarray) -> np.ndarray:
    """Moves each beat to its largest lobe. Where R and S are alike, neighbours choose alike."""
    matrix = _peak_filter(chunk.fs)
    outer, inner = len(matrix) // 2, matrix.shape[1] // 2
    windows = sliding_window_view(np.pad(chunk.signal, outer, "edge"), len(matrix))[near]
    heights = (windows - windows[:, :1]) @ matrix  # An offset would use up float32's digits.
    up, down = heights.max(axis=1), -heights.min(axis=1)
    blocks = near // (chunk.block * chunk.stride)
    usually_up = local_median(up - down, blocks, len(chunk.peaks))[blocks] > 0
    upright = np.where(usually_up, up > _OPPOSITE_POLARITY * down, _OPPOSITE_POLARITY * up > down)
    peaks = near - inner + np.where(upright, heights.argmax(axis=1), heights.argmin(axis=1))
    return peaks.clip(0, len(chunk.signal) - 1)
