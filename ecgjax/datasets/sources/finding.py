"""Finds a database on this machine, or fetches it, and lists its records."""

import contextlib
import dataclasses
import hashlib
import logging
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TypeVar

import filelock

from ecgjax.config.fields import Data
from ecgjax.datasets import rhythm_labels
from ecgjax.datasets.examples import UNKNOWN_PATIENT
from ecgjax.datasets.sources import contents, patients, record_labels
from ecgjax.datasets.sources.catalogue import DATABASES, Database, Part, Unavailable
from ecgjax.errors import EcgjaxError, some, unknown
from ecgjax.records import paths
from ecgjax.records.formats import hdf5
from ecgjax.records.labels.label_table import Entry, LabelTable
from ecgjax.synthesis import simulator
from ecgjax.system import environment, files

T = TypeVar("T")

_COMPLETE = ".complete"
_ALIASES = {"ptbxl": "ptb-xl", "ptb_xl": "ptb-xl"}

log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True, slots=True)
class Source:
    name: str  # The path below the database's folder, without a suffix.
    path: Path
    patient: str
    label: str | tuple[str, ...] | None = None  # In a database that labels whole records.
    simulated: bool = False
    fold: int = 0  # From 1, in a database with folds of its own.
    # What named the patient: "pattern", "table", "header", "name" or "database". Otherwise
    # `patient` is only the record's name, and this is "blank" if others of its folder have one.
    patient_from: str = ""
    parts: tuple[str, ...] = ()  # The files that its header names.
    with_signal: bool = True  # Otherwise only its annotations are read.

    @property
    def files(self) -> list[Path]:
        """As `records.source_files`, without opening any. Records in a stack share theirs."""
        return list(map(Path, self.file_names))

    @property
    def file_names(self) -> list[str]:
        """`files` as text, which is many times quicker to make."""
        found = [os.fspath(hdf5.stack_of(self.path) or self.path)]
        for name in self.parts:
            with contextlib.suppress(EcgjaxError):  # Opening the record will say what is wrong.
                found.append(paths.name_beside(self.path, name))
        return list(dict.fromkeys(found))


@dataclasses.dataclass(frozen=True)
class Listing:
    """A database as it is on this machine: with the classes that its labels turn out to have."""

    database: Database
    sources: list[Source]
    notes: tuple[str, ...] = ()
    table: Path | None = None  # The file that labels its records, if one does.


def locate(name: str, wanted: Data | None = None) -> tuple[Database, Path]:
    """The database called `name`, or the one in the folder `name`.

    Of one that has to be downloaded, only what `wanted` reads is sure to be there.
    """
    wanted = wanted or Data()
    if database := DATABASES.get(name if Path(name).is_dir() else _ALIASES.get(name, name)):
        return database, _find(database) or _fetch(database, database.part(wanted))
    data = environment.data_folder()
    for folder in (Path(name).expanduser(), *([data / name] if data else [])):
        if folder.is_dir():
            return _by_its_tables(_recognised(folder), folder, wanted), folder
    if Path(name).expanduser().is_file():
        raise EcgjaxError(f"data.databases takes folders and .npz files, and {name} is neither.")
    if os.sep in name or "/" in name:
        raise EcgjaxError(f"data.databases names the folder {name}, which does not exist.")
    raise unknown("database", name, DATABASES)


def _tables(database: Database, folder: Path) -> list[Path]:
    return [path for table in database.tables if (path := folder / f"{table}.csv").is_file()]


def _recognised(folder: Path) -> Database:
    """By the folder's name or, for Kaggle's beats, by the tables that it holds."""
    title = folder.resolve().name
    named = [d for d in DATABASES.values() if title in (d.name, *d.other_folder_names)]
    held = [d for d in named or DATABASES.values() if _tables(d, folder)]
    if len(held) > 1 and not named:
        raise EcgjaxError(
            f"{folder} holds both {' and '.join(d.name for d in held)}. Rename it to the one to "
            "read, or keep each in a folder of its own."
        )
    return (held or named or [Database(title)])[0]


