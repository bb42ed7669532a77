"""Names a recording's episodes of AF, VF, VT, SVT and asystole, and mends its beats by them."""

import dataclasses
import math

import numpy as np

from ecgjax.annotator import rhythm_evidence, rhythm_rules
from ecgjax.annotator.labelling import Labelling
from ecgjax.annotator.rhythm_evidence import Evidence, Models
from ecgjax.qrs.envelope import inside, runs
from ecgjax.qrs.quality import Stretch
from ecgjax.records import Recording
from ecgjax.records.episodes import RHYTHMS, Episode

_TICKS_PER_SECOND = 20
_NONE = -1
_SHORTEST_SECONDS = {"AF": 3.0, "VF": 3.0, "VT": 0.6, "SVT": 0.6, "asystole": 3.0}
_NEAR_AN_END_SECONDS = 2.0


def name_rhythms(
    recording: Recording, labelling: Labelling, models: Models | None = None
) -> tuple[Labelling, list[Episode]]:
    """The mended labelling, and the episodes in order. No two overlap.

    VF has no beats, AF has no S beats, those of SVT are S and those of a sustained VT are V. What
    was taken for noise is readable where it turns out to be VF or asystole.
    """
    models = models or rhythm_evidence.shipped_models()
    evidence = rhythm_evidence.gather(recording, labelling.beats, models)
    return named_from(evidence, labelling, recording.fs, recording.length)


def named_from(
    evidence: Evidence, labelling: Labelling, fs: float, length: int
) -> tuple[Labelling, list[Episode]]:
    times, duration = labelling.beats / fs, length / fs
    has_labels = not labelling.window_seconds and len(times)
    labels = labelling.labels if has_labels else np.full(len(times), "Q")
    wide = rhythm_rules.sustained_wide_tachycardia(evidence, times, labels)
    af = rhythm_rules.atrial_fibrillation(rhythm_rules.pooled_af(evidence, times), times)
    af[af < _NEAR_AN_END_SECONDS] = 0  # The first beat comes a while after the start.
    af[af > duration - _NEAR_AN_END_SECONDS] = duration
    asystole = rhythm_rules.asystole(evidence, times, duration)
    follows_a_beat = np.diff(times.searchsorted(asystole[:, :1] + (-0.2, 0)))[:, 0] > 0
    blank = [(s.start / fs, s.stop / fs) for s in labelling.unreadable if s.reason != "noise"]
    noise = [(s.start / fs, s.stop / fs) for s in labelling.unreadable if s.reason == "noise"]
    episodes = _episodes(
        duration,
        ("SVT", rhythm_rules.supraventricular_tachycardia(times, labels)),
        ("AF", af),
        ("VT", rhythm_rules.ventricular_runs(times, labels)),
        ("VT", wide),
        (None, np.array(noise)),
        ("asystole", asystole),
        ("VF", rhythm_rules.ventricular_fibrillation(evidence, times)),
        # VF starts coarse, so ripples that directly follow a beat are the atria's.
        ("asystole", asystole[follows_a_beat]),
        (None, np.array(blank)),
    )

    def spans(*rhythms: str) -> np.ndarray:
        return np.array([e[1:] for e in episodes if e.rhythm in rhythms]).reshape(-1, 2)

    if has_labels:
        labelling = _relabelled(labelling, inside(times, spans("AF")), "S", "N")
        labelling = _relabelled(labelling, inside(times, spans("SVT")), "N", "S")
        in_wide = inside(times, wide) & inside(times, spans("VT"))
        labelling = _relabelled(labelling, in_wide, "NS", "V")
    labelling = _without_beats(labelling, inside(times, spans("VF")))
    read = np.rint(spans("VF", "asystole") * fs).astype(np.int64)
    return dataclasses.replace(labelling, unreadable=_less(labelling.unreadable, read)), episodes


def _episodes(duration: float, *layers: tuple[str | None, np.ndarray]) -> list[Episode]:
    """Each layer of spans covers those before it; None is for what cannot be read."""
    ticks = np.full(math.ceil(duration * _TICKS_PER_SECOND), _NONE, np.int8)
    for rhythm, spans in layers:
        for start, stop in np.rint(spans.clip(0) * _TICKS_PER_SECOND).astype(int):
            ticks[start:stop] = RHYTHMS.index(rhythm) if rhythm else _NONE
    episodes = [
        Episode(rhythm, start / _TICKS_PER_SECOND, min(stop / _TICKS_PER_SECOND, duration))
        for code, rhythm in enumerate(RHYTHMS)
        for start, stop in runs(
            ticks == code, _SHORTEST_SECONDS[rhythm] * _TICKS_PER_SECOND
        ).tolist()
    ]
    return sorted(episodes, key=lambda episode: episode.start_s)


def _relabelled(labelling: Labelling, beats: np.ndarray, old: str, new: str) -> Labelling:
    """At these beats, the class `new` gets the probability of each class in `old`."""
    classes = labelling.classes
    if not {*old, new} <= set(classes) or (labelling.chosen.sum(1) != 1).any():
        return labelling
    probabilities, chosen = labelling.probabilities.copy(), labelling.chosen.copy()
    for column in map(classes.index, old):
        probabilities[beats, classes.index(new)] += probabilities[beats, column]
        probabilities[beats, column] = 0
    chosen[beats] = np.eye(len(classes), dtype=bool)[probabilities[beats].argmax(1)]
    return dataclasses.replace(labelling, probabilities=probabilities.clip(max=1), chosen=chosen)


def _without_beats(labelling: Labelling, gone: np.ndarray) -> Labelling:
    rows = slice(None) if labelling.window_seconds else ~gone
    return dataclasses.replace(
        labelling,
        samples=labelling.samples[rows],
        probabilities=labelling.probabilities[rows],
        chosen=labelling.chosen[rows],
        beats=labelling.beats[~gone],
    )


def _less(unreadable: list[Stretch], read: np.ndarray) -> list[Stretch]:
    """The stretches of noise without the samples `read`, which are [n, 2] and in order."""
    pieces = []
    for start, stop, reason in unreadable:
        cuts = read[(read[:, 0] < stop) & (read[:, 1] > start) & (reason == "noise")]
        edges = [start, *cuts.ravel().tolist(), stop]
        pieces += [Stretch(a, b, reason) for a, b in zip(edges[::2], edges[1::2], strict=True)]
    return [piece for piece in pieces if piece.start < piece.stop]
