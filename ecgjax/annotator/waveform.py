"""Measures that tell kinds of waveform apart, from a few seconds of one lead and no detector."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_WORKING_RATE = 500.0
_PAD_SECONDS = 1.0
_MAINS_HZ = (50.0, 60.0, 100.0, 120.0)
_HALF_COMPLEX_SECONDS = 0.1
_REFRACTORY_SECONDS = 0.2


class Waveform(NamedTuple):
    """None of these depends on the unit, the offset or the sign of the signal."""

    one_way: float  # The share of its steps that go in the commoner direction.
    two_levels: float  # The share of samples that lie at the top or the bottom, if both are held.
    tone_hz: float  # The strongest frequency,
    tone_share: float  # and its share of the power.
    slow_share: float  # Of the power, below 0.7 Hz.
    wave_share: float  # Of the slope's power up to 25 Hz, from 2.5 to 10 Hz, where VF has its own.
    sharp_share: float  # Of the power from 0.7 to 25 Hz, above 7 Hz.
    contrast: float  # The height of the complexes over the median of the QRS band.
    likeness: float  # The correlation of a typical complex with the one most like it.
    rise_s: float  # A typical complex's height over its steepest slope.
    width_s: float  # The time in which it makes the middle four fifths of its steep travel.
    t_wave_s: float  # From a complex to the largest wave after it.
    count_bpm: float  # The rate of the complexes, up to 300.
    repeat_bpm: float  # The rate at which the QRS band repeats itself, or 0.
    wave_bpm: float  # The same for the whole wave.


def _one_way(signal: np.ndarray, stride: int) -> float:
    steps = np.diff(signal[::stride])
    return max((steps > 0).sum(), (steps < 0).sum()) / max(np.count_nonzero(steps), 1)


def _two_levels(signal: np.ndarray) -> float:
    low, high = np.quantile(signal, [0.05, 0.95])
    if low == high:
        low, high = signal.min(), signal.max()
    shares = [np.mean(np.abs(signal - level) <= 0.15 * (high - low)) for level in (low, high)]
    is_exact = not ((signal != low) & (signal != high)).any()
    return float(sum(shares)) if is_exact or min(shares) > 0.08 else 0.0


def _quick_size(least: int) -> int:
    return -(-least // 512) * 512


@functools.lru_cache(maxsize=8)
def _band(size: int, fs: float, low: float, high: float) -> np.ndarray:
    """The gain of a zero-phase band-pass filter that also takes out mains hum."""
    hz = np.fft.rfftfreq(size, 1 / fs)
    gain = hz**4 / (hz**4 + low**4) / (1 + (hz / high) ** 4)
    for mains in _MAINS_HZ:
        gain *= 1 - np.exp(-np.square(np.square((hz - mains) / 1.5)))
    return gain


def _filtered(signal: np.ndarray, fs: float, *bands: tuple[float, float]) -> list[np.ndarray]:
    pad = min(round(_PAD_SECONDS * fs), len(signal) - 1)
    padded = np.pad(signal, pad, "reflect")
    size = _quick_size(len(padded))
    fade = np.minimum(np.minimum(ramp := np.arange(len(padded)), ramp[::-1]) / pad, 1)
    spectrum = np.fft.rfft(padded * fade, size)
    kept = slice(pad, pad + len(signal))
    return [np.fft.irfft(spectrum * _band(size, fs, *band))[kept] for band in bands]


def _repeat_bpm(signal: np.ndarray, fs: float, least: float) -> float:
    """From the autocorrelation's first high peak after its first zero, if it reaches `least`."""
    size = _quick_size(len(signal) * 3 // 2)
    power = np.abs(np.fft.rfft(signal - signal.mean(), size)) ** 2
    correlation = np.fft.irfft(power)[: len(signal) // 2]
    later = correlation * (np.minimum.accumulate(correlation) < 0)
    if later.max() <= least * correlation[0]:
        return 0.0
    first = int(np.argmax(later > 0.7 * later.max()))
    return 60 * fs / (first + int(later[first : first + first // 4 + 1].argmax()))


def _complexes(strength: np.ndarray, fs: float) -> np.ndarray:
    """The peaks that stand alone, and are near the height of the third highest."""
    reach = round(_REFRACTORY_SECONDS * fs)
    middle = strength[1:-1]
    peaks = 1 + np.flatnonzero((middle > strength[:-2]) & (middle >= strength[2:]))
    peaks = peaks[(peaks >= reach) & (peaks < len(strength) - reach)]
    around = sliding_window_view(strength, 2 * reach + 1)[peaks - reach]
    peaks = peaks[strength[peaks] >= around.max(1)]
    return peaks[strength[peaks] >= 0.3 * np.sort(strength[peaks])[-3:].min(initial=np.inf)]


def _shape(
    smooth: np.ndarray, sharp: np.ndarray, at: np.ndarray, fs: float
) -> tuple[float, float, float]:
    """The likeness, the rise time and the width of the complexes."""
    if len(at) < 2:
        return 0.0, 0.0, 0.0
    half = round(_HALF_COMPLEX_SECONDS * fs)
    near = at[:, None] + np.arange(-half, half + 1)
    correlations = np.corrcoef(smooth[near]) - 2 * np.eye(len(at))
    typical = correlations[np.median(correlations, axis=1).argmax()]
    # Averaging like complexes takes out the noise, which would pass for a steep slope.
    mean = sharp[near[typical >= typical.max() - 0.1]].mean(0)
    slope = np.abs(np.diff(mean))
    travel = np.cumsum(np.append(0, slope * (slope > 0.15 * slope.max())))
    first, last = np.interp([0.1, 0.9], travel / travel[-1], np.arange(len(travel)))
    return np.median(correlations.max(1)), np.ptp(mean) / slope.max() / fs, (last - first) / fs


def _t_wave_delay(wave: np.ndarray, at: np.ndarray, fs: float) -> float:
    reach = 0.6 * np.median(np.diff(at)) if len(at) > 1 else 0
    delays = np.arange(round(_REFRACTORY_SECONDS * fs), int(reach))
    if not len(delays):
        return 0.0
    after = np.median(wave.take(at[:-1, None] + delays, mode="clip"), axis=0)
    return delays[np.abs(after - np.median(after)).argmax()] / fs


def measure(signal: np.ndarray, fs: float) -> Waveform:
    """`signal` lasts 2 s or more, has no gap and is not constant."""
    signal = signal.astype(np.float64)
    signal = (signal - signal.mean()) / np.ptp(signal)
    one_way = max(_one_way(signal, 1), _one_way(signal, round(0.04 * fs)))  # Also under noise.
    two_levels = _two_levels(signal)
    step = max(int(fs / _WORKING_RATE), 1)
    signal, fs = signal[: len(signal) // step * step].reshape(-1, step).mean(1), fs / step
    power = np.abs(np.fft.rfft(signal * np.hanning(len(signal)))) ** 2 + 1e-30
    hz = np.fft.rfftfreq(len(signal), 1 / fs)

    def within(low: float, high: float, order: int = 0) -> float:
        return float((power * hz**order)[(low <= hz) & (hz < high)].sum())

    tone = int(power.argmax())
    qrs, smooth, sharp, wave = _filtered(signal, fs, (8, 35), (3, 35), (1, 100), (0.6, 8))
    strength = np.abs(qrs)
    at = _complexes(strength, fs)
    likeness, rise, width = _shape(smooth, sharp, at, fs)
    envelope = np.convolve(strength, np.ones(round(0.04 * fs)), "same")
    return Waveform(
        one_way=one_way,
        two_levels=two_levels,
        tone_hz=hz[tone],
        tone_share=power[max(tone - 2, 0) : tone + 3].sum() / power.sum(),
        slow_share=within(0, 0.7) / within(0, 25),
        wave_share=within(2.5, 10, 2) / within(0, 25, 2),
        sharp_share=within(7, 25) / within(0.7, 25),
        contrast=np.median(strength[at]) / (np.median(strength) + 1e-30) if len(at) else 0.0,
        likeness=likeness,
        rise_s=rise,
        width_s=width,
        t_wave_s=_t_wave_delay(wave, at, fs),
        count_bpm=60 * fs / np.median(np.diff(at)) if len(at) > 1 else 0.0,
        repeat_bpm=_repeat_bpm(envelope, fs, 0.35),
        wave_bpm=_repeat_bpm(wave, fs, 0.55),
    )