def _by_its_tables(database: Database, folder: Path, data: Data) -> Database:
    """A published database under another name, such as `ptb-xl/1.0.3`, with no other labels."""
    is_labelled = data.label_file != Data.label_file or data.label_pattern
    if database.name in DATABASES or not data.infer or is_labelled:
        return database
    for known in (each for each in DATABASES.values() if each.extra_files):
        if all((folder / name).exists() for name in (*known.extra_files, known.archive)):
            return database if record_labels.usual_table(folder) else known
    return database


def _find(database: Database) -> Path | None:
    data = environment.data_folder()
    if data is None:
        return None
    names = (database.name, *database.other_folder_names)
    # The deeper ones are what PhysioNet's wget and zip downloads leave.
    parents = (data, data / "physionet.org" / "files")
    folders = [parent / name for parent in parents for name in names]
    folders += [data] if data.name in names else []
    nested = (folder / inner for folder in folders for inner in (database.version, "files", ""))
    return next((folder for folder in nested if folder.is_dir() and any(folder.iterdir())), None)


def _fetch(database: Database, part: Part) -> Path:
    folder, whole = environment.local_cache() / "downloads" / database.name, database.part(Data())
    digest = hashlib.sha256(repr(part).encode()).hexdigest()[:12]
    marker = folder / (_COMPLETE if part == whole else f"{_COMPLETE}-{digest}")
    if database.name == "simulated":
        folder = folder.with_name(f"simulated-{simulator.VERSION}")
    elif marker.exists() or (part.folder == whole.folder and (folder / _COMPLETE).exists()):
        return folder
    elif (here := Path(database.name)).is_dir() and _holds_records(database, here):
        return here
    elif not database.on_physionet or environment.offline():
        cause = "ECGJAX_OFFLINE is set" if database.on_physionet else "it cannot be downloaded"
        raise Unavailable(f"{database.name} was not found, and {cause}.{_ways_forward(database)}")
    if database.name != "simulated":
        _download(database, folder, part, marker)
        return folder
    folder.parent.mkdir(parents=True, exist_ok=True)
    with filelock.FileLock(f"{folder}.lock"):
        return folder if (folder / "RECORDS").exists() else simulator.simulate(folder)


def _download(database: Database, folder: Path, part: Part, marker: Path) -> None:
    from ecgjax.datasets.sources import download

    folder.parent.mkdir(parents=True, exist_ok=True)
    with filelock.FileLock(f"{folder}.lock"):
        try:
            if not marker.exists():
                download.download(database, folder, part)
                files.write_text(marker, "")
        except Unavailable as error:
            raise Unavailable(f"{error}{_ways_forward(database)}") from error


def _holds_records(database: Database, folder: Path) -> bool:
    return database.on_physionet and any(folder.rglob("*.hea"))


def _ways_forward(database: Database) -> str:
    holds = " and ".join(f"{table}.csv" for table in database.tables) or "the records"
    ways = {f"use a copy, with {holds} in ~/ecg/{database.name}": "export ECGJAX_DATA=~/ecg"}
    if database.on_physionet:
        ways["download it"] = f"ECGJAX_OFFLINE=0 ecgjax prepare --database={database.name}"
    ways["try the toolkit on simulated data"] = "ecgjax train --config=quickstart"
    return " Ways forward:" + "".join(f"\n  {command}    # {why}" for why, command in ways.items())


def list_sources(database: Database, folder: Path, data: Data) -> list[Source]:
    return survey(database, folder, data).sources


def survey(database: Database, folder: Path, data: Data) -> Listing:
    """The records in `folder`, with their patients and any labels that they have as a whole."""
    if database.name in data.without_signals and not data.rhythms:
        raise EcgjaxError(f"Only data.rhythms can use {database.name} with data.without_signals.")
    if database.tables and data.rhythms:
        raise EcgjaxError(f"{database.name} holds single beats, so it has no data.rhythms.")
    if database.tables:
        if tables := _tables(database, folder):
            return Listing(database, [Source(path.stem, path, UNKNOWN_PATIENT) for path in tables])
    elif recordings := _recordings(database, folder, data):
        listing = _labelled(database, folder, recordings, data)
        return _of_rhythms(listing, data) if data.rhythms else listing
    raise EcgjaxError(f"{folder} holds no records of {database.name}.")


