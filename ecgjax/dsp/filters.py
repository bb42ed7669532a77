"""Zero-phase filters and resampling. Signals are [samples, leads]; `fs` is in hertz.

SciPy loads a subpackage on first use, and `scipy.signal` is slow to load, so none is imported.
Filters return a blank signal at once, so checking a config on one loads nothing either.
"""

import functools
from collections.abc import Callable
from fractions import Fraction

import numpy as np
import scipy

from ecgjax.errors import EcgjaxError

_LONG_SIGNAL = 50_000
_LARGEST_BLOCK = 300
_BLOCKS_IN_CACHE = 512


def _odd_samples(seconds: float, fs: float) -> int:
    return int(seconds * fs) // 2 * 2 + 1


def median_baseline(
    signal: np.ndarray, fs: float, *, short: float = 0.2, long: float = 0.6
) -> np.ndarray:
    """Subtracts the baseline that is left after medians remove the QRS, then the P and T waves."""
    if not signal.any():
        return signal

    def baseline(lead: np.ndarray) -> np.ndarray:
        for seconds in (short, long):
            lead = scipy.ndimage.median_filter(lead, _odd_samples(seconds, fs), mode="reflect")
        return lead

    # SciPy's fast median is for one-dimensional arrays only.
    return signal - np.stack([baseline(np.ascontiguousarray(lead)) for lead in signal.T], axis=1)


@functools.cache
def _sections(order: int, edges: tuple[float, ...], fs: float) -> tuple[np.ndarray, np.ndarray]:
    """The filter, and its state after a long input of 1."""
    band, kind = (edges, "bandpass") if edges[1:] else (edges[0], "lowpass")
    sections = scipy.signal.butter(order, band, kind, fs=fs, output="sos")
    return sections, scipy.signal.sosfilt_zi(sections)


def _butterworth(signal: np.ndarray, fs: float, order: int, *edges: float) -> np.ndarray:
    if not all(a < b for a, b in zip((0, *edges), (*edges, fs / 2), strict=True)):
        raise EcgjaxError(f"Filter cutoffs {edges} must rise from above 0 to below {fs / 2} Hz.")
    if not signal.any():
        return signal
    padding = min(len(signal) - 1, int(2 * fs))
    sections, settled = _sections(order, edges, fs)
    # SciPy's sosfiltfilt with even padding, which spends a third of a strip's time on `settled`.
    passed = np.concatenate([signal[padding:0:-1], signal, signal[-2 : -padding - 2 : -1]])
    for _ in range(2):
        state = np.multiply.outer(settled, passed[0])
        passed = scipy.signal.sosfilt(sections, passed, axis=0, zi=state)[0][::-1]
    return passed[padding : padding + len(signal)]


def lowpass(signal: np.ndarray, fs: float, *, cutoff: float, order: int = 3) -> np.ndarray:
    """Butterworth, run forwards and backwards."""
    return _butterworth(signal, fs, order, cutoff)


def bandpass(
    signal: np.ndarray, fs: float, *, low: float, high: float, order: int = 3
) -> np.ndarray:
    """Butterworth, run forwards and backwards."""
    return _butterworth(signal, fs, order, low, high)


def savitzky_golay(
    signal: np.ndarray, fs: float, *, seconds: float = 0.06, order: int = 3
) -> np.ndarray:
    """Smooths by fitting a polynomial to each window."""
    window = _odd_samples(seconds, fs)
    if window <= order:
        raise EcgjaxError(f"A Savitzky-Golay window of {window} samples cannot fit order {order}.")
    if not signal.any():
        return signal
    return scipy.signal.savgol_filter(signal, window, order, axis=0, mode="nearest")


@functools.lru_cache(256)
def rate_ratio(fs: float, target_fs: float) -> Fraction:
    """target_fs / fs as a fraction small enough for a polyphase filter."""
    return Fraction(target_fs / fs).limit_denominator(max(1000, int(fs)))


def resample(signal: np.ndarray, ratio: Fraction) -> np.ndarray:
    """Anti-aliased resampling; sample i moves to i * ratio."""
    if ratio == 1:
        return signal
    up, down = ratio.numerator, ratio.denominator
    if len(signal) < _LONG_SIGNAL or max(up, down) > _LARGEST_BLOCK:
        return _polyphase(signal, up, down)
    return np.apply_along_axis(_by_blocks, 0, signal, up, down)


def _polyphase(signal: np.ndarray, up: int, down: int) -> np.ndarray:
    return scipy.signal.resample_poly(
        signal, up, down, axis=0, padtype="edge", window=_taps(up, down)
    )


@functools.cache
def _block_responses(up: int, down: int) -> np.ndarray:
    """[3, inputs, outputs]: what the blocks before, at and after one add to its outputs."""
    repeats = len(_taps(up, down)) // 2 // (up * down) + 1  # A block outlasts half the filter.
    inputs, outputs = down * repeats, up * repeats
    impulses = np.eye(5 * inputs)[:, inputs : 4 * inputs]
    return _polyphase(impulses, up, down)[2 * outputs : 3 * outputs].T.reshape(3, inputs, outputs)


def _by_blocks(lead: np.ndarray, up: int, down: int) -> np.ndarray:
    """`_polyphase` as matrix products, which are several times faster."""
    responses = _block_responses(up, down)
    size = responses.shape[1]
    blocks = np.pad(lead, (size, size + -len(lead) % size), "edge").reshape(-1, size)
    parts = []
    for first in range(0, len(blocks) - 2, _BLOCKS_IN_CACHE):
        part = blocks[first : first + _BLOCKS_IN_CACHE + 2].astype(np.float64)
        parts.append(part[:-2] @ responses[0] + part[1:-1] @ responses[1] + part[2:] @ responses[2])
    return np.concatenate(parts).ravel()[: -(-len(lead) * up // down)]


@functools.cache
def _taps(up: int, down: int) -> np.ndarray:
    """SciPy's default filter with every phase at unit gain, or an offset turns into ripple."""
    rate = max(up, down)
    taps = scipy.signal.firwin(20 * rate + 1, 1 / rate, window=("kaiser", 5.0))
    phase = np.arange(len(taps)) % up
    return taps / np.bincount(phase, taps)[phase] / up


def bridge_gaps(signal: np.ndarray) -> np.ndarray:
    """Draws straight lines across missing samples, which would spread through any filter."""
    known = np.isfinite(signal)
    if known.all():
        return signal
    time = np.arange(len(signal))
    leads = [
        np.interp(time, time[ok], lead[ok]) if ok.any() else np.zeros(len(time))
        for lead, ok in zip(signal.T, known.T, strict=True)
    ]
    return np.stack(leads, axis=1).astype(signal.dtype)


FILTERS: dict[str, Callable[..., np.ndarray]] = {
    "median_baseline": median_baseline,
    "lowpass": lowpass,
    "bandpass": bandpass,
    "savitzky_golay": savitzky_golay,
}
