"""A built dataset: a row for each example, with the inputs in memory or on disk."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from ecgjax.datasets.lazy import Array
from ecgjax.records import Recording

UNKNOWN_PATIENT = "unknown"


@dataclasses.dataclass(frozen=True)
class Examples:
    """The beats of one record and view are adjacent, in time order. `take` copies no inputs."""

    store: Mapping[str, Array]
    row: np.ndarray  # Where each example's inputs are in `store`.
    label: np.ndarray  # int32 class indices [n] or 0/1 [n, classes], or float32 numbers [n].
    record: np.ndarray  # An index into `Dataset.records`.
    sample: np.ndarray  # At the source record's own sampling rate.
    view: np.ndarray  # 0, 1, ... for leads that vote; -1, -2, ... for augmented copies.

    def __len__(self) -> int:
        return len(self.row)

    def take(self, chosen: np.ndarray) -> "Examples":
        columns = (self.row, self.label, self.record, self.sample, self.view)
        return Examples(self.store, *(column[chosen] for column in columns))

    def inputs(self, chosen: np.ndarray | slice = slice(None)) -> dict[str, np.ndarray]:
        return {name: array[self.row[chosen]] for name, array in self.store.items()}

    @property
    def input_shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of one example of each input."""
        return {name: array.shape[1:] for name, array in self.store.items()}

    @property
    def input_bytes(self) -> int:
        return len(self) * sum(4 * math.prod(shape) for shape in self.input_shapes.values())

    def runs(self) -> np.ndarray:
        """A number for each example, shared by the beats of one record and view."""
        changes = (np.diff(self.record) != 0) | (np.diff(self.view) != 0)
        return np.concatenate([[0], np.cumsum(changes)]).astype(np.int32)

    def beats(self) -> tuple[np.ndarray, np.ndarray]:
        """The first example of each distinct beat, and each example's index among those."""
        identity = self.record.astype(np.int64) << 40 | self.sample
        _, first, inverse = np.unique(identity, return_index=True, return_inverse=True)
        return first, inverse

    def strata(self) -> np.ndarray:
        """One class an example, to stratify or balance by: of several labels, the rarest."""
        if self.label.dtype.kind == "f":
            return np.zeros(len(self), np.int32)
        if self.label.ndim == 1:
            return self.label
        rarity = np.where(self.label, self.label.sum(0), np.inf)
        return np.where(self.label.any(1), rarity.argmin(1), self.label.shape[1])

    @classmethod
    def from_arrays(cls, inputs: Mapping[str, np.ndarray], label: np.ndarray) -> "Examples":
        """Examples with no source record, taken as consecutive beats of one."""
        order, zeros = np.arange(len(label)), np.zeros(len(label), np.int32)
        return cls(inputs, order, label.astype(np.int32), zeros, order, zeros)


@dataclasses.dataclass(frozen=True)
class Dataset:
    name: str
    classes: tuple[str, ...]
    records: tuple[str, ...]
    patients: tuple[str, ...]  # One a record, with the database's name in front.
    examples: Examples
    simulated: bool = False
    dropped: Mapping[str, int] = dataclasses.field(default_factory=dict)
    notes: tuple[str, ...] = ()
    fingerprint: str = ""  # Of the source files.
    is_arrays: bool = False  # The user's own examples, which no preprocessing has touched.
    fs: float | None = None  # The examples' rate, unless they are arrays that state none.
    paths: tuple[Path, ...] = ()  # One a record; none for arrays and tables of cut beats.
    source_fs: float = 0.0  # `data.fs`, for those of the files that state no rate.
    # Record -> patient, for records that gave no example. They keep their places in the folds.
    left_out: Mapping[str, str] = dataclasses.field(default_factory=dict)
    official_folds: tuple[int, ...] = ()  # One a record, from 1, where the database has them.
    # One a record, alike for two records of one signal. Empty for a flat or absent signal.
    digests: tuple[str, ...] = ()
    row_digests: np.ndarray | None = None  # The same for arrays: uint64 by `Examples.row`, or 0.
    source_sample: np.ndarray | None = None  # The arrays' own "sample", by `Examples.row`.
    patient_from: tuple[str, ...] = ()  # One a record, as in `Source`.
    amplitude: float = math.nan  # What a beat typically spans before preprocessing, in mV.
    # A record's number -> how to open it, if its one strip holds only its start.
    longer: Mapping[int, Callable[[], Recording]] = dataclasses.field(default_factory=dict)

    @property
    def multi_label(self) -> bool:
        return self.examples.label.ndim == 2 and bool(self.classes)

    @property
    def input_shapes(self) -> dict[str, tuple[int, ...]]:
        return self.examples.input_shapes

    def qualified(self, record: str) -> str:
        """A record's name with its database's in front, which it has already in a joined set."""
        return record if "+" in self.name and "/" in self.records[0] else f"{self.name}/{record}"

    def patient_of(self, examples: Examples) -> np.ndarray:
        """A number for each example, shared by the examples of one patient."""
        return np.unique(self.patients, return_inverse=True)[1][examples.record]

    def patients_in(self, examples: Examples) -> set[str]:
        return {self.patients[record] for record in np.unique(examples.record)}

    def records_in(self, examples: Examples) -> list[str]:
        return [self.records[record] for record in np.unique(examples.record)]

    def class_counts(self, examples: Examples) -> np.ndarray:
        if examples.label.ndim == 2:
            return examples.label.sum(0)
        return np.bincount(examples.strata(), minlength=len(self.classes))