def _recordings(database: Database, folder: Path, data: Data) -> dict[str, contents.Found]:
    root = folder / (database.part(data).folder or database.archive)
    if not root.is_dir():
        mend = f"Unzip {database.archive}.zip in {folder}."
        other = "Get it from PhysioNet; data.fs=500 reads records500, and else it is records100."
        raise EcgjaxError(f"{root} is missing. {mend if database.archive else other}")
    found = contents.recordings_in(root, data, () if database.read_labels else data.label_columns)
    found = only_pinned(database, found, data)
    return {name: each for name, each in found.items() if name not in database.not_ecg}


def only_pinned(database: Database, found: Mapping[str, T], data: Data) -> dict[str, T]:
    """Those that `data.records` names, if it names any of this database."""
    pinned = set(database.part(data).records)
    if absent := sorted(pinned - found.keys()):
        log.warning(
            "This copy of %s lacks %s of data.records, so the result will not be the config's own.",
            database.name,
            some(absent),
        )
    return {name: each for name, each in found.items() if name in pinned or not pinned}


def _labelled(
    database: Database, folder: Path, recordings: dict[str, contents.Found], data: Data
) -> Listing:
    is_named = data.label_file not in ("", Data.label_file) or data.label_pattern
    is_own = database.name not in DATABASES or is_named
    read = database.read_labels or (record_labels.own_labels if is_own else None)
    if read and data.target:
        table = record_labels.for_target(read, folder, recordings, data)
    else:
        table = read(folder, recordings, data) if read else None
    if table is None:
        if data.labels:
            raise EcgjaxError(f"{folder} has no table of labels for data.labels. Use data.classes.")
        return _listing(database, recordings, LabelTable({}, ()), data)
    table = record_labels.chosen(table, data.labels)
    if not table.classes:
        raise EcgjaxError(f"The table of labels in {folder} gives no recording a label.")
    notes = []
    if table.unmatched and not database.part(data).records:
        notes.append(f"Rows of labels that match no file in {folder}: {some(table.unmatched, 20)}.")
        log.warning("%s", notes[-1])
    is_heeded = table.path and table.path.name == Path(data.label_file).name
    if is_named and database.read_labels and not is_heeded:
        notes.append(
            f"{database.name} has labels of its own, so data.label_file and data.label_pattern are "
            "not used. To use them, give its records' folder under another name."
        )
        log.warning("%s", notes[-1])
    if not database.read_labels:  # Other files in a user's folder must not move its folds.
        tables = {Path(data.label_file).stem.lower(), "labels"}
        if rest := [n for n in recordings if n not in table.entries and n.lower() not in tables]:
            lack = "row of labels" if table.path else "label"
            notes.append(f"Left out of {database.name}, having no {lack}: {some(rest)}.")
        recordings = {name: each for name, each in recordings.items() if name in table.entries}
    database = dataclasses.replace(database, classes=table.classes, multi_label=table.multi_label)
    listing = _listing(database, recordings, table, data)
    return dataclasses.replace(listing, notes=(*listing.notes, *notes))


def _listing(
    database: Database, recordings: dict[str, contents.Found], table: LabelTable, data: Data
) -> Listing:
    whose = patients.assign(database, recordings, table.entries, data)
    sources, unlabelled, with_signal = [], Entry(None), database.part(data).with_signals
    for (name, found), patient in zip(recordings.items(), whose, strict=True):
        entry = table.entries.get(name, unlabelled)
        label = entry.labels[0] if entry.labels and not database.multi_label else entry.labels
        is_simulated = any(simulator.MARK in comment for comment in found.comments)
        facts = (label, is_simulated, entry.fold, patient.origin, found.parts * with_signal)
        sources.append(Source(name, found.path, patient.name, *facts, with_signal))
    is_real = not all(source.simulated for source in sources)
    notes = patients.notes(database, recordings, whose) if is_real else ()
    return Listing(database, sources, (*table.notes, *notes), table.path)


def _of_rhythms(listing: Listing, data: Data) -> Listing:
    """With the classes of `data.rhythms`, and without records that a table leaves unlabelled."""
    classes = rhythm_labels.class_names(data.rhythms)
    database = dataclasses.replace(listing.database, classes=classes, multi_label=False)
    kept = [s for s in listing.sources if s.label is not None or not listing.database.classes]
    return dataclasses.replace(listing, database=database, sources=kept)
