"""Joins the builds of one or more databases into a Dataset."""

import collections
import dataclasses
import hashlib
import logging
import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from ecgjax.config.fields import Data, Preprocessing
from ecgjax.datasets import blocks, materials, rhythm_blocks
from ecgjax.datasets.cache import Build, CorruptBuild
from ecgjax.datasets.examples import Dataset, DiskArray, Examples
from ecgjax.datasets.sources import finding
from ecgjax.datasets.sources.catalogue import DATABASES, Database
from ecgjax.dsp import pipeline
from ecgjax.errors import EcgjaxError

_MOST_WARNINGS = 5

log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class _Member:
    database: Database
    records: list[finding.Source]
    notes: tuple[str, ...]
    fingerprint: str
    builds: list[Build]  # The records as they are, then their augmented copies.

    def record_name(self, record: finding.Source, is_joined: bool) -> str:
        return f"{self.database.name}/{record.name}" if is_joined else record.name

    def patient(self, record: finding.Source) -> str:
        return f"{self.database.patients_from or self.database.name}/{record.patient}"

    def is_used(self, record: finding.Source) -> bool:
        return record.name not in self.builds[0].summary["skipped"]


def load(
    data: Data,
    preprocessing: Preprocessing,
    *,
    copies: int = 0,
    copy_with: Sequence[str] = (),
    to_copy: Callable[[Dataset], list[str]] = lambda dataset: list(dataset.records),
    memory_mb: float = math.inf,
) -> Dataset:
    """Builds what the cache lacks, and reads it.

    Args:
        data: The databases and their labels.
        preprocessing: How recordings become examples.
        copies: How many augmented copies to add of each record that `to_copy` names.
        copy_with: Databases whose recordings vary the copies.
        to_copy: Is shown the dataset without its inputs, and names records of it.
        memory_mb: Inputs larger than this stay on disk.

    Returns:
        The databases as one dataset.
    """
    shapes = pipeline.input_shapes(preprocessing)
    reported = set()
    while True:
        try:
            members = [_member(name, data, preprocessing) for name in data.databases]
            if copies:
                chosen = set(to_copy(_join(members, data, {}, memory_mb)))
                material = materials.gather(copy_with, preprocessing.fs)
                for member in members:
                    names = (member.record_name(r, len(members) > 1) for r in member.records)
                    records = [r for r, n in zip(member.records, names, strict=True) if n in chosen]
                    cutter = _cutter(data)(member.database, data, preprocessing, 0, material)
                    member.builds.extend(_copies(cutter, records, copies))
            dataset = _join(members, data, shapes, memory_mb)
            return dataclasses.replace(dataset, fs=preprocessing.fs)
        except CorruptBuild as error:
            if str(error) in reported:
                raise EcgjaxError(f"{error}, even when rebuilt. Check the disk.") from error
            reported.add(str(error))
            log.warning("%s; rebuilding it.", error)


def _cutter(data: Data) -> type[blocks.Cutter]:
    return rhythm_blocks.RhythmCutter if data.rhythms else blocks.Cutter


def _member(name: str, data: Data, preprocessing: Preprocessing) -> _Member:
    listing = finding.survey(*finding.locate(name), data)
    database, records = listing.database, listing.sources
    fingerprint = finding.fingerprint(records, data.annotator)
    key = finding.build_key(records, data.annotator, fingerprint)
    build = Build(_cutter(data)(database, data, preprocessing), records, key)
    return _Member(database, records, listing.notes, fingerprint, [build])


def _copies(cutter: blocks.Cutter, records: list[finding.Source], count: int) -> Iterator[Build]:
    if records := [record for record in records if rhythm_blocks.can_copy(record, cutter.data)]:
        annotator = cutter.data.annotator
        key = finding.build_key(records, annotator, finding.fingerprint(records, annotator))
        key += cutter.material.fingerprint if cutter.material else ""
        for copy in range(1, count + 1):
            yield Build(dataclasses.replace(cutter, copy=copy), records, key)


