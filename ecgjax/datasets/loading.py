"""Joins the builds of one or more databases into a Dataset."""

import collections
import dataclasses
import hashlib
import logging
import math
from collections.abc import Iterator, Mapping

import numpy as np

from ecgjax.config.fields import Data, Preprocessing
from ecgjax.datasets import blocks, sources
from ecgjax.datasets.cache import Build, CorruptBuild
from ecgjax.datasets.catalogue import Database
from ecgjax.datasets.examples import Dataset, DiskArray, Examples
from ecgjax.dsp import pipeline
from ecgjax.errors import EcgjaxError

log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class _Member:
    database: Database
    records: list[sources.Source]
    fingerprint: str
    builds: list[Build]  # The records as they are, then their augmented copies.

    @property
    def used(self) -> list[sources.Source]:
        skipped = self.builds[0].summary["skipped"]
        return [record for record in self.records if record.name not in skipped]


def load(
    data: Data, preprocessing: Preprocessing, *, copies: int = 0, memory_mb: float = math.inf
) -> Dataset:
    """Builds what the cache lacks. Inputs of more than `memory_mb` stay on disk."""
    shapes = pipeline.input_shapes(preprocessing)
    reported = set()
    while True:
        try:
            members = [_member(name, data, preprocessing, copies) for name in data.databases]
            return _join(members, data, shapes, memory_mb)
        except CorruptBuild as error:
            if str(error) in reported:
                raise EcgjaxError(f"{error}, even when rebuilt. Check the disk.") from error
            reported.add(str(error))
            log.warning("%s; rebuilding it.", error)


def _member(name: str, data: Data, preprocessing: Preprocessing, copies: int) -> _Member:
    database, folder = sources.locate(name)
    records = sources.list_sources(database, folder, data)
    fingerprint = sources.fingerprint(records, data.annotator)
    cutters = (blocks.Cutter(database, data, preprocessing, copy) for copy in range(copies + 1))
    return _Member(
        database, records, fingerprint, [Build(c, records, fingerprint) for c in cutters]
    )


def _join(
    members: list[_Member], data: Data, shapes: Mapping[str, tuple[int, ...]], memory_mb: float
) -> Dataset:
    names = [member.database.name for member in members]
    classes = {blocks.class_names(member.database, data) for member in members}
    if len(classes) != 1 or len(set(names)) < len(names):
        raise EcgjaxError(f"data.databases {names} must be distinct, and share one set of classes.")
    used = [(member.database.name, record) for member in members for record in member.used]
    numbers = {(name, record.name): number for number, (name, record) in enumerate(used)}
    dropped = sum(
        (collections.Counter(member.builds[0].summary["dropped"]) for member in members),
        collections.Counter(),
    )
    return Dataset(
        name="+".join(names),
        classes=classes.pop(),
        records=tuple(f"{name}/{r.name}" if len(members) > 1 else r.name for name, r in used),
        patients=tuple(f"{name}/{record.patient}" for name, record in used),
        examples=_read(members, numbers, shapes, memory_mb),
        simulated=any(record.simulated for _, record in used),
        dropped=dict(dropped),
        notes=tuple(note for member in members for note in _notes(member)),
        fingerprint=hashlib.sha256("".join(m.fingerprint for m in members).encode()).hexdigest(),
    )


def _read(
    members: list[_Member],
    numbers: Mapping[tuple[str, str], int],
    shapes: Mapping[str, tuple[int, ...]],
    memory_mb: float,
) -> Examples:
    builds = [(member.database.name, build) for member in members for build in member.builds]
    size = sum(build.summary["examples"] for _, build in builds)
    fits = 4 * size * sum(map(math.prod, shapes.values())) <= memory_mb * 2**20
    store: dict[str, np.ndarray | DiskArray] = {
        name: np.empty((size, *shape), np.float32) if fits else DiskArray.empty(shape)
        for name, shape in shapes.items()
    }
    label, record, view = np.empty((3, size), np.int32)
    sample, start = np.empty(size, np.int64), 0
    for database, build in builds:
        for block in build.blocks():
            rows = slice(start, start := start + len(block["label"]))
            name = block["record"]
            record[rows] = numbers[database, name.decode() if isinstance(name, bytes) else name]
            label[rows], sample[rows], view[rows] = block["label"], block["sample"], block["view"]
            for key, array in store.items():
                array[rows] = block["inputs"][key]
    return Examples(store, np.arange(size), label, record, sample, view)


def _by_value(mapping: Mapping[str, str]) -> list[tuple[str, list[str]]]:
    """(value, its keys), the commonest value first."""
    groups = collections.defaultdict(list)
    for key, value in mapping.items():
        groups[value].append(key)
    return sorted(groups.items(), key=lambda group: -len(group[1]))


def _some(names: list[str]) -> str:
    return ", ".join(names[:6]) + (f" and {len(names) - 6} more" if len(names) > 6 else "")


def _notes(member: _Member) -> Iterator[str]:
    name, summary = member.database.name, member.builds[0].summary
    if groups := _by_value(summary["leads"]):
        others = "".join(f"; {leads} in {_some(records)}" for leads, records in groups[1:])
        yield f"Leads of {name}: {groups[0][0]}{others}."
    for reason, records in _by_value(summary["skipped"]):
        yield f"Left out of {name}, having {reason}: {_some(records)}."
    if member.database.note:
        yield member.database.note
