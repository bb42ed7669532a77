"""Says when a recording is not what the models were built on: the ECG of an adult human.

A few windows are judged by their waveform alone, because the beat detector assumes the answer.
The limits lean towards silence: a strange rhythm must not be explained away as a wrong file.
"""

import collections
from collections.abc import Sequence

import numpy as np

from ecgjax.annotator.waveform import Waveform, measure
from ecgjax.records.episodes import Episode
from ecgjax.records.recording import Recording

_WINDOW_SECONDS = 10.0
_SHORTEST_SECONDS = 2.0
_MOST_WINDOWS = 12
_MOST_MEASURES = 48  # Windows times leads.
_AGREEMENT = 0.75
_FAST_BPM = 120.0
_ECG = "ecg"
# What a rhythm without ordinary complexes can be taken for. Slow VF can also pass for a pulse
# wave, but to excuse that would raise an alarm on true pulse waves.
_MISTAKEN_FOR = {
    "VF": ("slow", "drift", "noise"),
    "VT": ("drift", "noise"),
    "asystole": ("drift", "noise"),
}

_CHANNEL = "Check that --lead names the ECG."
_SENTENCES = {
    "counter": f"This looks like a counter or a clock, not an ECG: it moves one way. {_CHANNEL}",
    "square": f"This looks like a square wave or a marker, not an ECG. {_CHANNEL}",
    "sine": "This looks like a sine wave of {hz:.3g} Hz, not an ECG. " + _CHANNEL,
    "pulse": "This looks like a pulse wave (PPG or blood pressure), not an ECG: it has no QRS "
    "complexes. Check --lead and --fs.",
    "drift": "This looks like respiration or a drifting baseline, not an ECG: it has no QRS "
    "complexes. Check --lead and --fs.",
    "noise": "This looks like noise, not an ECG: no complex recurs in it. Check --lead, --fs and "
    "the electrodes.",
    "fast": "The heart rate{rate} is too fast, and the complexes too narrow, for an adult human. "
    "This may be {whose} ECG, for which the labels and rhythms do not hold, or the true "
    "sampling rate may be below {fs:g} Hz (--fs).",
    "slow": "The heart rate is too slow, and the beats too long, for nearly any adult human. The "
    "true sampling rate may be above {fs:g} Hz: check --fs.",
}


def _is_fast(wave: Waveform) -> bool:
    """An adult's heart can beat as fast as an infant's, but not with so short a complex."""
    is_narrow = wave.likeness > 0.9 and wave.rise_s < 0.0115 and wave.width_s < 0.027
    is_crowded = wave.likeness > 0.85 and wave.rise_s < 0.008 and wave.contrast < 9
    is_racing = wave.repeat_bpm > 270 and wave.rise_s < 0.014
    return (
        (is_narrow and (wave.repeat_bpm or wave.count_bpm) > _FAST_BPM) or is_crowded or is_racing
    )


def _is_slow(wave: Waveform) -> bool:
    """An escape rhythm is slow and wide too, but its T wave is not so late."""
    is_stretched = wave.sharp_share < 0.008 and wave.contrast > 10
    is_crawling = 0 < (wave.repeat_bpm or wave.count_bpm) < 28 and wave.sharp_share < 0.1
    is_wide = wave.likeness > 0.9 and wave.rise_s > 0.024 and wave.count_bpm < 46
    has_late_t_wave = is_wide and 0.43 < wave.t_wave_s < 0.48 * 60 / wave.count_bpm
    return is_stretched or is_crawling or has_late_t_wave


def _is_pulse(wave: Waveform) -> bool:
    """Smooth and regular. The faster it is the smoother it must be, or it may be a wide VT."""
    bpm = wave.wave_bpm
    is_smooth = wave.sharp_share < 0.005 or (wave.sharp_share < 0.012 and wave.rise_s > 0.05)
    is_rounded = wave.sharp_share < 0.05 and wave.rise_s > 0.039 and bpm < 125
    has_weak_overtones = 60 * wave.tone_hz < 1.3 * bpm
    return 40 < bpm < 150 and has_weak_overtones and (is_smooth or is_rounded)


