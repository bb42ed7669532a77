"""What electrodes and hands add to a lead, in units of its QRS's height."""

import numpy as np

from ecgjax.synthesis import noise
from ecgjax.synthesis.recorded import Recorded
from ecgjax.synthesis.rhythms import log_uniform

_SIMULATED = {"em": noise.electrode_motion, "ma": noise.muscle, "bw": noise.wander}
# Kind -> its level's range. Electrode motion at 0.18 is at 6 dB.
_LEVELS = {"em": (0.03, 0.35), "ma": (0.01, 0.15), "bw": (0.02, 0.2)}
_SPELL_SECONDS = 40


def _noise(rng: np.random.Generator, recorded: Recorded, kind: str, length: int) -> np.ndarray:
    """There is little of it, so it is played at any speed, either way, its channels mixed."""
    if kind not in recorded.noise or rng.random() < 0.15:
        return _SIMULATED[kind](rng, length, recorded.fs)
    angle, channels = rng.uniform(0, 2 * np.pi), recorded.noise[kind]
    mixed, last = channels @ np.array([np.cos(angle), np.sin(angle)]), len(channels) - 1
    places = rng.uniform(0, 2 * last) + np.arange(length) * log_uniform(rng, 0.75, 1.5)
    return np.interp(np.abs(places % (2 * last) - last), np.arange(last + 1), mixed)


def background(rng: np.random.Generator, recorded: Recorded, length: int) -> np.ndarray:
    """A quiet floor, and spells of each kind of noise: few in most people, and many in some."""
    total = noise.band(rng, length, recorded.fs, 0.5, 40) * rng.uniform(0.001, 0.008)
    spell = np.arange(length) / recorded.fs / _SPELL_SECONDS + rng.random()
    knots = np.arange(int(spell[-1]) + 2)
    for kind, (low, high) in _LEVELS.items():
        chance = rng.choice(
            [0, 0.15, 0.9], p=(0.4, 0.35, 0.25) if kind == "em" else (0.6, 0.3, 0.1)
        )
        if chance:
            levels = log_uniform(rng, low, high) * np.exp(rng.normal(0, 0.35, len(knots)))
            levels *= rng.random(len(knots)) < chance
            total += np.interp(spell, knots, levels) * _noise(rng, recorded, kind, length)
    return total


def _jolt(rng: np.random.Generator, recorded: Recorded) -> np.ndarray:
    """A loose finger's swings, a step from which the amplifier settles, or a lone bump."""
    time, kind = np.arange(round(4 * recorded.fs)) / recorded.fs, rng.random()
    if kind < 0.45:
        count = round(log_uniform(rng, 0.3, 4) * recorded.fs)
        swings = noise.band(rng, len(time), recorded.fs, 0.7, round(log_uniform(rng, 2, 25)))
        return 0.5 * swings[-count:] * np.sqrt(np.hanning(count))
    if kind < 0.75:
        rise, fall = log_uniform(rng, 0.004, 0.06), log_uniform(rng, 0.05, 0.8)
        return (1 - np.exp(-time / rise)) * np.exp(-time / fall) * np.cos(rng.uniform(0, 6) * time)
    return np.exp(-0.5 * np.square((time - 0.3) / log_uniform(rng, 0.005, 0.08)))


def contact(rng: np.random.Generator, recorded: Recorded, length: int, count: int) -> np.ndarray:
    """`count` jolts. Some come at the very start, while the contact is being made."""
    total = np.zeros(length)
    for _ in range(count):
        start = rng.integers(length) if rng.random() < 0.75 else rng.integers(length) // 30
        jolt = _jolt(rng, recorded)[: length - start]
        total[start : start + len(jolt)] += jolt * rng.choice([-1, 1]) * log_uniform(rng, 0.4, 6)
    return total
