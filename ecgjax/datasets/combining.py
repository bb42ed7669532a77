"""Joins the shards and the labels of one or more databases into a Dataset."""

import collections
import dataclasses
import functools
import hashlib
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ecgjax.config.fields import Data, Preprocessing
from ecgjax.datasets import (
    blocks,
    inspection,
    inventory,
    lazy,
    marks,
    materials,
    notes,
    rhythm_blocks,
)
from ecgjax.datasets.cache import Build, Options
from ecgjax.datasets.examples import Dataset, Examples
from ecgjax.datasets.sources import finding, reading
from ecgjax.datasets.sources.catalogue import DATABASES
from ecgjax.errors import EcgjaxError
from ecgjax.records import MissingLead


@dataclasses.dataclass(frozen=True)
class _Part:
    """Some records of a database as they are, or one augmented copy of them."""

    numbers: np.ndarray  # Theirs among the database's.
    build: Build
    labelled: marks.Labelled


class _Member:
    """A database: first its files and labels, and after `add` its examples."""

    def __init__(self, name: str, data: Data, jobs: int = 0) -> None:
        database, folder = finding.locate(name, data)
        self.listing = finding.survey(database, folder, data)
        self.database, self.sources = self.listing.database, self.listing.sources
        self.files = inventory.take(self.sources, data, folder, jobs)
        self.parts: list[_Part] = []

    def add(self, cutter: blocks.Cutter, numbers: Sequence[int], options: Options) -> None:
        files, self.leads = self.files.of(numbers), cutter.preprocessing.leads
        build = Build(cutter, files, options)
        labelled = marks.labelled(cutter, files.sources, build.contents)
        if not len(labelled.rows) and not cutter.copy:
            reasons = "; ".join(sorted(set(labelled.skipped.values()))[:3])
            message = f"No record of {self.database.name} gives an example: {reasons}."
            mend = _on_missing_lead(cutter, files.sources[0]) or self.database.note
            raise EcgjaxError(f"{message} {mend}".strip())
        self.parts.append(_Part(np.array(numbers), build, labelled))

    @functools.cached_property
    def used(self) -> list[int]:
        """The numbers of the records that give examples."""
        return [n for n in range(len(self.sources)) if n not in self.parts[0].labelled.skipped]

    @property
    def facts(self) -> np.ndarray:
        """`shards.RECORD`s of the used records."""
        return self.parts[0].build.contents.index.records[self.used]

    def record_name(self, source: finding.Source, is_joined: bool) -> str:
        return f"{self.database.name}/{source.name}" if is_joined else source.name

    def patient(self, source: finding.Source) -> str:
        return f"{self.database.patients_from or self.database.name}/{source.patient}"

    def identity(self) -> str:
        """Patients and folds that a table gives decide the split, yet are in no record's files."""
        known = DATABASES.get(self.database.name)
        if not self.database.classes or (known and known.classes):
            return self.files.fingerprint
        return self.files.fingerprint + repr([(x.patient, x.fold) for x in self.sources])


def _on_missing_lead(cutter: blocks.Cutter, source: finding.Source) -> str:
    """If it lacks a lead, the reader's own words, which list those that it has."""
    try:
        reading.open_source(source.path, cutter.data, cutter.preprocessing.leads)
    except EcgjaxError as error:
        return str(error) if isinstance(error, MissingLead) else ""
    return ""


def load(
    data: Data,
    preprocessing: Preprocessing,
    *,
    copies: int = 0,
    copy_with: Sequence[str] = (),
    to_copy: Callable[[Dataset], list[str]] = lambda dataset: list(dataset.records),
    options: Options | None = None,
) -> Dataset:
    """Builds what the cache lacks. The inputs stay there until they are asked for.

    Args:
        data: The databases and their labels.
        preprocessing: How recordings become examples.
        copies: How many augmented copies to add of each record that `to_copy` names.
        copy_with: Databases whose recordings vary the copies.
        to_copy: Is shown the dataset without copies, and names records of it.
        options: How to build.

    Returns:
        The databases as one dataset.
    """
    options = options or Options()
    cutter = rhythm_blocks.RhythmCutter if data.rhythms else blocks.Cutter
    members = [_Member(name, data, options.jobs) for name in data.databases]
    classes = _shared_classes(members, data)
    for member in members:
        everyone = range(len(member.sources))
        member.add(cutter(member.database, data, preprocessing), everyone, options)
    dataset = _join(members, classes, data, preprocessing.fs, options)
    if not copies:
        return dataset
    chosen = set(to_copy(dataset))
    material = materials.gather(copy_with, preprocessing.fs, data.records)
    for member in members:
        numbers = [
            number
            for number, source in enumerate(member.sources)
            if member.record_name(source, len(members) > 1) in chosen
            and rhythm_blocks.can_copy(source, data)
        ]
        for copy in range(1, copies + 1) if numbers else ():
            copier = cutter(member.database, data, preprocessing, copy, material)
            member.add(copier, numbers, options)
    return dataclasses.replace(dataset, examples=_examples(members))


