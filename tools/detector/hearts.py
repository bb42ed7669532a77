"""Short ECGs with known beats, recorded or drawn, given the shapes that detectors get wrong."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ecgjax import records

Rng = np.random.Generator
_ECTOPIC_SECONDS = (-0.14, 0.5)


@dataclasses.dataclass
class Heart:
    """`signal` is [samples, leads], and `beats` are in seconds."""

    signal: np.ndarray
    fs: float
    beats: np.ndarray
    ventricular: np.ndarray

    @property
    def time(self) -> np.ndarray:
        return np.arange(len(self.signal)) / self.fs

    def around(self, signal: np.ndarray, before: float, after: float) -> np.ndarray:
        """[beats, samples, leads] of a signal as long as its own."""
        offsets = np.arange(-before, after, 1 / self.fs)
        return signal.take(
            np.rint((self.beats[:, None] + offsets) * self.fs).astype(int), 0, mode="clip"
        )

    def heights(self) -> np.ndarray:
        """The usual height of a QRS complex in each lead."""
        heights = np.ptp(self.around(self.signal, 0.06, 0.06), axis=1)
        return np.median(heights[~self.ventricular | self.ventricular.all()], axis=0) + 1e-3

    def add(self, at: float, lags: np.ndarray, wave: np.ndarray) -> None:
        """Adds `wave`, [lags, leads], which is sampled at `lags` seconds from `at`."""
        first, last = np.clip(
            np.ceil((at + lags[[0, -1]]) * self.fs).astype(int), 0, len(self.signal)
        )
        time = np.arange(first, last) / self.fs - at
        for lead, values in zip(self.signal.T, wave.T, strict=True):
            lead[first:last] += np.interp(time, lags, values)

    def insert(self, at: float, lags: np.ndarray, wave: np.ndarray) -> None:
        """Adds a ventricular beat."""
        self.add(at, lags, wave)
        place = np.searchsorted(self.beats, at)
        self.beats = np.insert(self.beats, place, at)
        self.ventricular = np.insert(self.ventricular, place, True)

    def erase(self, start: float, stop: float) -> None:
        """Draws a line over these seconds, and forgets their beats."""
        first, last = np.clip(
            np.rint(np.array([start, stop]) * self.fs), 0, len(self.signal) - 1
        ).astype(int)
        self.signal[first:last] = np.linspace(self.signal[first], self.signal[last], last - first)
        kept = (self.beats < start) | (self.beats > stop)
        self.beats, self.ventricular = self.beats[kept], self.ventricular[kept]


def log_uniform(rng: Rng, low: float, high: float, size: Any = None) -> Any:
    """A number, or an array of `size`."""
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def read(path: Path, annotator: str, leads: int) -> list[Heart]:
    """The annotated parts of a record, which leave out ventricular flutter."""
    recording = records.open_recording(path, leads=[f"#{i}" for i in range(leads)])
    fs, marks = recording.fs, records.read_beats(path, annotator, recording.fs)
    signal = np.nan_to_num(recording.read(0, recording.length))
    ectopic = np.isin(marks.beats, marks.samples[np.isin(marks.symbols, ["V", "E"])])
    parts = []
    for part in np.split(
        np.arange(len(ectopic)), np.searchsorted(marks.beats, marks.samples[marks.symbols == "["])
    ):
        if len(part) > 5:
            beats = marks.beats[part]
            first = max(beats[0] - round(0.25 * fs), 0)
            excerpt = signal[first : beats[-1] + round(0.25 * fs)]
            parts.append(Heart(excerpt, fs, (beats - first) / fs, ectopic[part]))
    return parts


def excerpt(rng: Rng, whole: Heart, seconds: float, fs: float, leads: int) -> Heart:
    """Part of a record, played faster or slower, in its own leads or in mixtures of them."""
    speed = np.exp(rng.normal(0.02, 0.15)).clip(0.72, 1.5)
    length = len(whole.signal) / whole.fs - 0.01
    span = min(seconds * speed, length)
    middle = rng.uniform(0, length)
    if whole.ventricular.any() and rng.random() < 0.4:
        middle = rng.choice(whole.beats[whole.ventricular])
    start = np.clip(middle - span * rng.random(), 0, length - span)
    places = (start + np.arange(0, span, speed / fs)) * whole.fs
    below, share = places.astype(int), (places % 1)[:, None]
    signal = whole.signal[below] * (1 - share) + whole.signal[below + 1] * share
    own = signal.shape[1]
    mixing = np.hstack([np.eye(own)[:, rng.permutation(own)], rng.normal(size=(own, leads))])
    mixing = mixing[:, -leads:] if own == 2 and rng.random() < 0.2 else mixing[:, :leads]
    kept = (whole.beats >= start) & (whole.beats < start + span)
    return Heart(signal @ mixing, fs, (whole.beats[kept] - start) / speed, whole.ventricular[kept])


def _bell(lags: np.ndarray, centre: float, width: float) -> np.ndarray:
    return np.exp(-0.5 * ((lags - centre) / width) ** 2)[:, None]


def _drawn_ectopic(rng: Rng, lags: np.ndarray, leads: int) -> np.ndarray:
    width, first = rng.uniform(0.02, 0.038), rng.choice([-1, 1], leads)
    qrs = _bell(lags, 0, width) - _bell(lags, 2.2 * width, width) * rng.uniform(-0.1, 0.7, leads)
    t_wave = _bell(lags, rng.uniform(0.16, 0.32), rng.uniform(0.045, 0.08))
    return first * (qrs - t_wave * rng.uniform(0.15, 0.6, leads))


def drawn(rng: Rng, seconds: float, fs: float, leads: int) -> Heart:
    """A sum of bells at 25 to 270 beats a minute: rates and shapes that the databases lack."""
    interval = log_uniform(rng, 0.22, 2.4)
    spread = rng.choice([0, 0.03, 0.2]) * rng.normal(size=int(2 * seconds / interval) + 4)
    beats = np.cumsum((interval * np.exp(spread)).clip(0.22)) - interval * rng.random()
    beats = beats[beats < seconds]
    heart = Heart(np.zeros((round(seconds * fs), leads)), fs, beats, np.zeros(len(beats), bool))
    lags, width, pace = (
        np.arange(-0.35, 0.6, 0.002),
        log_uniform(rng, 0.006, 0.022),
        min(interval, 1) ** 0.5,
    )
    wave = _bell(lags, 0, width) * rng.uniform(0.3, 1, leads)
    for centre, spread, largest in (
        (-2.5 * width, width, -0.25),
        (2.5 * width, width, -1),
        (-rng.uniform(0.14, 0.22) * pace, 0.024, 0.18),
        (rng.uniform(0.22, 0.34) * pace, rng.uniform(0.04, 0.07), rng.choice([0.5, -0.3])),
    ):
        wave += _bell(lags, centre, spread) * largest * rng.uniform(-0.2, 1, leads).clip(0)
    for beat in beats:
        heart.add(beat, lags, wave)
    return heart


def ectopic_beats(whole: Heart) -> np.ndarray:
    """[beats, 128, leads]: the ventricular beats that stand alone, 1 high and fading to 0."""
    intervals = np.diff(whole.beats, prepend=0, append=0)
    alone = whole.beats[whole.ventricular & (intervals[:-1] > 0.4) & (intervals[1:] > 0.62)][:200]
    places = (alone[:, None] + np.linspace(*_ECTOPIC_SECONDS, 128)) * whole.fs
    grid = np.arange(len(whole.signal))
    waves = np.stack([np.interp(places, grid, lead) for lead in whole.signal.T], axis=-1)
    waves -= np.linspace(waves[:, 0], waves[:, -1], 128, axis=1)
    waves *= np.minimum(8 * np.sin(np.linspace(0, np.pi, 128)) ** 2, 1)[:, None]
    return waves / (np.ptp(waves[:, :56], axis=1, keepdims=True) + 1e-3)


def _focus(rng: Rng, heart: Heart, bank: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Lags and wave of some patient's ventricular beat, up to five times this one's QRS."""
    lags, leads = np.linspace(*_ECTOPIC_SECONDS, 128), heart.signal.shape[1]
    patient = bank[int(rng.integers(len(bank)))]
    wave = patient[rng.choice(len(patient))][:, (np.arange(leads) + rng.integers(2)) % 2]
    wave = _drawn_ectopic(rng, lags, leads) if rng.random() < 0.15 else wave
    size = log_uniform(rng, 0.8, 4) * log_uniform(rng, 0.7, 1.3, leads) * rng.choice([-1, 1], leads)
    return lags * rng.uniform(0.9, 1.25), wave * size * heart.heights()


