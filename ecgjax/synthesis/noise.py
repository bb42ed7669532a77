"""Simulated noise of the three kinds that trouble an ECG, each with a root mean square of 1."""

import functools

import numpy as np
import scipy


def band(rng: np.random.Generator, length: int, fs: float, low: float, high: float) -> np.ndarray:
    """Gaussian noise between `low` and `high` hertz."""
    return _unit(scipy.signal.sosfilt(_sections(fs, low, high), rng.standard_normal(length)))


@functools.lru_cache(maxsize=64)
def _sections(fs: float, low: float, high: float) -> np.ndarray:
    return scipy.signal.butter(2, (low, min(high, 0.45 * fs)), "bandpass", fs=fs, output="sos")


def _unit(noise: np.ndarray) -> np.ndarray:
    return noise / noise.std()


def _bursts(rng: np.random.Generator, length: int, fs: float, seconds: float) -> np.ndarray:
    """A loudness that changes about every `seconds`."""
    knots = np.exp(rng.normal(0, 0.7, int(length / fs / seconds) + 2))
    return np.interp(np.arange(length) / fs / seconds, np.arange(len(knots)), knots)


def wander(rng: np.random.Generator, length: int, fs: float) -> np.ndarray:
    return band(rng, length, fs, 0.05, 0.5)


def muscle(rng: np.random.Generator, length: int, fs: float) -> np.ndarray:
    return _unit(band(rng, length, fs, 8, 90) * _bursts(rng, length, fs, 3))


def electrode_motion(rng: np.random.Generator, length: int, fs: float) -> np.ndarray:
    """Large slow swings, with sharper jolts that reach into the band of the QRS."""
    jolts = band(rng, length, fs, 2, 12) * _bursts(rng, length, fs, 0.4)
    return _unit(band(rng, length, fs, 0.3, 3) * _bursts(rng, length, fs, 2) + 0.45 * jolts)