def _kind(wave: Waveform) -> str:
    has_complexes = wave.likeness > 0.9 and wave.contrast > 6
    # Fibrillation has no two waves alike either, but keeps to its own frequencies.
    is_shapeless = wave.likeness < 0.85 and wave.wave_share < 0.4
    tests = {
        "counter": wave.one_way > 0.9,
        "square": wave.two_levels > 0.92,
        "sine": wave.tone_share > 0.98 and not has_complexes and wave.tone_hz > 0.6,
        "pulse": _is_pulse(wave),
        "drift": wave.slow_share > 0.9 and (is_shapeless or wave.sharp_share < 0.001),
        "fast": _is_fast(wave),
        "slow": _is_slow(wave),
        "noise": is_shapeless and not wave.repeat_bpm,
    }
    return next((kind for kind, holds in tests.items() if holds), _ECG)


def _excused(episodes: Sequence[Episode], start_s: float, end_s: float) -> set[str]:
    """The kinds that a window may seem to be, because an episode fills much of it."""
    return {
        kind
        for rhythm, first, last in episodes
        if min(last, end_s) - max(first, start_s) > (end_s - start_s) / 3
        for kind in _MISTAKEN_FOR.get(rhythm, ())
    }


def _sentence(waves: Sequence[tuple[Waveform, set[str]]], fs: float) -> str | None:
    """What is wrong with a lead, if nearly all its windows have something wrong."""
    by_kind = collections.defaultdict(list)
    for wave, excused in waves:
        kind = _kind(wave)
        by_kind[_ECG if kind in excused else kind].append(wave)
    if len(by_kind.pop(_ECG, ())) > (1 - _AGREEMENT) * len(waves):
        return None
    kind, examples = max(by_kind.items(), key=lambda item: len(item[1]))
    bpm = np.median([wave.repeat_bpm for wave in examples if wave.repeat_bpm > _FAST_BPM] or [0])
    hz = np.median([wave.tone_hz for wave in examples])
    whose = "an infant's or an animal's" if 0 < bpm < 250 else "a small animal's"
    rate = f" (about {bpm:.0f} a minute)" if bpm else ""
    return _SENTENCES[kind].format(rate=rate, hz=hz, fs=fs, whose=whose)


def _window_starts(recording: Recording, beats: np.ndarray, size: int) -> np.ndarray:
    """Spread over the beats of a long recording, so that hours with the leads off do not count."""
    most = int(np.clip(_MOST_MEASURES // len(recording.leads), 3, _MOST_WINDOWS))
    last, needed = recording.length - size, -(-recording.length // size)
    if needed <= most or len(beats) < most:
        return np.linspace(0, last, min(needed, most)).astype(np.int64)
    centres = np.quantile(beats, (np.arange(most) + 0.5) / most)
    return (centres - size / 2).clip(0, last).astype(np.int64)


def warnings(
    recording: Recording, beats: np.ndarray, episodes: Sequence[Episode] = ()
) -> list[str]:
    """A sentence if no lead looks like an adult's ECG. `beats` are samples, and may be none."""
    fs = recording.fs
    if recording.length < _SHORTEST_SECONDS * fs:
        return []
    size = min(round(_WINDOW_SECONDS * fs), recording.length)
    starts = _window_starts(recording, beats, size).tolist()
    excuses = [_excused(episodes, at / fs, (at + size) / fs) for at in starts]
    sentences = []
    for lead in np.moveaxis(np.stack([recording.read(at, at + size) for at in starts]), 2, 0):
        known = zip((window[np.isfinite(window)] for window in lead), excuses, strict=True)
        waves = [(measure(x, fs), e) for x, e in known if len(x) > size / 2 and x.min() < x.max()]
        if not waves:
            continue  # Gaps and flat lines are reported as unreadable.
        if not (sentence := _sentence(waves, fs)):
            return []
        sentences.append(sentence)
    return sentences[:1]