def add_ectopic_beats(rng: Rng, heart: Heart, bank: Sequence[np.ndarray]) -> None:
    """From a few to bigeminy; on the T wave or after it; interpolated or with a pause."""
    (lags, wave), coupling = _focus(rng, heart, bank), rng.uniform(0.26, 0.55)
    share, interpolated = rng.choice([0.04, 0.1, 0.3, 1]), rng.random() < 0.45
    for beat, following in zip(heart.beats[:-1], heart.beats[1:], strict=True):
        at = beat + coupling + rng.normal(0, 0.012)
        if beat in heart.beats and following > at + 0.12 and rng.random() < share:
            if not interpolated:
                heart.erase(following - 0.1, following + min(0.45, 0.6 * (following - beat)))
            if not interpolated or following > at + 0.3:
                heart.insert(at, lags, wave * rng.normal(1, 0.06))


def add_tachycardia(rng: Rng, heart: Heart, bank: Sequence[np.ndarray]) -> None:
    """A ventricular run at 120 to 250 a minute."""
    (lags, wave), interval = _focus(rng, heart, bank), rng.uniform(0.24, 0.5)
    start = rng.choice(heart.beats) + 0.4
    run = start + np.cumsum(
        rng.normal(interval, rng.uniform(0, 0.015), int(log_uniform(rng, 3, 150)))
    )
    heart.erase(start - 0.05, run[-1] + 0.2)
    lags = np.where(lags > 0.08, 0.08 + (lags - 0.08) * interval / 0.55, lags)  # QT shortens.
    for at in run[run < heart.time[-1] + interval] - interval:
        heart.insert(at + 0.05, lags, wave * rng.normal(1, 0.05))


