"""One record to blocks of examples, with a count of every beat that is left out.

An example has a *mark*, what the record's annotations say of it, and no label. So the same blocks
serve any classes: `marks.py` labels them when they are read.
"""

import collections
import dataclasses
import functools
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ecgjax import records
from ecgjax.config.fields import Data, Preprocessing
from ecgjax.datasets import inspection
from ecgjax.datasets.sources import reading
from ecgjax.datasets.sources.catalogue import Database
from ecgjax.datasets.sources.finding import Source
from ecgjax.dsp import peaks as peak_rules
from ecgjax.dsp import pipeline
from ecgjax.errors import EcgjaxError, blaming, lookup
from ecgjax.qrs import detector
from ecgjax.records.symbols import UNCLASSIFIED
from ecgjax.synthesis import copies, scenes
from ecgjax.synthesis.recorded import Recorded

# "view", "sample", "mark" and "inputs".
Block = dict[str, Any]

_MATCH_SECONDS = 0.15
_TABLE_ROWS_PER_BLOCK = 4096
_VIEWS_A_SCENE = 1000


@dataclasses.dataclass
class Tally:
    """What there is to say of one record."""

    leads: str = ""
    skipped: str = ""  # Why it gives no example.
    dropped: dict[str, int] = dataclasses.field(default_factory=dict)  # Beats, by the reason.
    missed: dict[str, int] = dataclasses.field(default_factory=dict)  # By the detector, by mark.
    warnings: list[str] = dataclasses.field(default_factory=list)  # The readers'.
    signal: inspection.Inspection = dataclasses.field(default_factory=inspection.Inspection)

    def remark(self, folder: Path | None = None) -> str:
        """As JSON, less what differs from each record to the next, and the name of its folder."""
        warnings = [text.replace(f"{folder}{os.sep}", "") for text in self.warnings]
        facts = vars(self) | {"warnings": warnings, "faults": self.signal.faults}
        return json.dumps({name: x for name, x in facts.items() if name != "signal"})


def class_map(data: Data) -> Mapping[str, str]:
    """Class -> its annotation symbols."""
    if isinstance(data.classes, str):
        return lookup("class map", data.classes, records.CLASS_MAPS)
    symbols = [symbol for members in data.classes.values() for symbol in members]
    if len(data.classes) < 2 or len(set(symbols)) < len(symbols):
        raise EcgjaxError("data.classes needs two classes or more, with no symbol in two of them.")
    return data.classes


def class_names(database: Database, data: Data) -> tuple[str, ...]:
    return database.classes or tuple(class_map(data))


def beat_classes(marks: Sequence[str], data: Data) -> np.ndarray:
    """A beat's mark is its symbol, or "?", a tab and the name that a table gives its class.

    >>> beat_classes(["A", "?\\tV", "?\\t", ""], Data()).tolist()
    [1, 2, -1, -1]
    """
    symbols, notes = (np.array([x.partition("\t")[i] for x in marks], str) for i in (0, 2))
    return records.Annotations(np.zeros(len(marks)), symbols, notes, None).classes(class_map(data))


