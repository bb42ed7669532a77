"""One record to blocks of beats or strips that are marked with the rhythms they lie in."""

import collections
import dataclasses
import json
import zlib
from collections.abc import Iterator, Sequence

import numpy as np

from ecgjax import records
from ecgjax.config.fields import Data
from ecgjax.datasets import rhythm_labels
from ecgjax.datasets.blocks import Block, Cutter, Tally
from ecgjax.datasets.sources import reading
from ecgjax.datasets.sources.finding import Source
from ecgjax.dsp import peaks
from ecgjax.errors import EcgjaxError
from ecgjax.qrs import detector
from ecgjax.records.formats.wfdb.header import read_header
from ecgjax.synthesis import rhythm_copies
from ecgjax.synthesis.recorded import Recorded

_PUREST_SHARE = 0.75  # Of a strip, that one class must cover.
_POINTS_A_STRIP = 101


def can_copy(source: Source, data: Data) -> bool:
    """Of rhythm data, records that are labelled as a whole or have no signal get no copies."""
    return not data.rhythms or (source.label is None and _has_signal(source))


def _has_signal(source: Source) -> bool:
    others = source.files[1:]
    return source.with_signal and (not others or any(file.exists() for file in others))


def class_of_mark(mark: str, rhythms: Sequence[str], *, is_copy: bool) -> int:
    """A mark counts the example's points in each rhythm, or for a copy in each class.

    >>> class_of_mark('{"AFIB": 50, "AFL": 30, "N": 21}', ["N", "AF=AF*"], is_copy=False)
    1
    """
    points: collections.Counter[int] = collections.Counter()
    for name, count in json.loads(mark).items():
        points[int(name) if is_copy else rhythm_labels.class_of([name], rhythms)] += count
    label, count = points.most_common(1)[0]
    return label if count >= _PUREST_SHARE * points.total() else -1


@dataclasses.dataclass(frozen=True)
class _Marked:
    """A recording, its annotated beats, and the rhythm that holds from each of `changes` on."""

    recording: records.Recording
    beats: np.ndarray
    changes: np.ndarray
    names: Sequence[str]

    def marks(self, points: np.ndarray) -> np.ndarray:
        """Of examples, from [examples, points] places in the recording."""
        names, numbers = np.unique(self.names, return_inverse=True)
        found = np.sort(numbers[np.searchsorted(self.changes, points, "right") - 1])
        distinct, which = np.unique(found, axis=0, return_inverse=True)
        marks = [json.dumps(collections.Counter(names[each].tolist())) for each in distinct]
        return np.array(marks, str)[which.ravel()]


class RhythmCutter(Cutter):
    """A record of beat times without its signal files is read as a blank lead."""

    def is_labelled(self, source: Source) -> bool:
        return True

    def _blocks(self, source: Source, tally: Tally) -> Iterator[Block]:
        if self.strip_seconds and not _has_signal(source):
            tally.skipped = "no signal"
            return
        marked = self._copy_of(source) if self.copy else self._marked(source, tally)
        points = self._strips(marked) if self.strip_seconds else self._beats(marked)[:, None]
        places = points[:, 0].astype(np.int64)
        for block in self._cut(marked.recording, places, marked.marks(points)):
            yield block | {"view": -self.copy or block["view"]}

    def _marked(self, source: Source, tally: Tally) -> _Marked:
        if has_signal := _has_signal(source):
            recording = self._open(source, tally, is_one_strip=False)
        else:
            recording = _blank(source, len(self.preprocessing.leads))
            tally.leads = "+".join(recording.leads)
        if source.label is not None:
            return _Marked(recording, np.zeros(0, np.int64), np.zeros(1, np.int64), [""])
        found = records.read_beats(source.path, self.data.annotator, recording.fs)
        beats = found.beats
        if not len(beats) and records.annotation_file(source.path, "qrs"):  # As in afdb.
            beats = records.read_beats(source.path, "qrs", recording.fs).beats
        if has_signal and self.data.peaks != "annotations":
            beats = beats[:0]
        return _Marked(recording, beats, *rhythm_labels.timeline(found))

    def _beats(self, marked: _Marked) -> np.ndarray:
        recording, beats = marked.recording, np.unique(marked.beats)
        beats = beats[(beats >= 0) & (beats < recording.length)]
        if len(beats):
            return beats
        use_rule = self.data.peaks == "local_maxima"
        return peaks.local_maxima(recording) if use_rule else detector.scan(recording).beats

    def _strips(self, marked: _Marked) -> np.ndarray:
        """Points along consecutive whole strips, or a padded one of a recording that is shorter."""
        length = marked.recording.length
        size = min(round((self.strip_seconds or 0) * marked.recording.fs), length)
        starts = np.arange(0, length - size + 1, size)
        return starts[:, None] + np.linspace(0, size - 1, _POINTS_A_STRIP)

    def _copy_of(self, source: Source) -> _Marked:
        """Copy number `copy`, always the same, with its beats left to the detector."""
        if len(self.preprocessing.leads) > 1:
            raise EcgjaxError("augment.record_copies is for one lead.")

        def class_of(name: str) -> int:
            return rhythm_labels.class_of([name], self.data.rhythms)

        original = reading.open_source(source.path, self.data)
        material = self.material or Recorded({}, self.preprocessing.fs)
        found = records.read_beats(source.path, self.data.annotator, original.fs)
        found = found.at_rate(material.fs)
        changes, names = rhythm_labels.timeline(found)
        recording, rhythms = rhythm_copies.of_record(
            np.random.default_rng([zlib.crc32(source.name.encode()), self.copy]),
            original,
            found,
            (changes, np.array([class_of(name) for name in names], np.int8)),
            class_of,
            material,
        )
        changes = np.flatnonzero(np.diff(rhythms, prepend=-2))
        classes = [str(int(each)) for each in rhythms[changes]]
        return _Marked(recording, np.zeros(0, np.int64), changes, classes)


def _blank(source: Source, leads: int) -> records.Recording:
    header = read_header(source.path)
    nothing = np.broadcast_to(np.float32(0), (header.frames or 1, leads))
    return records.from_array(nothing, header.frame_rate, leads=["none (beat times only)"] * leads)
