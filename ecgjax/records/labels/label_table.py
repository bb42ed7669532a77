"""Reads a table that gives whole recordings their labels, and perhaps their patients."""

import dataclasses
import functools
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from ecgjax.errors import EcgjaxError
from ecgjax.records.labels.label_cells import MISSING, are_flags, folded, labels_of_rows
from ecgjax.records.labels.label_sheet import Sheet, heading_key, read_in_turn, read_sheet
from ecgjax.records.labels.record_names import RecordFinder

# Headings, the most telling first.
_RECORD = (
    *("record", "recordid", "recordname", "recording", "recordingid", "file", "filename"),
    *("filepath", "path", "ecg", "ecgid", "examid", "name", "id"),
)
_LABEL = (
    *("label", "labels", "class", "classes", "diagnosis", "diagnoses", "dx", "rhythm", "rhythms"),
    *("target", "category"),
)
_WHO = ("patient", "subject", "participant", "person", "pat", "subj")
_PATIENT = (*(who + end for who in _WHO for end in ("", "id", "no", "nr", "number")), "pid", "mrn")
# Version 0.2 did not know these.
_PATIENT_TOO = tuple(
    who + end for who in _WHO for end in ("code", "key", "uid", "hash", "num", "identifier")
)
_NO_LABEL = re.compile(r"|unnamed\d+|index|age|sex|gender|male|female|notes?|comments?|date|fold")
_SAMPLED_ROWS = 5000


@dataclasses.dataclass(frozen=True)
class Columns:
    """What the user says of a table; the rest is found. These are fields of `config.data`."""

    record: str = ""
    labels: Sequence[str] = ()
    patient: str = ""
    separator: str = "auto"
    infer: bool = True


@dataclasses.dataclass(frozen=True, slots=True)
class Entry:
    labels: tuple[str, ...] | None  # None if it is unlabelled; () if none of the labels applies.
    patient: str = ""
    fold: int = 0  # From 1, in a database with folds of its own.


@dataclasses.dataclass(frozen=True)
class LabelTable:
    entries: Mapping[str, Entry]  # By record name.
    classes: tuple[str, ...]
    multi_label: bool = False
    unmatched: tuple[str, ...] = ()  # What the rows that match no recording call it.
    notes: tuple[str, ...] = ()
    path: Path | None = None  # None if the labels are in no file of their own.


def in_order(labels: Iterable[str]) -> tuple[str, ...]:
    """The distinct labels: numbers by value, then names by the alphabet.

    >>> in_order(["b", "10", "A", "9", "b"])
    ('9', '10', 'A', 'b')
    """

    def key(label: str) -> tuple[float, str, str]:
        value = float(label) if re.fullmatch(r"-?\d+", label) else float("inf")
        return value, label.casefold(), label

    return tuple(sorted(set(labels), key=key))


def table_of(entries: Mapping[str, Entry], columns: Sequence[str], origin: str) -> LabelTable:
    """`columns` are the classes if each has a column, and `origin` begins the note."""
    multi_label = any(len(entry.labels or ()) > 1 for entry in entries.values())
    multi_label |= bool(columns) and any(entry.labels == () for entry in entries.values())
    if not multi_label:
        entries = {n: e if e.labels else Entry(None, e.patient) for n, e in entries.items()}
    used = {label for entry in entries.values() for label in entry.labels or ()}
    classes = tuple(name for name in columns if name in used) or in_order(used)
    note = f"{origin}{', several a recording' if multi_label else ''}."
    return LabelTable(entries, classes, multi_label, notes=(note,))


def read_labels(
    path: Path, names: Iterable[str], columns: Columns | None = None, by_place: bool = False
) -> LabelTable:
    """Reads a table of labels, with any separator, encoding and letter case.

    Args:
        path: The table.
        names: The recordings that exist, as paths below their folder without an extension.
        columns: Which column is which, where the headings do not tell.
        by_place: The table has a row for each of `names` in turn, and need not name them.

    Returns:
        An entry for each recording that has a row, and the rows that match none.

    >>> _ = Path("labels.csv").write_text("File;Label\\na.edf;AF\\nB.edf;normal\\nc.edf;AF\\n")
    >>> table = read_labels(Path("labels.csv"), ["a", "b"])
    >>> table.entries["b"].labels, table.unmatched
    (('normal',), ('c.edf',))
    """
    columns, finder = columns or Columns(), RecordFinder(names)
    named = map(heading_key, (columns.record, *columns.labels, columns.patient))
    if by_place:
        sheet = read_in_turn(path, list(finder.names))
        record = len(sheet.heading) - 1
    else:
        sheet = read_sheet(path, finder, {*_RECORD, *_LABEL, *_PATIENT, *named} - {""})
        record = sheet.position(columns.record) if columns.record else _record_column(sheet, finder)
    label_at, patient = _other_columns(sheet, record, columns)
    row_labels, classes = labels_of_rows(sheet, label_at, columns.separator, columns.infer)
    people = sheet.column(patient) if patient is not None else [""] * len(sheet.rows)
    entries, unmatched = _by_record(sheet, record, finder, row_labels, people)
    origin = f"Labels from {path.name}: {', '.join(map(sheet.title, label_at))}"
    table = table_of(entries, classes, origin)
    whose = "" if patient is None or not any(people) else f"; patients from {sheet.title(patient)}"
    note = f"{table.notes[0][:-1]}{whose}."
    return dataclasses.replace(table, unmatched=tuple(unmatched), notes=(note,), path=path)