def add_tall_waves(rng: Rng, heart: Heart) -> None:
    """T waves up to three times as tall as the QRS complex, or P waves half as tall."""
    lags, usual = np.arange(-0.35, 0.7, 0.004), np.median(np.diff(heart.beats))
    if rng.random() < 0.2:
        wave = (
            0.4
            * rng.uniform(0.3, 1)
            * _bell(lags, -rng.uniform(0.13, 0.22), rng.uniform(0.02, 0.03))
        )
    else:
        centre, width = min(rng.uniform(0.2, 0.4), 0.55 * usual), log_uniform(rng, 0.03, 0.065)
        rising = _bell(lags, centre, width * rng.uniform(1, 1.4))
        wave = np.where(lags[:, None] < centre, rising, _bell(lags, centre, width))
        wave *= min(rng.uniform(0.6, 3), 70 * width)
    size = heart.heights() * rng.choice([-1, 1, 1]) * rng.uniform(0.5, 1, heart.signal.shape[1])
    for beat in heart.beats[~heart.ventricular]:
        heart.add(beat + rng.normal(0, 0.004), lags, wave * size * rng.normal(1, 0.04))


def add_block(rng: Rng, heart: Heart) -> None:
    """P waves that are not conducted: here and there, or for up to 25 seconds on end."""
    beats, start = heart.beats, rng.choice(heart.beats)
    blocked = (beats > start) & (beats < start + log_uniform(rng, 2, 25))
    if rng.random() < 0.4:
        blocked = np.arange(len(beats)) % rng.integers(2, 6) == 1
    for beat, interval in zip(beats[:-1][blocked[:-1]], np.diff(beats)[blocked[:-1]], strict=True):
        heart.erase(beat - 0.09, beat + min(0.55, 0.75 * interval))


def add_atrial_waves(rng: Rng, heart: Heart) -> None:
    """The saw teeth of atrial flutter, or the uneven waves of coarse fibrillation."""
    time, leads = heart.time, heart.signal.shape[1]
    drift = np.cumsum(rng.normal(size=len(time))) * rng.choice([0, 3]) / np.sqrt(heart.fs)
    phase = 2 * np.pi * rng.uniform(3.5, 7) * time + drift
    teeth = sum(np.sin(k * phase) / k**1.5 for k in range(1, rng.integers(2, 6)))
    heart.signal += np.outer(teeth, heart.heights() * rng.uniform(-0.2, 0.2, leads))
