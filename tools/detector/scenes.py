"""Spoiled ECGs whose beats are known, and the labels of the peaks that are found in them."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from benchmarks.accuracy import qrs as benchmark
from ecgjax import records
from ecgjax.qrs import perceptron
from ecgjax.qrs.events import nearest
from tools.detector import faults, hearts
from tools.detector.hearts import Heart, Rng, log_uniform

_TOLERANCE_SECONDS = 0.13
LEFT_OUT = -1


@dataclasses.dataclass(frozen=True)
class Material:
    """All that training sees: no record or noise that `benchmarks.accuracy.qrs` holds out."""

    holter: list[Heart]
    resting: list[Heart]
    ectopic: list[np.ndarray]
    noise: dict[str, np.ndarray]


class Scene(NamedTuple):
    recording: records.Recording
    beats: np.ndarray
    classes: np.ndarray


def material(without: Sequence[str] = ()) -> Material:
    paths = [p for name in ("mitdb", "svdb") for p in benchmark.paths(name, held_out=False)]
    holter = [part for p in paths if p.stem not in without for part in hearts.read(p, "atr", 2)]
    resting = [x for p in benchmark.paths("ludb", held_out=False) for x in hearts.read(p, "ii", 12)]
    return Material(
        [part for part in holter if len(part.beats) > 100],
        resting,
        [beats for beats in map(hearts.ectopic_beats, holter) if len(beats) > 3],
        {kind: benchmark.recorded_noise(kind, held_out=False) for kind in ("em", "ma", "bw")},
    )


def _heart(rng: Rng, material: Material, leads: int) -> Heart:
    fs, seconds = (
        rng.choice([100, 128, 200, 250, 300, 360], p=[0.05, 0.3, 0.1, 0.25, 0.1, 0.2]),
        rng.choice([10, 30, 80]),
    )
    source = rng.random()
    if source < 0.1:
        heart = hearts.drawn(rng, seconds, fs, leads)
    else:
        wholes = material.resting if source < 0.35 else material.holter
        heart = hearts.excerpt(rng, wholes[rng.integers(len(wholes))], seconds, fs, leads)
    for chance, change in (
        (0.2, lambda: hearts.add_tall_waves(rng, heart)),
        (0.1, lambda: hearts.add_block(rng, heart)),
        (0.05, lambda: hearts.add_atrial_waves(rng, heart)),
        (0.25, lambda: hearts.add_ectopic_beats(rng, heart, material.ectopic)),
        (0.07, lambda: hearts.add_tachycardia(rng, heart, material.ectopic)),
    ):
        if len(heart.beats) > 3 and rng.random() < chance:
            change()
    return heart if len(heart.beats) > 1 else _heart(rng, material, leads)


def _gain(rng: Rng, time: np.ndarray) -> np.ndarray:
    """Mostly 1, but an electrode or a posture may change."""
    changed = faults.stretch(rng, time, 3, 60) * (rng.random() < 0.15)
    return log_uniform(rng, 0.15, 4) ** scipy.ndimage.uniform_filter1d(1.0 * changed, 100)


def _disturbance(heart: Heart, added: np.ndarray) -> np.ndarray:
    """[beats, leads]: the height below which a beat is spoiled by what was `added` around it."""
    slow = scipy.ndimage.uniform_filter1d(np.nan_to_num(added), round(heart.fs / 45), axis=0)
    near = heart.around(slow, 0.15, 0.25)
    jolt = np.ptp(near - np.linspace(near[:, 0], near[:, -1], near.shape[1], axis=1), axis=1)
    return np.maximum(jolt / 1.4, np.ptp(heart.around(slow, 0.3, 0.35), axis=1) / 2.2)


def scene(rng: Rng, material: Material, leads: int) -> Scene:
    """Each lead has its own noise and failures; artefacts may strike one lead or all."""
    heart = _heart(rng, material, leads)
    time = heart.time
    clean = (heart.signal - np.median(heart.signal, axis=0)) / heart.heights()
    added = faults.artefacts(rng, time)[:, None] if rng.random() < 0.2 else np.zeros((len(time), 1))
    added = added * log_uniform(rng, 0.5, 1.5, leads)
    noisy = rng.random() < 0.8
    for own, extra in zip(clean.T, added.T, strict=True):
        own *= _gain(rng, time)
        extra += faults.noise(rng, time, material.noise) if noisy else 0
        extra += faults.artefacts(rng, time) if rng.random() < 0.15 else 0
        if rng.random() < (0.2 if leads > 1 else 0.12):
            lost = faults.stretch(rng, time, 0.3, 400)
            other = faults.no_ecg(rng, time, heart.beats, material.noise["em"])[lost]
            own[lost], extra[lost] = 0, (other, other, other, np.nan, rng.normal())[rng.integers(5)]
    signal = clean + added
    if rng.random() < 0.05:
        signal = signal.clip(-rng.uniform(0.7, 3), rng.uniform(0.7, 3))

    height = np.ptp(heart.around(clean, 0.08, 0.08), axis=1)
    classes = np.where(heart.ventricular, perceptron.VENTRICULAR, perceptron.BEAT)
    classes[(_disturbance(heart, added) > height).all(axis=1)] = perceptron.SPOILED
    shown = (height > 0).any(axis=1)
    return Scene(records.from_array(signal, heart.fs), heart.beats[shown], classes[shown])


def labels(scene: Scene, times: np.ndarray) -> np.ndarray:
    """The peak nearest a beat takes its class. Any other that is as near as a match is left out."""
    found = np.where(
        nearest(times, scene.beats, _TOLERANCE_SECONDS) < 0, perceptron.NO_BEAT, LEFT_OUT
    )
    peak = nearest(scene.beats, times, _TOLERANCE_SECONDS)
    found[peak[peak >= 0]] = scene.classes[peak >= 0]
    return found
