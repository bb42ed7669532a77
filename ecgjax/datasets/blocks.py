"""One record to blocks of labelled examples, with a count of every beat that is left out."""

import collections
import dataclasses
import functools
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ecgjax import records
from ecgjax.config.fields import Data, Preprocessing
from ecgjax.datasets.sources.catalogue import Database
from ecgjax.datasets.sources.finding import Source
from ecgjax.dsp import peaks as peak_rules
from ecgjax.dsp import pipeline
from ecgjax.errors import EcgjaxError, lookup
from ecgjax.qrs import detector
from ecgjax.synthesis import copies, scenes
from ecgjax.synthesis.recorded import Recorded

# "record", "view", "sample", "label" and "inputs".
Block = dict[str, Any]

_MATCH_SECONDS = 0.15
_TABLE_ROWS_PER_BLOCK = 4096
_VIEWS_A_SCENE = 1000


@dataclasses.dataclass
class Tally:
    dropped: collections.Counter[str] = dataclasses.field(default_factory=collections.Counter)
    leads: dict[str, str] = dataclasses.field(default_factory=dict)  # Record -> leads read.
    skipped: dict[str, str] = dataclasses.field(default_factory=dict)  # Record -> why.
    warnings: list[str] = dataclasses.field(default_factory=list)  # The readers'.

    def drop(self, reason: str, count: int) -> None:
        if count:
            self.dropped[reason] += int(count)


def checksum(block: Block, running: int) -> int:
    """Adds a block to a running CRC, by which a damaged cache is noticed."""
    inputs = (block["inputs"][name] for name in sorted(block["inputs"]))
    for array in (block["sample"], block["label"], *inputs):
        running = zlib.crc32(np.ascontiguousarray(array).data, running)
    return running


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