def _join(
    members: list[_Member], data: Data, shapes: Mapping[str, tuple[int, ...]], memory_mb: float
) -> Dataset:
    names, is_joined = [member.database.name for member in members], len(members) > 1
    kinds = {(blocks.class_names(m.database, data), m.database.multi_label) for m in members}
    if len(kinds) != 1 or len(set(names)) < len(names):
        raise EcgjaxError(
            f"data.databases {names} must be distinct, and share one set of classes. Where tables "
            "label them, data.labels can name that set."
        )
    classes, multi_label = kinds.pop()
    listed = [(member, record) for member in members for record in member.records]
    used = [(member, record) for member, record in listed if member.is_used(record)]
    numbers = {(m.database.name, record.name): i for i, (m, record) in enumerate(used)}
    dropped = sum(
        (collections.Counter(member.builds[0].summary["dropped"]) for member in members),
        collections.Counter(),
    )
    return Dataset(
        name="+".join(names),
        classes=classes,
        records=tuple(member.record_name(record, is_joined) for member, record in used),
        patients=tuple(member.patient(record) for member, record in used),
        examples=_read(members, numbers, shapes, (len(classes),) * multi_label, memory_mb),
        simulated=any(record.simulated for _, record in used),
        dropped=dict(dropped),
        notes=tuple(note for member in members for note in _notes(member)),
        fingerprint=hashlib.sha256("".join(map(_identity, members)).encode()).hexdigest(),
        paths=tuple(record.path for member, record in used if not member.database.tables),
        source_fs=data.fs,
        left_out={m.record_name(r, is_joined): m.patient(r) for m, r in listed if not m.is_used(r)},
        official_folds=tuple(record.fold for _, record in used),
    )


def _identity(member: _Member) -> str:
    """Patients and folds that a table gives decide the split, yet are in no record's files."""
    known = DATABASES.get(member.database.name)
    if not member.database.classes or (known and known.classes):
        return member.fingerprint
    return member.fingerprint + repr([(record.patient, record.fold) for record in member.records])


def _read(
    members: list[_Member],
    numbers: Mapping[tuple[str, str], int],
    shapes: Mapping[str, tuple[int, ...]],
    label_shape: tuple[int, ...],
    memory_mb: float,
) -> Examples:
    builds = [(member.database.name, build) for member in members for build in member.builds]
    size = sum(build.summary["examples"] for _, build in builds)
    fits = 4 * size * sum(map(math.prod, shapes.values())) <= memory_mb * 2**20
    store: dict[str, np.ndarray | DiskArray] = {
        name: np.empty((size, *shape), np.float32) if fits else DiskArray.empty(shape)
        for name, shape in shapes.items()
    }
    label = np.empty((size, *label_shape), np.int32)
    record, view = np.empty((2, size), np.int32)
    sample, start = np.empty(size, np.int64), 0
    for database, build in builds:
        for block in build.blocks():
            rows = slice(start, start := start + len(block["label"]))
            record[rows] = numbers[database, block["record"]]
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


def _notes(member: _Member) -> Iterator[str]:
    name, summary = member.database.name, member.builds[0].summary
    if groups := _by_value(summary["leads"]):
        others = "".join(f"; {leads} in {finding.some(records)}" for leads, records in groups[1:])
        yield f"Leads of {name}: {groups[0][0]}{others}."
    for reason, records in _by_value(summary["skipped"]):
        yield f"Left out of {name}, having {reason}: {finding.some(records)}."
    yield from member.notes
    yield from (warnings := summary["warnings"])[:_MOST_WARNINGS]
    if len(warnings) > _MOST_WARNINGS:
        yield f"The files of {name} gave {len(warnings) - _MOST_WARNINGS} more warnings."
    if member.database.note:
        yield member.database.note
