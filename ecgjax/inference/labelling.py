"""Applies a model to a raw recording, a chunk at a time."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from ecgjax.dsp import pipeline, qrs
from ecgjax.dsp.quality import Stretch
from ecgjax.errors import EcgjaxError
from ecgjax.inference.saved_model import SavedModel
from ecgjax.records import Recording

SHORTEST_SECONDS = 3.0
_SHORTEST_LAST_STRIP_SECONDS = 9.0  # The shortest recording of CinC 2017.


@dataclasses.dataclass(frozen=True)
class Labelling:
    """A row for each beat or, from a rhythm model, for each window of `window_seconds`.

    `chosen` is [rows, classes], true for each class that a row is given.
    """

    samples: np.ndarray
    probabilities: np.ndarray
    chosen: np.ndarray
    classes: tuple[str, ...]
    beats: np.ndarray
    unreadable: list[Stretch]
    window_seconds: float | None

    @property
    def labels(self) -> np.ndarray:
        """A row's class or, where it may have several, all of them joined by "|"."""
        names = np.array(self.classes)
        if (self.chosen.sum(1) == 1).all():
            return names[self.chosen.argmax(1)]
        return np.array(["|".join(names[row]) for row in self.chosen])


def label(recording: Recording, model: SavedModel, beats: np.ndarray | None = None) -> Labelling:
    """Detects the beats, unless they are given, and classifies them."""
    seconds = recording.length / recording.fs
    if seconds < SHORTEST_SECONDS:
        raise EcgjaxError(
            f"{recording.name} lasts {seconds:.2g} s at {recording.fs:g} Hz; labelling needs "
            f"{SHORTEST_SECONDS:g} s or more."
        )
    detected, unreadable = qrs.scan(recording)
    beats = detected if beats is None else _readable(beats, recording.length, unreadable)
    if len(beats) < 2:
        reasons = " and ".join(sorted({stretch.reason for stretch in unreadable}))
        raise EcgjaxError(
            f"No heartbeats were found in lead {recording.leads[0]} of {recording.name}"
            f"{f' (it shows: {reasons})' if reasons else ''}. Check --lead and --fs."
        )
    window = pipeline.strip_seconds(model.preprocessing)
    samples = _window_starts(recording, window, beats) if window else beats
    votes = [
        np.concatenate(list(_probabilities(view, samples, model)))
        for view in pipeline.views(recording, model.preprocessing)
    ]
    probabilities = model.combine_leads(votes)
    decided = model.decide(probabilities)
    chosen = decided > 0 if model.multi_label else np.eye(len(model.classes), dtype=bool)[decided]
    return Labelling(samples, probabilities, chosen, model.classes, beats, unreadable, window)


def _readable(beats: np.ndarray, length: int, unreadable: list[Stretch]) -> np.ndarray:
    """Given beats stand even in noise, but there is nothing to classify in a gap or a flat line."""
    beats = np.unique(beats[(beats >= 0) & (beats <= length)].clip(max=length - 1))
    blank = np.ravel([(s.start, s.stop) for s in unreadable if s.reason != "noise"])
    return beats[np.searchsorted(blank, beats, side="right") % 2 == 0]


def _window_starts(recording: Recording, seconds: float, beats: np.ndarray) -> np.ndarray:
    """Consecutive windows, less those with no beat in them and a last one too short to judge."""
    size = round(seconds * recording.fs)
    last = max(recording.length - _SHORTEST_LAST_STRIP_SECONDS * recording.fs, beats[0])
    starts = np.unique(beats // size) * size
    return starts[starts <= last]


def _probabilities(
    recording: Recording, samples: np.ndarray, model: SavedModel
) -> Iterator[np.ndarray]:
    """Holds each chunk's last beats back until the next chunk has given them their context."""
    context = model.network.context
    carried: pipeline.Inputs = {}
    done = 0
    for span, block in pipeline.model_inputs(recording, samples, model.preprocessing):
        inputs = {name: np.concatenate([carried.get(name, x[:0]), x]) for name, x in block.items()}
        first = span.stop - len(inputs["signal"])
        ready = span.stop if span.stop == len(samples) else max(span.stop - context, done)
        yield model.predict(**inputs)[done - first : ready - first]
        done = ready
        carried = {name: x[max(done - context - first, 0) :] for name, x in inputs.items()}