@dataclasses.dataclass(frozen=True)
class Cutter:
    """Copy 0 is the record as it is. Higher ones are augmented, and have classes for marks."""

    database: Database
    data: Data
    preprocessing: Preprocessing
    copy: int = 0
    material: Recorded | None = None  # With it, a copy is made of scenes.

    @functools.cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return pipeline.input_shapes(self.preprocessing)

    @functools.cached_property
    def strip_seconds(self) -> float | None:
        return pipeline.strip_seconds(self.preprocessing)

    @functools.cached_property
    def _beat_symbols(self) -> list[str]:
        """Another symbol that is given a class becomes a beat, and alters its neighbours."""
        return sorted(records.BEAT_SYMBOLS.union(*class_map(self.data).values()))

    def settings(self) -> list[Any]:
        """All that decides the blocks, beside the records and the preprocessing."""
        data, database = self.data, self.database
        kind = type(self).__name__, bool(database.classes), bool(database.tables)
        read = [kind, reading.settings(data), data.annotator, data.peaks, self._beat_symbols]
        if not self.copy:
            return read
        material = self.material.fingerprint if self.material else ""
        return [*read, self.copy, material, list(class_map(data).items()), data.rhythms]

    def is_labelled(self, source: Source) -> bool:
        """False of a record that is to be labelled as a whole, and is not."""
        classes, label = self.database.classes, source.label
        is_whole = bool(classes) and not self.database.tables
        return not is_whole or isinstance(label, tuple) or label in classes

    def blocks(self, source: Source, tally: Tally) -> Iterator[Block]:
        with blaming(f"Preprocessing {source.path} failed"):
            try:
                for block in self._blocks(source, tally):
                    shapes = {name: x.shape for name, x in block["inputs"].items()}
                    if shapes != {k: (len(block["mark"]), *x) for k, x in self.shapes.items()}:
                        raise ValueError(f"it gave {shapes}, where one example is {self.shapes}")
                    yield block
            except records.MissingLead as error:
                tally.skipped = error.lack

    def _blocks(self, source: Source, tally: Tally) -> Iterator[Block]:
        if self.database.tables:
            yield from self._table_blocks(source)
            return
        is_whole = bool(self.database.classes)
        recording = self._open(source, tally, is_one_strip=is_whole)
        if is_whole:
            peaks = np.zeros(1, np.int64) if self.strip_seconds else self._detect(recording)
            marks = np.full(len(peaks), "")
        else:
            peaks, marks = self._annotated_beats(source, recording, tally)
        if self.copy:
            yield from self._copied(source, recording, peaks, marks)
        else:
            yield from self._cut(recording, peaks, marks)

    def _copied(
        self, source: Source, recording: records.Recording, peaks: np.ndarray, marks: np.ndarray
    ) -> Iterator[Block]:
        if len(recording.leads) > 1 or self.database.classes:
            raise EcgjaxError(
                "augment.record_copies is for one lead of records with annotated beats."
            )
        labels, classes = beat_classes(marks.tolist(), self.data), tuple(class_map(self.data))
        record = (source.name, source.path, recording, peaks, labels, classes, self.copy)
        if self.material:
            made = scenes.of_record(*record, self.material)
        else:
            made = iter([copies.augmented(*record, self.preprocessing.fs)])
        for number, (scene, places, labels) in enumerate(made):
            # A view of its own keeps a sequence of beats from running on into the next scene.
            view = -self.copy - number * _VIEWS_A_SCENE
            for block in self._cut(scene, places, labels.astype(int).astype(str)):
                yield block | {"view": view}

    def _open(self, source: Source, tally: Tally, *, is_one_strip: bool) -> records.Recording:
        recording = reading.open_source(source.path, self.data, self.preprocessing.leads)
        recording = inspection.held(recording)
        tally.leads, tally.warnings = "+".join(recording.leads), list(recording.warnings)
        tally.signal = inspection.inspect(recording, self.strip_seconds if is_one_strip else None)
        return recording

    def _cut(
        self, recording: records.Recording, peaks: np.ndarray, marks: np.ndarray
    ) -> Iterator[Block]:
        inside = np.minimum(peaks, recording.length - 1)
        views = pipeline.views(recording, self.preprocessing) if len(peaks) else []
        for view, leads in enumerate(views):
            for span, inputs in pipeline.model_inputs(leads, inside, self.preprocessing):
                mark = marks[span].tolist()
                yield {"view": view, "sample": peaks[span], "mark": mark, "inputs": inputs}

    def _detect(self, recording: records.Recording) -> np.ndarray:
        use_rule = self.data.peaks == "local_maxima"
        return peak_rules.local_maxima(recording) if use_rule else detector.detect_qrs(recording)

    def _annotated_beats(
        self, source: Source, recording: records.Recording, tally: Tally
    ) -> tuple[np.ndarray, np.ndarray]:
        found = records.read_beats(source.path, self.data.annotator, recording.fs)
        tally.warnings += found.warnings
        is_beat = np.isin(found.symbols, self._beat_symbols)
        named = zip(found.symbols[is_beat].tolist(), found.notes[is_beat].tolist(), strict=True)
        marks = np.array([f"{x}\t{note}" if x == UNCLASSIFIED else x for x, note in named], str)
        peaks = found.samples[is_beat]
        for reason, unfit in (
            # A beat may be marked on the very end, one past the last sample; SVDB's 860 has one.
            ("outside the signal", lambda p: (p < 0) | (p > recording.length)),
            ("annotated twice", lambda p: np.diff(p, prepend=-1) == 0),
            (
                "in a gap of the signal",
                lambda p: _in_gap(recording, p.clip(max=recording.length - 1)),
            ),
        ):
            if (bad := unfit(peaks)).any():
                tally.dropped[reason] = int(bad.sum())
                peaks, marks = peaks[~bad], marks[~bad]
        if self.data.peaks == "annotations":
            return peaks, marks
        detected = self._detect(recording)
        partner = peak_rules.pair(detected, peaks, _MATCH_SECONDS * recording.fs)
        tally.missed = collections.Counter(np.delete(marks, partner[partner >= 0]).tolist())
        return detected, np.append(marks, "")[partner]

    def _table_blocks(self, source: Source) -> Iterator[Block]:
        if self.preprocessing != Preprocessing():
            raise EcgjaxError(
                f"{self.database.name} holds beats that are already cut, so config.preprocess must "
                "stay at its defaults, as in cnn_focal.py."
            )
        beats, labels = records.read_beat_table(source.path)
        if labels.max() >= len(self.database.classes):
            raise EcgjaxError(f"{source.path} has the label {labels.max()}, which is no class.")
        for start in range(0, len(labels), _TABLE_ROWS_PER_BLOCK):
            rows = np.arange(start, min(start + _TABLE_ROWS_PER_BLOCK, len(labels)))
            mark, inputs = labels[rows].astype(str).tolist(), {"signal": beats[rows, :, None]}
            yield {"view": 0, "sample": rows, "mark": mark, "inputs": inputs}


def _in_gap(recording: records.Recording, peaks: np.ndarray, step: int = 2**20) -> np.ndarray:
    missing = np.zeros(len(peaks), bool)
    for start in range(0, recording.length, step):
        signal = recording.read(start, min(start + step, recording.length))
        inside = slice(*np.searchsorted(peaks, (start, start + step)))
        missing[inside] = np.isnan(signal[peaks[inside] - start]).any(axis=1)
    return missing
