"""Augmented copies of rhythm-annotated records: another lead, made rhythms, noise, loose leads.

Rhythms are given as an integer for each sample, which a copy overwrites where it changes them.
"""

import functools
import sys
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from ecgjax.dsp import filters
from ecgjax.records import Annotations, Recording, from_array
from ecgjax.synthesis import noise, recorded

MODULES = (sys.modules[__name__], noise, recorded)  # Whose code decides a copy.

_SPELL_SECONDS = 24.0
_AF_SECONDS, _AF_SHARE = 96.0, 0.25
_NOISY_SHARE, _LOOSE_SHARE, _RUN_SHARE = 0.3, 0.06, 0.03
_MADE_RUNS = {"VT": "V", "SVTA": "NAS"}  # Rhythm -> the beats that are repeated to make it.


class _Beats(NamedTuple):
    peaks: np.ndarray
    is_ventricular: np.ndarray


def of_record(
    rng: np.random.Generator,
    original: Recording,
    found: Annotations,
    timeline: tuple[np.ndarray, np.ndarray],
    class_of: Callable[[str], int],
    material: recorded.Recorded,
) -> tuple[Recording, np.ndarray]:
    """One lead, played slower or faster, and its rhythms.

    Args:
        rng: Decides everything.
        original: With every lead.
        found: Its annotations, at the rate of `material`.
        timeline: The samples, at that rate, at which the rhythm changes, and its classes.
        class_of: A rhythm's class by its name, of which "loose" stands for nothing but noise.
        material: Its noise is used if it has any, and else simulated noise.
    """
    fs, (changes, classes) = material.fs, timeline
    raw = filters.bridge_gaps(original.read(0, original.length))
    leads = filters.resample(raw, filters.rate_ratio(original.fs, fs))
    source = _mixed(rng, filters.bandpass(leads, fs, low=0.5, high=0.45 * fs))
    lead, noises = source.copy(), _noises(material)
    rhythms = classes[np.searchsorted(changes, np.arange(len(lead)), "right") - 1]

    def spells(seconds: float, share: float) -> list[slice]:
        size = round(seconds * fs)
        starts = range(0, len(lead) - size, size)
        return [slice(start, start + size) for start in starts if rng.random() < share]

    usable, size = np.isin(found.symbols, [*"NLRASV"]), round(_SPELL_SECONDS * fs)
    if class_of("AFIB") not in (-1, class_of("N")) and usable.any():
        beats = _Beats(found.samples[usable], found.symbols[usable] == "V")
        for spell in spells(_AF_SECONDS, _AF_SHARE):
            lead[spell] = _fibrillating(rng, source, beats, len(lead[spell]), fs)
            rhythms[spell] = class_of("AFIB")
    for name, symbols in _MADE_RUNS.items():
        # cudb marks every beat N, so only a record with V beats shows that its N beats are normal.
        peaks = found.samples[np.isin(found.symbols, [*symbols]) & ("V" in found.symbols)]
        for spell in spells(_SPELL_SECONDS, _RUN_SHARE if len(peaks) else 0):
            lead[spell] = _repeated(rng, source, rng.choice(peaks), size, fs)
            rhythms[spell] = class_of(name)
    for spell in spells(_SPELL_SECONDS, _NOISY_SHARE):
        # Against the lead's power, so that fibrillation is no more drowned than beats are.
        level = lead[spell].std() * np.exp(rng.uniform(-2, 0.5))
        lead[spell] += level * _piece(rng, noises, size, fs)
    for spell in spells(_SPELL_SECONDS, _LOOSE_SHARE):
        level = lead[spell].std() * np.exp(rng.uniform(-2, 2))
        lead[spell] = level * _loose_lead(rng, noises, size, fs)
        rhythms[spell] = class_of("loose")
    return from_array(lead, round(fs * np.exp(rng.uniform(-0.18, 0.18)))), rhythms


@functools.lru_cache(1)
def _noises(material: recorded.Recorded) -> list[np.ndarray]:
    """Channels of noise; electrode motion twice, being the most like an ECG."""
    fs, rng = material.fs, np.random.default_rng(0)
    if not material.noise:
        return [kind(rng, round(600 * fs), fs) for kind in (noise.muscle, noise.electrode_motion)]
    kinds = (material.noise[kind] for kind in ("bw", "ma", "em", "em"))
    return [x for kind in kinds for x in filters.bandpass(kind, fs, low=0.7, high=0.45 * fs).T]


def _mixed(rng: np.random.Generator, leads: np.ndarray) -> np.ndarray:
    """The last lead or a blend of two, as other electrode positions would give."""
    first, last = leads[:, 0], leads[:, -1]
    angle = rng.choice([np.pi / 2, rng.uniform(0, np.pi)])
    mixed = np.cos(angle) * first + np.sin(angle) * last
    # Where the leads cancel, or the last is dead, the labels no longer describe the signal.
    return mixed if mixed.std() > 0.3 * first.std() else first.copy()


