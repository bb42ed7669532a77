"""What a lead picks up besides the heart. Sizes are in heights of the lead's QRS complex."""

from collections.abc import Mapping

import numpy as np
import scipy

from tools.detector.hearts import Rng, log_uniform


def stretch(rng: Rng, time: np.ndarray, shortest: float, longest: float) -> np.ndarray:
    """True for some seconds, which may reach past either end."""
    seconds = log_uniform(rng, shortest, longest)
    return np.abs(time - rng.uniform(0, time[-1])) < seconds / 2


def _recorded(rng: Rng, time: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Recorded noise at another speed, perhaps backwards, as a mixture of its two channels."""
    places = time * 360 * log_uniform(rng, 0.75, 1.4)
    first = rng.integers(len(noise) - int(places[-1]) - 2)
    angle = rng.uniform(0, 2 * np.pi)
    mixed = noise[first : first + int(places[-1]) + 2] @ [np.cos(angle), np.sin(angle)]
    return np.interp(places, np.arange(len(mixed)), mixed[:: rng.choice([1, 1, -1])])


def noise(rng: Rng, time: np.ndarray, recorded: Mapping[str, np.ndarray]) -> np.ndarray:
    """Electrode motion, muscle noise and wander, as recorded, with white noise and mains hum."""
    total = np.zeros(len(time))
    for kind, chance, decibels in (
        ("em", 0.5, (2, 14)),
        ("ma", 0.2, (0, 20)),
        ("bw", 0.2, (-6, 12)),
    ):
        if rng.random() < chance:
            level = 10 ** (-rng.uniform(*decibels) / 20) / np.sqrt(8)
            if rng.random() < 0.3:
                level *= 1.5 * scipy.ndimage.uniform_filter1d(1.0 * stretch(rng, time, 1, 30), 40)
            total += level * _recorded(rng, time, recorded[kind])
    if rng.random() < 0.4:
        total += log_uniform(rng, 0.003, 0.15) * rng.normal(size=len(time))
    if rng.random() < 0.1:
        total += log_uniform(rng, 0.02, 0.8) * np.sin(2 * np.pi * rng.choice([50, 60]) * time + 1)
    return total


def _swings(rng: Rng, lags: np.ndarray) -> np.ndarray:
    """A loose contact: the signal lurches from level to level."""
    count = rng.integers(2, 14)
    knots = np.cumsum(log_uniform(rng, 0.02, 0.5, count + 2))
    return np.interp(lags, knots - knots[0], np.r_[0, rng.uniform(-1, 1, count), 0])


def _jump(rng: Rng, lags: np.ndarray) -> np.ndarray:
    """A step that the amplifier recovers from, perhaps after a time at its limit."""
    held = rng.choice([0, 1]) * rng.uniform(0, 0.6)
    decay = np.exp(-(lags - held).clip(0) / log_uniform(rng, 0.03, 1))
    return (lags >= 0) * decay * np.cos((lags - held).clip(0) * rng.choice([0, rng.uniform(2, 12)]))


def _rattle(rng: Rng, lags: np.ndarray) -> np.ndarray:
    """A burst of quick jolts."""
    jolts = scipy.ndimage.gaussian_filter1d(
        rng.standard_t(3, len(lags)), log_uniform(rng, 0.004, 0.04) / (lags[1] - lags[0])
    )
    return jolts / jolts.std() / 3 * np.exp(-((lags / log_uniform(rng, 0.05, 0.8)) ** 2))


def _shaking(rng: Rng, lags: np.ndarray) -> np.ndarray:
    """A second or two of swings at one or several frequencies, which start and stop abruptly."""
    hertz = log_uniform(rng, 0.8, 8, rng.choice([1, 1, 8]))
    waves = np.sin(2 * np.pi * (lags[:, None] * hertz + rng.random(len(hertz)) * rng.integers(2)))
    return waves.sum(axis=1) / np.sqrt(len(hertz)) * (lags > 0) * (lags < rng.uniform(0.4, 3))


def artefacts(rng: Rng, time: np.ndarray) -> np.ndarray:
    """A few simulated mishaps, one of them often at the start."""
    total, step = np.zeros(len(time)), time[1]
    moments = rng.uniform(0, time[-1], 1 + rng.poisson(time[-1] / 12))
    if rng.random() < 0.5:
        moments[0] = rng.uniform(-0.1, 0.15)
    for moment in moments:
        near = (time > moment - 1.5) & (time < moment + 5)
        shape = (_swings, _jump, _rattle, _shaking)[rng.integers(4)](rng, time[near] - moment)
        smooth = scipy.ndimage.gaussian_filter1d(
            shape, log_uniform(rng, 0.002, 0.03) / step, mode="nearest"
        )
        total[near] += smooth * rng.choice([-1, 1]) * log_uniform(rng, 0.6, 10)
    return total


def no_ecg(rng: Rng, time: np.ndarray, beats: np.ndarray, motion: np.ndarray) -> np.ndarray:
    """Another signal in a lead's place: a pulse wave, a counter, a sine, breathing or noise."""
    phase = time / log_uniform(rng, 0.25, 4)
    white = rng.normal(size=len(time))
    since = time - np.r_[-9, beats][np.searchsorted(beats, time - 0.2)] - 0.2
    rise = rng.uniform(0.08, 0.2)
    pulse = (since / rise) ** 2 * np.exp(2 - 2 * since / rise)
    pulse += rng.uniform(0, 0.4) * np.exp(-0.5 * ((since - rise - 0.25) / 0.06) ** 2)
    kinds = (
        *(pulse, pulse, phase % 1, np.sin(2 * np.pi * phase), np.abs(np.sin(np.pi * phase))),
        *(1.0 * (phase % 1 < 0.5), white, np.cumsum(white) / 20, 0.02 * white),
        *(_recorded(rng, time, motion) / 2, _recorded(rng, time, motion) / 5),
    )
    chosen = kinds[rng.integers(len(kinds))] + log_uniform(rng, 1e-4, 0.02) * white[::-1]
    return chosen * log_uniform(rng, 0.3, 5)
