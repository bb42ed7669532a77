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
_AF_SECONDS, _AF_SHARE, _ECTOPIC_SHARE = 96.0, 0.3, 0.3
_BEFORE_SECONDS, _AFTER_SECONDS = 0.32, 0.44
_P_WAVE, _QRS_AND_T = (-0.3, -0.25, -0.09, -0.05), (-0.11, -0.06, 0.34, 0.42)
_NOISY_SHARE, _LOOSE_SHARE, _RUN_SHARE = 0.3, 0.06, 0.03
_MADE_RUNS = {"VT": "V", "SVTA": "NAS"}  # Rhythm -> the beats that are repeated to make it.


class _Beats(NamedTuple):
    peaks: np.ndarray
    is_ventricular: np.ndarray
    has_p_wave: np.ndarray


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
        peaks, symbols = found.samples[usable].clip(max=len(lead) - 1), found.symbols[usable]
        is_late = np.diff(peaks, prepend=0) > 0.6 * fs  # Its P wave is clear of the last T wave.
        is_sinus = np.isin(symbols, [*"NLR"]) & (rhythms[peaks] == class_of("N"))
        beats = _Beats(peaks, symbols == "V", is_sinus & is_late)
        for spell in spells(_AF_SECONDS, _ECTOPIC_SHARE * (beats.has_p_wave.mean() > 0.3)):
            lead[spell] = _ectopic(rng, source, beats, len(lead[spell]), fs)
            rhythms[spell] = class_of("N")
        for spell in spells(_AF_SECONDS, _AF_SHARE):
            lead[spell] = _fibrillating(rng, source, beats, len(lead[spell]), fs)
            rhythms[spell] = class_of("AFIB")
    for name, kinds in _MADE_RUNS.items():
        # cudb marks every beat N, so only a record with V beats shows that its N beats are normal.
        peaks = found.samples[np.isin(found.symbols, [*kinds]) & ("V" in found.symbols)]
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


def _chosen(
    rng: np.random.Generator, beats: _Beats, pool: np.ndarray, count: int, fs: float
) -> np.ndarray:
    """Consecutive beats of `pool`, if possible of those that have their T waves to themselves."""
    whole = pool & (np.diff(beats.peaks, append=0) > 0.55 * fs)
    indices = np.flatnonzero(whole if (whole & ~beats.is_ventricular).sum() > 20 else pool)
    return np.resize(np.roll(indices, rng.integers(len(indices))), count)


def _waves(lead: np.ndarray, peaks: np.ndarray, knots: Sequence[float], fs: float) -> np.ndarray:
    """[beats, samples] around `peaks`, level, and faded in and out between the four `knots`."""
    time = np.arange(-round(_BEFORE_SECONDS * fs), round(_AFTER_SECONDS * fs)) / fs
    pieces = lead.take(peaks[:, None] + np.rint(time * fs).astype(int), mode="clip")
    first, last = time.searchsorted([np.mean(knots[:2]), np.mean(knots[2:])])
    slope = (pieces[:, [last]] - pieces[:, [first]]) / (last - first)
    pieces -= pieces[:, [first]] + slope * (np.arange(len(time)) - first)
    return pieces * np.interp(time, knots, (0, 1, 1, 0))


def _laid_out(
    rng: np.random.Generator, pieces: np.ndarray, intervals: np.ndarray, size: int, fs: float
) -> np.ndarray:
    """The pieces at these intervals, over a little noise to hide the joins."""
    places = np.rint(np.cumsum(intervals) * fs).astype(int)[:, None] + np.arange(pieces.shape[1])
    made = np.bincount(places.ravel(), pieces.ravel(), size)[:size]
    level = np.median(np.ptp(pieces, axis=1)) * np.exp(rng.uniform(np.log(0.002), np.log(0.02)))
    return made + level * noise.band(rng, size, fs, 0.5, 25)


def _fibrillating(
    rng: np.random.Generator, lead: np.ndarray, beats: _Beats, size: int, fs: float
) -> np.ndarray:
    """Real QRS and T waves at random intervals, over fibrillatory waves and without P waves."""
    count, usual = round(size / fs / 0.25), np.exp(rng.uniform(np.log(0.38), np.log(1.25)))
    chosen = _chosen(rng, beats, np.ones(len(beats.peaks), bool), count, fs)
    intervals = usual * (0.6 + 0.4 * np.exp(rng.normal(0, rng.uniform(0.15, 0.6), count)))
    coupling = np.minimum(intervals, 0.72 * usual * np.exp(rng.normal(0, 0.05, count)))
    intervals = np.where(beats.is_ventricular[chosen], coupling, intervals).clip(0.28)
    pieces = _waves(lead, beats.peaks[chosen], _QRS_AND_T, fs)
    hertz = rng.uniform(4, 7)
    level = np.median(np.ptp(pieces, axis=1)) * np.exp(rng.uniform(np.log(0.004), np.log(0.05)))
    waves = level * noise.band(rng, size, fs, hertz, 1.3 * hertz)
    return _laid_out(rng, pieces, intervals, size, fs) + waves


def _ectopic(
    rng: np.random.Generator, lead: np.ndarray, beats: _Beats, size: int, fs: float
) -> np.ndarray:
    """A sinus rhythm, with its real P waves, that is broken by many early beats."""
    count, usual = round(size / fs / 0.25), np.exp(rng.uniform(np.log(0.52), np.log(1.15)))
    peaks = beats.peaks[_chosen(rng, beats, beats.has_p_wave, count, fs)]
    pieces, p_waves = (_waves(lead, peaks, knots, fs) for knots in (_QRS_AND_T, _P_WAVE))
    is_early = rng.random(count) < rng.uniform(0.08, 0.45)
    share = rng.choice([0, rng.random(), 1]) * beats.is_ventricular.any()
    is_wide = is_early & (rng.random(count) < share)
    if is_wide.any():
        wide = rng.choice(beats.peaks[beats.is_ventricular], is_wide.sum())
        pieces[is_wide] = _waves(lead, wide, _QRS_AND_T, fs)
    p_waves[is_early] *= rng.uniform(-1, 1, (is_early.sum(), 1)) * ~is_wide[is_early, None]
    sinus = usual * np.exp(rng.uniform(0.01, 0.08) * noise.band(rng, count, 1.0, 0.02, 0.3))
    early = rng.uniform(0.55, 0.8) * np.exp(rng.normal(0, rng.uniform(0.02, 0.14), count))
    # A ventricular beat leaves the sinus node's clock running; an atrial one resets it.
    pause = np.where(is_wide, 2 - early, np.where(is_early, rng.uniform(1, 1.25, count), 1))
    intervals = sinus * np.where(is_early, early, np.roll(pause, 1))
    return _laid_out(rng, pieces + p_waves, intervals.clip(0.3), size, fs)


def _piece(
    rng: np.random.Generator, noises: Sequence[np.ndarray], size: int, fs: float
) -> np.ndarray:
    """Recorded noise, played up to twice as fast, with a root mean square of 1."""
    channel = noises[int(rng.integers(len(noises)))]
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