def fingerprint(data: Data) -> str:
    """That of the dataset, with nothing built."""
    return _fingerprint([_Member(name, data) for name in data.databases])


def _fingerprint(members: list[_Member]) -> str:
    return hashlib.sha256("".join(member.identity() for member in members).encode()).hexdigest()


def _shared_classes(members: list[_Member], data: Data) -> tuple[str, ...]:
    names = [member.database.name for member in members]
    kinds = {(blocks.class_names(m.database, data), m.database.multi_label) for m in members}
    if len(kinds) != 1 or len(set(names)) < len(names):
        raise EcgjaxError(
            f"data.databases {names} must be distinct, and share one set of classes. Where tables "
            "label them, data.labels can name that set."
        )
    return kinds.pop()[0]


def _join(
    members: list[_Member], classes: tuple[str, ...], data: Data, fs: float, options: Options
) -> Dataset:
    is_joined, dropped = len(members) > 1, collections.Counter[str]()
    used = [(m, m.sources[number]) for m in members for number in m.used]
    unused = [(m, m.sources[number]) for m in members for number in m.parts[0].labelled.skipped]
    facts = np.concatenate([member.facts for member in members])
    amplitudes = {m.database.name: notes.typical(m.facts["amplitude"]) for m in members}
    for member in members:
        dropped += member.parts[0].labelled.dropped
    said = [note for member in members for note in _notes(member, options)]
    if data.fs != 500 and fs > 100 and any(m.database.name == "ptb-xl" for m in members):
        upsampled = f"PTB-XL is read at 100 Hz, and only interpolated to {fs:g} Hz."
        said.append(notes.Alarm(f"{upsampled} For its 500 Hz files, set --config.data.fs=500."))
    return Dataset(
        name="+".join(member.database.name for member in members),
        classes=classes,
        records=tuple(member.record_name(source, is_joined) for member, source in used),
        patients=tuple(member.patient(source) for member, source in used),
        examples=_examples(members),
        simulated=any(source.simulated for _, source in used),
        dropped=dict(dropped),
        notes=(*said, *notes.on_joining(amplitudes)),
        fingerprint=_fingerprint(members),
        fs=fs,
        paths=tuple(source.path for member, source in used if not member.database.tables),
        source_fs=data.fs,
        left_out={m.record_name(source, is_joined): m.patient(source) for m, source in unused},
        official_folds=tuple(source.fold for _, source in used),
        digests=tuple(f"{digest:016x}" if digest else "" for digest in facts["digest"].tolist()),
        patient_from=tuple(source.patient_from for _, source in used),
        amplitude=notes.typical(facts["amplitude"]),
        longer={
            number: functools.partial(reading.open_source, source.path, data, member.leads)
            for number, ((member, source), at) in enumerate(zip(used, facts["remark"], strict=True))
            if inspection.CUT in member.parts[0].labelled.remarks[at]["faults"]
        },
    )


def _examples(members: list[_Member]) -> Examples:
    columns, stores, first_record, first_row = [], [], 0, 0
    for member in members:
        numbers = np.full(len(member.sources), -1, np.int32)
        numbers[member.used] = first_record + np.arange(len(member.used))
        first_record += len(member.used)
        for part in member.parts:
            contents, rows = part.build.contents, part.labelled.rows
            record, found = numbers[part.numbers[contents.record[rows]]], contents.index.rows[rows]
            label = part.labelled.label
            columns.append((first_row + rows, label, record, found["sample"], found["view"]))
            stores.append(part.build.inputs())
            first_row += len(contents.record)
    store = {name: lazy.joined([each[name] for each in stores]) for name in stores[0]}
    return Examples(store, *map(np.concatenate, zip(*columns, strict=True)))


def _notes(member: _Member, options: Options) -> Iterator[str]:
    name, part = member.database.name, member.parts[0]
    names, skipped = [source.name for source in member.sources], part.labelled.skipped
    wanted = [n for n in member.used if not options.excludes(name, names[n])]
    facts, is_wanted = part.build.contents.index.records, set(wanted).__contains__
    leads, faults, warnings = {}, collections.defaultdict(list), []
    for number, at in enumerate(facts["remark"].tolist()):
        if skipped.get(number) != marks.NO_LABEL and (remark := part.labelled.remarks[at])["leads"]:
            leads[names[number]] = remark["leads"]
            warnings += remark["warnings"]
            for fault, detail in remark["faults"].items() if is_wanted(number) else ():
                faults[fault].append(f"{names[number]} ({detail})")
    failed = sorted(n for n in part.build.unreadable if skipped[n] != marks.NO_LABEL)
    unreadable = {names[number]: part.build.unreadable[number] for number in failed}
    others = {
        names[number]: why for number, why in skipped.items() if names[number] not in unreadable
    }
    yield from notes.on_leads(name, leads)
    yield from notes.on_left_out(name, others, unreadable)
    yield from notes.on_faults(name, faults)
    yield from notes.on_amplitudes(name, [names[n] for n in wanted], facts["amplitude"][wanted])
    yield from member.listing.notes
    yield from notes.on_warnings(name, warnings)
    if member.database.note:
        yield member.database.note
