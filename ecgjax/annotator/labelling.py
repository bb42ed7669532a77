"""Applies a model to a raw recording, a chunk at a time."""

import dataclasses
import functools

import numpy as np

from ecgjax.annotator import lead_fusion
from ecgjax.dsp import pipeline
from ecgjax.errors import EcgjaxError
from ecgjax.inference.saved_model import SavedModel
from ecgjax.qrs import detector
from ecgjax.qrs.quality import Stretch
from ecgjax.records import Recording
from ecgjax.system import threads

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
    """Detects the beats, unless they are given, and classifies them. There may be none."""
    seconds = recording.length / recording.fs
    if seconds < SHORTEST_SECONDS:
        raise EcgjaxError(
            f"{recording.name} lasts {seconds:.2g} s at {recording.fs:g} Hz; labelling needs "
            f"{SHORTEST_SECONDS:g} s or more."
        )
    scan = detector.scan(recording) if beats is None else _scan_at(recording, beats)
    window = pipeline.strip_seconds(model.preprocessing)
    samples = scan.beats
    classify = functools.partial(_probabilities, model)
    if not len(samples):
        probabilities = np.zeros((0, len(model.classes)), np.float32)
    elif model.any_leads:
        probabilities = lead_fusion.fused(recording, samples, scan.quality, classify)
        if "Q" in model.classes:
            probabilities[scan.doubtful] = np.array(model.classes) == "Q"
    else:
        samples = _window_starts(recording, window, samples) if window else samples
        views = pipeline.views(recording, model.preprocessing)
        probabilities = model.combine_leads([classify(view, samples) for view in views])
    decided = model.decide(probabilities)
    chosen = decided > 0 if model.multi_label else np.eye(len(model.classes), dtype=bool)[decided]
    return Labelling(
        samples, probabilities, chosen, model.classes, scan.beats, scan.unreadable, window
    )


def _scan_at(recording: Recording, beats: np.ndarray) -> detector.Scan:
    """Given beats stand even in noise, but there is nothing to classify in a gap or a flat line."""
    length = recording.length
    scan = detector.scan(
        recording, np.unique(beats[(beats >= 0) & (beats <= length)].clip(max=length - 1))
    )
    blank = np.ravel([(s.start, s.stop) for s in scan.unreadable if s.reason != "noise"])
    kept = np.searchsorted(blank, scan.beats, side="right") % 2 == 0
    return dataclasses.replace(
        scan, beats=scan.beats[kept], quality=scan.quality[kept], doubtful=scan.doubtful[kept]
    )


def _window_starts(recording: Recording, seconds: float, beats: np.ndarray) -> np.ndarray:
    """Consecutive windows, less those with no beat in them and a last one too short to judge."""
    size = round(seconds * recording.fs)
    last = max(recording.length - _SHORTEST_LAST_STRIP_SECONDS * recording.fs, beats[0])
    starts = np.unique(beats // size) * size
    return starts[starts <= last]


def _probabilities(model: SavedModel, recording: Recording, samples: np.ndarray) -> np.ndarray:
    """Holds each chunk's last beats back until the next chunk has given them their context."""
    context = model.network.context
    carried: pipeline.Inputs = {}
    done, parts = 0, []
    blocks = pipeline.model_inputs(recording, samples, model.preprocessing)
    for span, block in threads.ahead(blocks):
        inputs = {name: np.concatenate([carried.get(name, x[:0]), x]) for name, x in block.items()}
        first = span.stop - len(inputs["signal"])
        ready = span.stop if span.stop == len(samples) else max(span.stop - context, done)
        parts.append(model.predict(**inputs)[done - first : ready - first])
        done = ready
        carried = {name: x[max(done - context - first, 0) :] for name, x in inputs.items()}
    return np.concatenate(parts)