def _repeated(
    rng: np.random.Generator, lead: np.ndarray, peak: int, size: int, fs: float
) -> np.ndarray:
    """One QRS and T wave, at 120 to 220 a minute."""
    offsets = np.arange(-round(0.14 * fs), round(0.42 * fs))
    beat = lead[(peak + offsets).clip(0, len(lead) - 1)]
    beat = scipy.signal.detrend(beat, type="constant") * scipy.signal.windows.tukey(len(beat), 0.3)
    intervals = 60 / rng.uniform(120, 220) * np.exp(rng.normal(0, rng.uniform(0, 0.025), size))
    times = np.cumsum(intervals) * fs
    times = times[times < size - 1]
    pulses = np.zeros(size)
    pulses[times.astype(int)] = 1 - times % 1
    pulses[times.astype(int) + 1] = times % 1
    return np.convolve(pulses, beat, "same")


def _fibrillating(
    rng: np.random.Generator, lead: np.ndarray, beats: _Beats, size: int, fs: float
) -> np.ndarray:
    """Real QRS and T waves at random intervals, over fibrillatory waves and without P waves."""
    count, usual = round(size / fs / 0.25), np.exp(rng.uniform(np.log(0.42), np.log(1.15)))
    # Only a beat well ahead of the next has its T wave to itself.
    whole = np.flatnonzero(np.diff(beats.peaks, append=0) > 0.55 * fs)
    pool = whole if (~beats.is_ventricular[whole]).sum() > 20 else np.arange(len(beats.peaks))
    chosen = np.resize(np.roll(pool, rng.integers(len(pool))), count)
    intervals = usual * (0.6 + 0.4 * np.exp(rng.normal(0, rng.uniform(0.22, 0.6), count)))
    coupling = np.minimum(intervals, 0.72 * usual * np.exp(rng.normal(0, 0.05, count)))
    intervals = np.where(beats.is_ventricular[chosen], coupling, intervals).clip(0.28)
    offsets = np.arange(-round(0.11 * fs), round(0.42 * fs))
    pieces = lead[(beats.peaks[chosen, None] + offsets).clip(0, len(lead) - 1)]
    pieces -= np.linspace(pieces[:, round(0.03 * fs)], pieces[:, -1], len(offsets), axis=1)
    pieces *= np.interp(offsets / fs, (-0.11, -0.06, 0.34, 0.42), (0, 1, 1, 0))
    places = np.rint(np.cumsum(intervals) * fs).astype(int)[:, None] + offsets
    made = np.bincount(places.ravel(), pieces.ravel(), size)[:size]
    hertz, height = rng.uniform(4, 7), np.median(np.ptp(pieces, axis=1))
    waves = noise.band(rng, size, fs, hertz, 1.3 * hertz) + noise.band(rng, size, fs, 0.5, 25) / 2
    return made + waves * height * np.exp(rng.uniform(np.log(0.004), np.log(0.05)))


def _piece(
    rng: np.random.Generator, noises: Sequence[np.ndarray], size: int, fs: float
) -> np.ndarray:
    """Recorded noise, played up to twice as fast, with a root mean square of 1."""
    channel = noises[rng.integers(len(noises))]
    places = rng.integers(len(channel)) + np.arange(size) * np.exp(rng.uniform(-0.2, 0.7))
    around = channel.take(np.arange(int(places[0]), int(places[-1]) + 2), mode="wrap")
    piece = np.interp(places - int(places[0]), np.arange(len(around)), around)
    return piece / (piece.std() + 1e-12) * rng.choice([-1, 1])


def _loose_lead(
    rng: np.random.Generator, noises: Sequence[np.ndarray], size: int, fs: float
) -> np.ndarray:
    """Recorded noise, alone or against the amplifier's limits; hiss; or a contact that jumps."""
    kind = rng.choice(
        ["recorded", "clipped", "hiss", "jumps", "motion"], p=(0.5, 0.15, 0.15, 0.1, 0.1)
    )
    if kind == "hiss":
        return noise.band(rng, size, fs, rng.uniform(0.1, 3), rng.uniform(15, 60))
    if kind == "motion":
        return noise.electrode_motion(rng, size, fs)
    if kind == "jumps":
        jumps = rng.standard_normal(size) * (rng.random(size) < rng.uniform(0.3, 5) / fs)
        return scipy.signal.lfilter([1], [1, -np.exp(-rng.uniform(0.2, 8) / fs)], jumps)
    piece = _piece(rng, noises, size, fs)
    return piece.clip(*np.sort(rng.normal((-0.7, 0.7), 0.3))) if kind == "clipped" else piece
