"""Whose each record is, and what says so."""

import collections
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from ecgjax.config.fields import Data
from ecgjax.datasets.sources.catalogue import DATABASES, Database, patient_in_comments
from ecgjax.datasets.sources.contents import PATIENT_LINE, WHO, Found, matched
from ecgjax.errors import EcgjaxError, some
from ecgjax.records.labels.label_cells import MISSING, folded
from ecgjax.records.labels.label_table import Entry

_NOBODY = MISSING | {"unknown", "none", "anonymous", "anon"}
# A folder or the start of a file name, such as "patient007" or "sub-01"; and CPSC 2021's names.
_IN_NAME = (
    re.compile(rf"(?i)(?:.*/)?(?:{WHO}|subj?|pat)[ _-]?0*(\d+)(?!\d)"),
    re.compile(r"(?:.*/)?p(\d+)/s\d+/"),
    re.compile(r"(?:.*/)?data_(\d+)_\d+$"),
)
# Names that only suggest groups. The first that fits is offered as `data.patient_pattern`.
_GROUPED = (r"([^/]+) \(\d+\)$", r"([^/_]+)_[^/]+$", r"([^/-]+)-[^/]+$", r"^(.+)/")
_LARGEST_GROUP = 100  # On average. Larger ones only keep folders small.
_WORDS = {"pattern": "data.patient_pattern", "header": "its headers", "name": "its records' names"}


class Patient(NamedTuple):
    name: str
    origin: str  # As `Source.patient_from`.


def _in_header(comments: Sequence[str], infer: bool) -> str:
    patient = patient_in_comments("", comments)
    if not infer:
        return patient
    others = (found[1] for line in comments if (found := PATIENT_LINE.search(line)))
    patient = folded(next(others, patient))  # As in tables, so that the two agree.
    return "" if patient in _NOBODY or patient.strip(":=") in ("", "id") else patient


def _stated(database: Database, name: str, found: Found, cell: str, data: Data) -> Patient:
    if data.patient_pattern:
        patient = matched(data.patient_pattern, name, "data.patient_pattern")
        if patient is None:
            raise EcgjaxError(
                f"data.patient_pattern '{data.patient_pattern}' finds no patient in record {name}."
            )
        if patient:
            return Patient(patient, "pattern")
    if cell and not (data.infer and cell in _NOBODY):
        return Patient(cell, "table")
    if database.patient_of is not patient_in_comments:
        return Patient(database.patient_of(name, ()), "database" * database.knows_patients)
    if found.comments and (patient := _in_header(found.comments, data.infer)):
        return Patient(patient, "header")
    return Patient(name, "database" * database.knows_patients)


def _in_names(names: Sequence[str]) -> list[Patient]:
    """Empty unless every name tells its patient in the same way."""
    for pattern in _IN_NAME:
        if all(map(pattern.match, names)):
            return [Patient(found[1], "name") for found in map(pattern.match, names) if found]
    return []


def assign(
    database: Database, recordings: Mapping[str, Found], entries: Mapping[str, Entry], data: Data
) -> list[Patient]:
    """One for each recording. Where nothing names its patient, that is the record's own name."""
    patients = [
        _stated(database, name, found, entries[name].patient if name in entries else "", data)
        for name, found in recordings.items()
    ]
    if any(patient.origin for patient in patients):
        return [each if each.origin else Patient(each.name, "blank") for each in patients]
    may_infer = data.infer and database.name not in DATABASES
    return (_in_names(list(recordings)) if may_infer else []) or patients


def _suggestion(names: Sequence[str]) -> str:
    for pattern in _GROUPED:
        search = re.compile(pattern).search
        if all(map(search, names)):
            groups = {found[1] for found in map(search, names) if found}
            if max(1, len(names) / _LARGEST_GROUP) < len(groups) < len(names):
                return (
                    f"Their names fall into {len(groups):,} groups ({some(sorted(groups), 3)}); if "
                    f"those are patients, set --config.data.patient_pattern='{pattern}'."
                )
    return "If some share one, set --config.data.patient_column or --config.data.patient_pattern."


def notes(
    database: Database, recordings: Mapping[str, Found], patients: Sequence[Patient]
) -> Iterator[str]:
    """What a reader of the scores must know of where the patients came from."""
    title, names = database.name, list(recordings)
    origins = collections.Counter(patient.origin for patient in patients)
    if blank := [
        name for name, each in zip(names, patients, strict=True) if each.origin == "blank"
    ]:
        yield (
            f"{len(blank):,} of {title}'s records have no patient, so each counts as another, "
            f"and may be on both sides of a split: {some(blank)}. Fill them in, or exclude them."
        )
    if title in DATABASES:
        return
    if words := [_WORDS[origin] for origin in origins if origin in _WORDS]:
        count = len({patient.name for patient in patients})
        yield f"{title} has {count:,} patients, from {' and '.join(words)}."
    if "" in origins and any(_in_header(found.comments, True) for found in recordings.values()):
        yield f"The headers of {title} name patients, which are not used, since data.infer is off."
    elif "" in origins:
        yield (
            f"Nothing names the patients of {title}, so each record is taken to be another "
            f"person's. {_suggestion(names)}"
        )