def read_rows(
    path: Path, names: Iterable[str], record_column: str = "", headings: Iterable[str] = ()
) -> tuple[list[str], dict[str, list[str]]]:
    """The heading of a table about recordings, and the row of each. `headings` help to find it."""
    finder, named = RecordFinder(names), map(heading_key, (record_column, *headings))
    sheet = read_sheet(path, finder, {*_RECORD, *_LABEL, *_PATIENT, *named} - {""})
    at = sheet.position(record_column) if record_column else _record_column(sheet, finder)
    rows = ((finder.find(row[at]), row) for row in sheet.rows if row[at])
    return sheet.heading, {found[0]: row for found, row in rows if len(found) == 1}


def _record_column(sheet: Sheet, finder: RecordFinder) -> int:
    """Where records are numbered, so may be rows and patients; then the heading decides."""
    for rows in (sheet.rows[:: len(sheet.rows) // _SAMPLED_ROWS or 1], sheet.rows):
        cells = [{row[i] for row in rows} - {""} for i in range(len(sheet.heading))]
        found = [len({name for cell in each for name in finder.find(cell)}) for each in cells]
        if max(found) > len(rows) / 4:  # A sample of a long table is enough, if it is clear.
            break
    if called := [i for i in sheet.called(_RECORD) if 2 * found[i] >= max(found)]:
        return called[0]
    return max(range(len(found)), key=lambda i: (found[i], bool(sheet.heading[i]), -i))


def _other_columns(sheet: Sheet, record: int, columns: Columns) -> tuple[list[int], int | None]:
    """The columns of the labels, and that of the patient."""
    headings = (*_PATIENT, *_PATIENT_TOO) if columns.infer else _PATIENT
    patient: int | None = next(iter(sheet.called(headings)), None)
    if columns.patient:
        patient = None if columns.patient == "none" else sheet.position(columns.patient)
    free = [i for i in range(len(sheet.heading)) if i not in (record, patient)]
    free = [i for i in free if any(sheet.column(i))]
    if columns.labels:
        labels = [sheet.position(name) for name in columns.labels]
    elif any(sheet.heading):
        labels = _labels_by_heading(sheet, free)
    else:
        labels = _labels_by_place(sheet, [i for i in free if i > record] or free)
    if not labels:
        present = ", ".join(map(sheet.title, free)) or "no other column"
        raise EcgjaxError(
            f"Cannot tell which column of {sheet.path} holds the labels. Beside the record it has "
            f"{present}. Name one or more with --config.data.label_columns=NAME."
        )
    if not any(sheet.heading) and not columns.patient:  # Then it is record, label, patient.
        after = [i for i in free if i > max(*labels, record)][:1]
        patient = next((i for i in after if _may_be_people(set(sheet.column(i)))), None)
    return labels, patient


def _may_be_people(cells: set[str]) -> bool:
    """Not so a column of F and M, or of one remark."""
    return len(cells) > (1 if any(re.search(r"\d", cell) for cell in cells) else 2)


def _labels_by_heading(sheet: Sheet, free: list[int]) -> list[int]:
    keys = {i: heading_key(sheet.heading[i]) for i in free}
    if called := [i for i in sheet.called(_LABEL) if i in free][:1]:
        # In a row such as `a,AF,PVC` under `record,label`, the list spills past the heading.
        spilled = [] if any(sheet.heading[called[0] + 1 :]) else [i for i in free if i > called[0]]
        return called + spilled
    if blank := [i for i in sheet.called(_LABEL) if not any(sheet.column(i))]:
        raise EcgjaxError(f"The column {sheet.title(blank[0])} of {sheet.path} is empty. Fill it.")
    if partly := [i for i in free if re.search("label|diagnos", keys[i])]:
        numbered = all(re.search(r"\d|first|second|third", keys[i]) for i in partly)
        return partly if len(partly) == 1 or numbered or are_flags(sheet, partly) else []
    if coded := [i for i in free if keys[i] == "scpcodes"]:
        return coded
    rest = [i for i in free if not _NO_LABEL.fullmatch(keys[i]) and keys[i] not in _RECORD]
    return rest if len(rest) == 1 or are_flags(sheet, rest) else []


def _labels_by_place(sheet: Sheet, free: list[int]) -> list[int]:
    """The first column, and those that go on with its list."""
    if not free or are_flags(sheet, free):
        return free
    names = {cell for cell in sheet.column(free[0]) if cell and not cell.isdecimal()}
    return free[:1] + [i for i in free[1:] if names & set(sheet.column(i))]


def _by_record(
    sheet: Sheet,
    record: int,
    finder: RecordFinder,
    row_labels: Sequence[tuple[str, ...] | None],
    people: Sequence[str],
) -> tuple[dict[str, Entry], list[str]]:
    """A recording with several rows has the labels of them all."""
    entries: dict[str, Entry] = {}
    unmatched, unlabelled, ordered = [], Entry(None), functools.cache(in_order)
    for cell, labels, person in zip(sheet.column(record), row_labels, people, strict=True):
        found = finder.find(cell) if cell else []
        if len(found) > 1:
            raise EcgjaxError(
                f"{sheet.path}: '{cell}' may be {found[0]} or {found[1]}. Write it as one of "
                "those, or give only one's folder as the database."
            )
        if not found:
            unmatched.append(cell or "(no name)")
            continue
        patient = "" if person.casefold() in MISSING else folded(person)
        earlier = entries.get(found[0], unlabelled)
        if patient and earlier.patient not in ("", patient):
            raise EcgjaxError(
                f"{sheet.path} gives {found[0]} to two patients. Correct one of its rows."
            )
        merged = earlier.labels if labels is None else ordered((*(earlier.labels or ()), *labels))
        entries[found[0]] = Entry(merged, patient or earlier.patient)
    if not entries:
        raise EcgjaxError(f"{sheet.path}: column {sheet.title(record)} names no recording.")
    return entries, unmatched
