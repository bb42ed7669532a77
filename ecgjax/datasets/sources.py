"""Finds a database on this machine, or fetches it, and lists its records."""

import dataclasses
import hashlib
import os
import re
from pathlib import Path

import filelock

from ecgjax import records
from ecgjax.config.fields import Data
from ecgjax.datasets import download
from ecgjax.datasets.catalogue import DATABASES, UNKNOWN_PATIENT, Database
from ecgjax.datasets.download import Unavailable
from ecgjax.errors import EcgjaxError, unknown
from ecgjax.synthesis import simulator
from ecgjax.system import environment


@dataclasses.dataclass(frozen=True)
class Source:
    name: str  # The path below the database's folder, without a suffix.
    path: Path
    patient: str
    label: str | None = None  # In a database that labels whole records.
    simulated: bool = False


def locate(name: str) -> tuple[Database, Path]:
    """The database called `name`, or the one in the folder `name`."""
    if name in DATABASES:
        return DATABASES[name], _find(DATABASES[name]) or _fetch(DATABASES[name])
    data = environment.data_folder()
    for folder in (Path(name).expanduser(), *([data / name] if data else [])):
        if folder.is_dir():
            title = folder.resolve().name
            known = (d for d in DATABASES.values() if title in (d.name, *d.other_folder_names))
            return next(known, Database(title)), folder
    if os.sep in name or "/" in name:
        raise EcgjaxError(f"data.databases names the folder {name}, which does not exist.")
    raise unknown("database", name, DATABASES)


def _find(database: Database) -> Path | None:
    data = environment.data_folder()
    if data is None:
        return None
    names = (database.name, *database.other_folder_names)
    # The deeper ones are what PhysioNet's wget and zip downloads leave.
    parents = (data, data / "physionet.org" / "files")
    folders = [parent / name for parent in parents for name in names]
    folders += [data] if data.name in names else []
    nested = (folder / inner for folder in folders for inner in ("1.0.0", "files", ""))
    return next((folder for folder in nested if folder.is_dir() and any(folder.iterdir())), None)


def _fetch(database: Database) -> Path:
    folder = environment.local_cache() / "downloads" / database.name
    if database.name == "simulated":
        folder = folder.with_name(f"simulated-{simulator.VERSION}")
    elif download.is_complete(folder):
        return folder
    elif not database.on_physionet or environment.offline():
        cause = "ECGJAX_OFFLINE is set" if database.on_physionet else "it cannot be downloaded"
        raise Unavailable(f"{database.name} was not found, and {cause}.{_ways_forward(database)}")
    folder.parent.mkdir(parents=True, exist_ok=True)
    with filelock.FileLock(f"{folder}.lock"):
        if database.name == "simulated":
            return folder if (folder / "RECORDS").exists() else simulator.simulate(folder)
        try:
            if not download.is_complete(folder):
                download.download(database, folder)
        except Unavailable as error:
            raise Unavailable(f"{error}{_ways_forward(database)}") from error
    return folder


def _ways_forward(database: Database) -> str:
    holds = " and ".join(f"{table}.csv" for table in database.tables) or "the records"
    ways = {f"use a copy, with {holds} in ~/ecg/{database.name}": "export ECGJAX_DATA=~/ecg"}
    if database.on_physionet:
        ways["download it"] = f"ECGJAX_OFFLINE=0 ecgjax prepare --database={database.name}"
    ways["try the toolkit on simulated data"] = "ecgjax train --config=quickstart"
    return " Ways forward:" + "".join(f"\n  {command}    # {why}" for why, command in ways.items())


def list_sources(database: Database, folder: Path, data: Data) -> list[Source]:
    if database.tables:
        paths = (folder / f"{table}.csv" for table in database.tables)
        sources = [Source(path.stem, path, UNKNOWN_PATIENT) for path in paths if path.is_file()]
    else:
        sources = _recordings(database, folder, data.patient_pattern)
    if not sources:
        raise EcgjaxError(f"{folder} holds no records of {database.name}.")
    return sources


def _recordings(database: Database, folder: Path, patient_pattern: str) -> list[Source]:
    labels = database.read_labels(folder) if database.read_labels else {}
    root = folder / database.archive
    if not root.is_dir():
        raise EcgjaxError(f"{root} is missing. Unzip {database.archive}.zip in {folder}.")
    sources: dict[str, Source] = {}
    for path in records.find_recordings(root):
        name = path.relative_to(root).with_suffix("").as_posix()
        if name in sources:
            raise EcgjaxError(f"{sources[name].path} and {path} are both record {name}. Move one.")
        comments = records.header_comments(path)
        patient = _matched(patient_pattern, name) or database.patient_of(name, comments)
        is_simulated = any(simulator.MARK in comment for comment in comments)
        sources[name] = Source(name, path, patient, labels.get(path.stem), is_simulated)
    return list(sources.values())


def _matched(pattern: str, name: str) -> str:
    """The first group, or else the whole match, of `pattern` in a record's name."""
    if not pattern:
        return ""
    try:
        found = re.search(pattern, name)
    except re.error as error:
        raise EcgjaxError(f"data.patient_pattern is not a regular expression: {error}.") from error
    if not found:
        raise EcgjaxError(f"data.patient_pattern '{pattern}' finds no patient in record {name}.")
    return found[1] if found.groups() else found[0]


def fingerprint(sources: list[Source], annotator: str) -> str:
    """A hash of the contents of every file that a build reads; dates and folders do not count."""
    digest = hashlib.sha256()
    for source in sources:
        digest.update(repr((source.name, source.label)).encode())
        annotations = {f"{stem}.{annotator}" for stem in (source.path.stem, source.path.name)}
        beside = sorted(source.path.with_name(name) for name in annotations)
        for path in (*records.source_files(source.path), *beside):
            if path.is_file():
                with path.open("rb") as file:
                    digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()
