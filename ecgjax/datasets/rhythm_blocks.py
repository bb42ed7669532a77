"""One record to blocks of beats or strips that are labelled with the rhythm they lie in."""

import dataclasses
import functools
import zlib
from collections.abc import Iterator

import numpy as np

from ecgjax import records
from ecgjax.config.fields import Data
from ecgjax.datasets import rhythm_labels
from ecgjax.datasets.blocks import Block, Cutter, Tally
from ecgjax.datasets.sources.finding import Source
from ecgjax.dsp import peaks, pipeline
from ecgjax.errors import EcgjaxError
from ecgjax.qrs import detector
from ecgjax.records.formats.wfdb.header import read_header
from ecgjax.records.opening import open_every_lead
from ecgjax.synthesis import rhythm_copies
from ecgjax.synthesis.recorded import Recorded

_PUREST_SHARE = 0.75  # Of a strip, that one class must cover.


def can_copy(source: Source, data: Data) -> bool:
    """Of rhythm data, records that are labelled as a whole or have no signal get no copies."""
    return not data.rhythms or (source.label is None and _has_signal(source))


def _has_signal(source: Source) -> bool:
    return not (others := records.source_files(source.path)[1:]) or any(f.exists() for f in others)


@dataclasses.dataclass(frozen=True)
class _Marked:
    """A recording, its annotated beats, and the class that holds from each of `changes` on."""

    recording: records.Recording
    beats: np.ndarray
    changes: np.ndarray
    classes: np.ndarray

    def class_at(self, samples: np.ndarray) -> np.ndarray:
        return self.classes[np.searchsorted(self.changes, samples, "right") - 1]


class RhythmCutter(Cutter):
    """A record of beat times without its signal files is read as a blank lead."""

    @functools.cached_property
    def _strip_seconds(self) -> float | None:
        return pipeline.strip_seconds(self.preprocessing)

    def blocks(self, source: Source, tally: Tally) -> Iterator[Block]:
        has_signal = _has_signal(source)
        if self._strip_seconds and not has_signal:
            tally.skipped[source.name] = "no signal"
            return
        try:
            marked = self._copy_of(source) if self.copy else self._marked(source, has_signal)
        except records.MissingLead:
            tally.skipped[source.name] = f"no lead {' and '.join(self.preprocessing.leads)}"
            return
        recording = marked.recording
        tally.leads[source.name] = "+".join(recording.leads)
        tally.warnings += recording.warnings
        places, labels = self._strips(marked) if self._strip_seconds else self._beats(marked)
        tally.drop("of a rhythm outside data.rhythms, or of several", (labels < 0).sum())
        if (labels < 0).all():
            tally.skipped[source.name] = "none of the rhythms"
            return
        for view, leads in enumerate(pipeline.views(recording, self.preprocessing)):
            for span, inputs in pipeline.model_inputs(leads, places, self.preprocessing):
                if (kept := labels[span] >= 0).any():
                    yield {
                        "record": source.name,
                        "view": -self.copy or view,
                        "sample": places[span][kept].astype(np.int64),
                        "label": labels[span][kept].astype(np.int32),
                        "inputs": {key: array[kept] for key, array in inputs.items()},
                    }

    def _marked(self, source: Source, has_signal: bool) -> _Marked:
        leads = self.preprocessing.leads
        recording = self._open(source) if has_signal else _blank(source, len(leads))
        if source.label is not None:
            names = [source.label] if isinstance(source.label, str) else source.label
            whole = np.array([rhythm_labels.class_of(names, self.data.rhythms)])
            return _Marked(recording, np.zeros(0, np.int64), np.zeros(1, np.int64), whole)
        found = records.read_beats(source.path, self.data.annotator, recording.fs)
        beats = found.beats
        if not len(beats) and records.annotation_file(source.path, "qrs"):  # As in afdb.
            beats = records.read_beats(source.path, "qrs", recording.fs).beats
        if has_signal and self.data.peaks != "annotations":
            beats = beats[:0]
        return _Marked(recording, beats, *rhythm_labels.timeline(found, self.data.rhythms))

    def _beats(self, marked: _Marked) -> tuple[np.ndarray, np.ndarray]:
        recording, beats = marked.recording, np.unique(marked.beats)
        beats = beats[(beats >= 0) & (beats < recording.length)]
        if not len(beats):
            use_rule = self.data.peaks == "local_maxima"
            beats = peaks.local_maxima(recording) if use_rule else detector.scan(recording).beats
        return beats, marked.class_at(beats)

    def _strips(self, marked: _Marked) -> tuple[np.ndarray, np.ndarray]:
        """Consecutive whole strips, or a padded one of a recording that is shorter."""
        length = marked.recording.length
        size = min(round((self._strip_seconds or 0) * marked.recording.fs), length)
        starts = np.arange(0, length - size + 1, size)
        within = marked.class_at(starts[:, None] + np.linspace(0, size - 1, 101))
        middle = np.sort(within)[:, 50]  # The commonest, if any has more than half.
        return starts, np.where((middle == within.T).mean(0) >= _PUREST_SHARE, middle, -1)

    def _copy_of(self, source: Source) -> _Marked:
        """Copy number `copy`, always the same, with its beats left to the detector."""
        if len(self.preprocessing.leads) > 1:
            raise EcgjaxError("augment.record_copies is for one lead.")
        original = open_every_lead(source.path, fs=self.data.fs or None)
        material = self.material or Recorded({}, self.preprocessing.fs)
        found = records.read_beats(source.path, self.data.annotator, original.fs)
        found = found.at_rate(material.fs)
        recording, rhythms = rhythm_copies.of_record(
            np.random.default_rng([zlib.crc32(source.name.encode()), self.copy]),
            original,
            found,
            rhythm_labels.timeline(found, self.data.rhythms),
            lambda name: rhythm_labels.class_of([name], self.data.rhythms),
            material,
        )
        changes = np.flatnonzero(np.diff(rhythms, prepend=-2))
        return _Marked(recording, np.zeros(0, np.int64), changes, rhythms[changes])


def _blank(source: Source, leads: int) -> records.Recording:
    header = read_header(source.path)
    nothing = np.broadcast_to(np.float32(0), (header.frames or 1, leads))
    return records.from_array(nothing, header.frame_rate, leads=["none (beat times only)"] * leads)