@dataclasses.dataclass(frozen=True)
class Cutter:
    """Copy 0 is the record as it is; higher ones are augmented, for training only."""

    database: Database
    data: Data
    preprocessing: Preprocessing
    copy: int = 0
    material: Recorded | None = None  # With it, a copy is made of scenes.

    @functools.cached_property
    def _cuts_strips(self) -> bool:
        return bool(pipeline.strip_seconds(self.preprocessing))

    def blocks(self, source: Source, tally: Tally) -> Iterator[Block]:
        if self.database.tables:
            yield from self._table_blocks(source)
            return
        classes = self.database.classes
        if classes and not isinstance(source.label, tuple) and source.label not in classes:
            tally.skipped[source.name] = "no label"
            return
        try:
            recording = self._open(source)
        except records.MissingLead:
            tally.skipped[source.name] = f"no lead {' and '.join(self.preprocessing.leads)}"
            return
        tally.leads[source.name] = "+".join(recording.leads)
        tally.warnings += getattr(recording, "warnings", ())
        if source.label is None:
            peaks, labels = self._annotated_beats(source, recording, tally)
        else:
            peaks = self._unannotated_places(recording)
            index = classes.index(source.label) if isinstance(source.label, str) else 0
            labels = np.full(len(peaks), index)
        if self.copy:
            yield from self._copied(source, recording, peaks, labels, tally)
            return
        for block in self._cut(source.name, recording, peaks, labels, tally):
            if isinstance(source.label, tuple):
                row = np.array([name in source.label for name in classes], np.int32)
                block["label"] = np.tile(row, (len(block["label"]), 1))
            yield block

    def _copied(
        self,
        source: Source,
        recording: records.Recording,
        peaks: np.ndarray,
        labels: np.ndarray,
        tally: Tally,
    ) -> Iterator[Block]:
        if len(recording.leads) > 1 or source.label is not None:
            raise EcgjaxError(
                "augment.record_copies is for one lead of records with annotated beats."
            )
        classes = class_names(self.database, self.data)
        record = (source.name, source.path, recording, peaks, labels, classes, self.copy)
        if self.material:
            made = scenes.of_record(*record, self.material)
        else:
            made = iter([copies.augmented(*record, self.preprocessing.fs)])
        for number, scene in enumerate(made):
            # A view of its own keeps a sequence of beats from running on into the next scene.
            view = -self.copy - number * _VIEWS_A_SCENE
            yield from (block | {"view": view} for block in self._cut(source.name, *scene, tally))

    def _open(self, source: Source) -> records.Recording:
        leads, fs = self.preprocessing.leads, self.data.fs or None
        try:
            return records.open_recording(source.path, leads=leads, fs=fs)
        except EcgjaxError as error:  # The readers name the flags of `annotate`.
            message = str(error).replace("--fs", "--config.data.fs")
            raise type(error)(message.replace("--lead", "--config.preprocess.leads")) from None

    def _cut(
        self,
        name: str,
        recording: records.Recording,
        peaks: np.ndarray,
        labels: np.ndarray,
        tally: Tally,
    ) -> Iterator[Block]:
        """Beats labelled -1 make no example, but still count in their neighbours' intervals."""
        order = np.arange(len(peaks))
        trimmed = np.minimum(order, order[::-1]) < self.data.trim_beats
        if self._cuts_strips and self.database.classes:
            trimmed[:] = False  # A recording's one strip is no beat to trim.
        tally.drop("at a record's ends (data.trim_beats)", (trimmed & (labels >= 0)).sum())
        keep = (labels >= 0) & ~trimmed
        if not keep.any():
            tally.skipped[name] = "no labelled beats"
            return
        inside = np.minimum(peaks, recording.length - 1)
        for view, leads in enumerate(pipeline.views(recording, self.preprocessing)):
            for span, inputs in pipeline.model_inputs(leads, inside, self.preprocessing):
                kept = keep[span]
                if kept.any():
                    yield {
                        "record": name,
                        "view": view,
                        "sample": peaks[span][kept].astype(np.int64),
                        "label": labels[span][kept].astype(np.int32),
                        "inputs": {key: array[kept] for key, array in inputs.items()},
                    }

    def _detect(self, recording: records.Recording) -> np.ndarray:
        use_rule = self.data.peaks == "local_maxima"
        return peak_rules.local_maxima(recording) if use_rule else detector.detect_qrs(recording)

    def _unannotated_places(self, recording: records.Recording) -> np.ndarray:
        """A labelled record is one strip, or else all the beats that can be found in it."""
        return np.zeros(1, np.int64) if self._cuts_strips else self._detect(recording)

    def _annotated_beats(
        self, source: Source, recording: records.Recording, tally: Tally
    ) -> tuple[np.ndarray, np.ndarray]:
        found = records.read_beats(source.path, self.data.annotator, recording.fs)
        tally.warnings += found.warnings
        labels = found.classes(class_map(self.data))
        is_beat = (labels >= 0) | np.isin(found.symbols, list(records.BEAT_SYMBOLS))
        peaks, labels = found.samples[is_beat], labels[is_beat]
        for reason, unfit in (
            # A beat may be marked on the very end, one past the last sample; SVDB's 860 has one.
            ("outside the signal", lambda p: (p < 0) | (p > recording.length)),
            ("annotated twice", lambda p: np.diff(p, prepend=-1) == 0),
            (
                "in a gap of the signal",
                lambda p: _in_gap(recording, p.clip(max=recording.length - 1)),
            ),
        ):
            bad = unfit(peaks)
            tally.drop(reason, bad.sum())
            peaks, labels = peaks[~bad], labels[~bad]
        tally.drop("of a type outside data.classes", (labels < 0).sum())
        if self.data.peaks == "annotations":
            return peaks, labels
        detected = self._detect(recording)
        partner = peak_rules.pair(detected, peaks, _MATCH_SECONDS * recording.fs)
        matched = np.append(labels, -1)[partner]
        tally.drop("not found by the peak detector", (labels >= 0).sum() - (matched >= 0).sum())
        return detected, matched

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
            yield {
                "record": source.name,
                "view": 0,
                "sample": rows,
                "label": labels[rows].astype(np.int32),
                "inputs": {"signal": beats[rows, :, None]},
            }


def _in_gap(recording: records.Recording, peaks: np.ndarray, step: int = 2**20) -> np.ndarray:
    missing = np.zeros(len(peaks), bool)
    for start in range(0, recording.length, step):
        signal = recording.read(start, min(start + step, recording.length))
        inside = slice(*np.searchsorted(peaks, (start, start + step)))
        missing[inside] = np.isnan(signal[peaks[inside] - start]).any(axis=1)
    return missing
