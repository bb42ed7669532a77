"""The peaks of one lead that may be beats, described without regard to rate, gain or polarity."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgjax.qrs.envelope import Chunk, inside, noise_floor, running_quantile

_APART_SECONDS = 0.1
_SMALLEST_SIZE = 0.05  # Of the beats around.
_LOWEST_WAVE_RATE = 170.0
_WINDOW_SECONDS = (-0.55, 0.65)
_BASELINE_SECONDS = 0.12
# A wave is sampled every 10 ms across the QRS complex, and every 25 ms over the P and T waves.
_WAVE_SECONDS = np.r_[-370:-120:25, -120:121:10, 145:471:25] / 1000
QRS = slice(10, 35)
_CONTEXT_SECONDS = np.r_[-1500:-600:100, -600:-50:50, 100:601:50, 700:1501:100] / 1000


class Candidates(NamedTuple):
    """A row for each: its seconds in the chunk, its envelope's height, and the signal around it.

    `features` are the inputs of the "lead" network. The first is the height against the nearby
    beats, and the second against the noise.
    """

    times: np.ndarray
    heights: np.ndarray
    waves: np.ndarray
    features: np.ndarray


@functools.lru_cache(maxsize=4)
def _wave_filter(fs: float) -> np.ndarray:
    """Takes the samples of a window to its wave: smoothed, less the baseline, and resampled."""
    first, last = (round(seconds * fs) for seconds in _WINDOW_SECONDS)
    lags = np.arange(first, last + 1)[:, None] / fs - _WAVE_SECONDS
    widths = np.maximum(0.55 * np.gradient(_WAVE_SECONDS), 0.5 / fs)
    fine, coarse = (np.exp(-0.5 * (lags / w) ** 2) for w in (widths, _BASELINE_SECONDS))
    matrix = fine / fine.sum(axis=0) - coarse / coarse.sum(axis=0)
    return np.where(np.abs(matrix) > 1e-9, matrix, 0).astype(np.float32)  # Subnormals are slow.


def _waves(chunk: Chunk, times: np.ndarray) -> np.ndarray:
    step = max(int(chunk.fs / _LOWEST_WAVE_RATE), 1)
    fs, phase = chunk.fs / step, -chunk.offset % step  # Every chunk thins the same samples.
    matrix = _wave_filter(fs)
    before = -round(_WINDOW_SECONDS[0] * fs)
    padded = np.pad(chunk.signal[phase:], (before * step, len(matrix) * step), "edge")
    count = len(padded) // step
    thinned = functools.reduce(np.add, (padded[i::step][:count] for i in range(step)))
    at = np.rint((times * chunk.fs - phase - (step - 1) / 2) / step).astype(np.int64).clip(0)
    windows = sliding_window_view(thinned, len(matrix))[at]
    windows -= thinned[at + before, None]  # An offset would use up float32's digits.
    return windows @ (matrix / step)


def _context(chunk: Chunk, at: np.ndarray) -> np.ndarray:
    """The envelope's peaks in the seconds around each candidate; NaN beyond the ends."""
    offsets = np.rint(_CONTEXT_SECONDS * chunk.rate).astype(np.int64)
    reach, width = offsets[-1], round(0.03 * chunk.rate)
    padded = np.pad(chunk.envelope, reach + width, constant_values=np.nan)
    widened = np.maximum(
        np.maximum(padded[: -2 * width], padded[2 * width :]), padded[width:-width]
    )
    return widened[at[:, None] + (offsets + reach)]


def _summits(envelope: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The maxima `at`, to a fraction of a place, by a parabola through three values."""
    left, right = (envelope[at] - envelope.take(at + step, mode="clip") for step in (-1, 1))
    return at + np.nan_to_num(0.5 * (left - right) / (left + right + 1e-30))


def find(chunk: Chunk, unreadable: np.ndarray) -> Candidates:
    """The envelope's peaks, but for the tiny ones and those in the ranges `unreadable`."""
    peaks = chunk.beat_heights()
    # The slow level carries the size of a beat through a pause.
    fast, slow = running_quantile(peaks, 4), running_quantile(peaks, 30, 0.6)
    at = chunk.maxima(_APART_SECONDS)
    smallest = _SMALLEST_SIZE * np.fmax(fast, 0.5 * slow)[at // chunk.block]
    at = at[(chunk.envelope[at] > smallest) & ~inside(at * chunk.stride, unreadable)]
    heights, blocks = chunk.envelope[at], at // chunk.block
    times = _summits(chunk.envelope, at) / chunk.rate
    waves = _waves(chunk, times)

    middle = waves[:, QRS]
    upright = np.where(np.einsum("nt,nt->n", middle, np.abs(middle)) < 0, -1, 1)
    shape = waves * (upright / (6 * heights)).astype(np.float32)[:, None]
    context = _context(chunk, at) / heights[:, None]
    unseen = np.isnan(context)
    context[unseen] = 0
    levels = [fast[blocks], noise_floor(chunk.envelope, at, chunk.rate), slow[blocks]]
    columns = [
        np.log(heights[:, None] / (np.stack(levels, 1) + 1e-2 * heights[:, None])) / 2,
        unseen.reshape(-1, 2, len(_CONTEXT_SECONDS) // 2).mean(axis=2, dtype=np.float32),
        2 * shape / np.sqrt(1 + np.abs(shape)),
        3 * context / (1 + context) - 1,
    ]
    return Candidates(times, heights, waves, np.hstack(columns, dtype=np.float32).clip(-6, 6))
