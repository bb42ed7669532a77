"""Reads a table that gives whole recordings their labels, and perhaps their patients."""

import collections
import dataclasses
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from ecgjax.errors import EcgjaxError
from ecgjax.records.label_sheet import Sheet, heading_key, read_sheet
from ecgjax.records.record_names import RecordFinder, plain_number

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
_NO_LABEL = re.compile(r"|unnamed\d+|index|age|sex|gender|male|female|notes?|comments?|date|fold")
_MISSING = frozenset(["", "-", "--", "?", "na", "n/a", "#n/a", "nan", "null", r"\n"])
_YES, _NO = frozenset(["1", "true", "yes", "x"]), frozenset(["0", "false", "no", ""])


@dataclasses.dataclass(frozen=True)
class Columns:
    """What the user says of a table; the rest is found. These are fields of `config.data`."""

    record: str = ""
    labels: Sequence[str] = ()
    patient: str = ""
    separator: str = "auto"


@dataclasses.dataclass(frozen=True)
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


def in_order(labels: Iterable[str]) -> tuple[str, ...]:
    """The distinct labels: numbers by value, then names by the alphabet.

    >>> in_order(["b", "10", "A", "9", "b"])
    ('9', '10', 'A', 'b')
    """

    def key(label: str) -> tuple[float, str, str]:
        value = float(label) if re.fullmatch(r"-?\d+", label) else float("inf")
        return value, label.casefold(), label

    return tuple(sorted(set(labels), key=key))


def read_labels(path: Path, names: Iterable[str], columns: Columns | None = None) -> LabelTable:
    """Reads a table of labels, with any separator, encoding and letter case.

    Args:
        path: The table.
        names: The recordings that exist, as paths below their folder without an extension.
        columns: Which column is which, where the headings do not tell.

    Returns:
        An entry for each recording that has a row, and the rows that match none.

    >>> _ = Path("labels.csv").write_text("File;Label\\na.edf;AF\\nB.edf;normal\\nc.edf;AF\\n")
    >>> table = read_labels(Path("labels.csv"), ["a", "b"])
    >>> table.entries["b"].labels, table.unmatched
    (('normal',), ('c.edf',))
    """
    columns, finder = columns or Columns(), RecordFinder(names)
    named = map(heading_key, (columns.record, *columns.labels, columns.patient))
    sheet = read_sheet(path, finder, {*_RECORD, *_LABEL, *_PATIENT, *named} - {""})
    record = sheet.position(columns.record) if columns.record else _record_column(sheet, finder)
    label_at, patient = _other_columns(sheet, record, columns)
    row_labels, classes = _labels(sheet, label_at, columns.separator)
    people = sheet.column(patient) if patient is not None else [""] * len(sheet.rows)
    entries, unmatched = _by_record(sheet, record, finder, row_labels, people)
    multi_label = any(len(entry.labels or ()) > 1 for entry in entries.values())
    multi_label |= bool(classes) and any(entry.labels == () for entry in entries.values())
    if not multi_label:
        entries = {n: Entry(e.labels or None, e.patient) for n, e in entries.items()}
    whose = (
        "it names no patients, so each recording counts as one unless its header or name tells"
        if patient is None
        else f"patients from {sheet.title(patient)}"
    )
    several = ", several a recording" if multi_label else ""
    note = f"Labels from {path.name}: {', '.join(map(sheet.title, label_at))}{several}; {whose}."
    used = {label for entry in entries.values() for label in entry.labels or ()}
    classes = tuple(name for name in classes if name in used) or in_order(used)
    return LabelTable(entries, classes, multi_label, tuple(unmatched), (note,))


def _record_column(sheet: Sheet, finder: RecordFinder) -> int:
    """Where records are numbered, so may be rows and patients; then the heading decides."""
    found = [
        len({name for cell in set(sheet.column(i)) if cell for name in finder.find(cell)})
        for i in range(len(sheet.heading))
    ]
    if called := [i for i in sheet.called(_RECORD) if 2 * found[i] >= max(found)]:
        return called[0]
    return max(range(len(found)), key=lambda i: (found[i], bool(sheet.heading[i]), -i))


def _other_columns(sheet: Sheet, record: int, columns: Columns) -> tuple[list[int], int | None]:
    """The columns of the labels, and that of the patient."""
    patient: int | None = next(iter(sheet.called(_PATIENT)), None)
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
        patient = next((i for i in after if len(set(sheet.column(i))) > 1), None)
    return labels, patient


def _labels_by_heading(sheet: Sheet, free: list[int]) -> list[int]:
    keys = {i: heading_key(sheet.heading[i]) for i in free}
    if called := [i for i in sheet.called(_LABEL) if i in free][:1]:
        # In a row such as `a,AF,PVC` under `record,label`, the list spills past the heading.
        spilled = [] if any(sheet.heading[called[0] + 1 :]) else [i for i in free if i > called[0]]
        return called + spilled
    if partly := [i for i in free if re.search("label|diagnos", keys[i])]:
        numbered = all(re.search(r"\d|first|second|third", keys[i]) for i in partly)
        return partly if len(partly) == 1 or numbered or _are_flags(sheet, partly) else []
    rest = [i for i in free if not _NO_LABEL.fullmatch(keys[i]) and keys[i] not in _RECORD]
    return rest if len(rest) == 1 or _are_flags(sheet, rest) else []


def _labels_by_place(sheet: Sheet, free: list[int]) -> list[int]:
    """The first column, and those that go on with its list."""
    if not free or _are_flags(sheet, free):
        return free
    names = {cell for cell in sheet.column(free[0]) if cell and not cell.isdecimal()}
    return free[:1] + [i for i in free[1:] if names & set(sheet.column(i))]


def _flag(cell: str) -> str:
    return plain_number(cell).casefold()


def _are_flags(sheet: Sheet, columns: Sequence[int]) -> bool:
    """Whether these are several columns of 0 and 1, one a label."""
    values = {_flag(cell) for i in columns for cell in set(sheet.column(i))}
    return len(columns) > 1 and values <= _YES | _NO | _MISSING


def _labels(
    sheet: Sheet, columns: list[int], separator: str
) -> tuple[list[tuple[str, ...] | None], tuple[str, ...]]:
    """Each row's labels, and the classes if each has a column."""
    if _are_flags(sheet, columns):
        titles = tuple(map(sheet.title, columns))
        flags = ([_flag(row[i]) for i in columns] for row in sheet.rows)
        return [
            tuple(title for title, flag in zip(titles, row, strict=True) if flag in _YES)
            if set(row) <= _YES | _NO
            else None
            for row in flags
        ], titles
    cells = [[plain_number(row[i]) for i in columns] for row in sheet.rows]
    pattern = _separators({cell for row in cells for cell in row}, separator)
    rows = [[label for cell in row for label in _split(cell, pattern)] for row in cells]
    counts = collections.Counter(label for row in rows for label in row)
    # Labels that differ only in case are one, spelled as most rows spell it.
    usual = {label.casefold(): label for label in sorted(counts, key=lambda x: (counts[x], x))}
    return [
        None
        if any(texts) and all(text.casefold() in _MISSING for text in texts)
        else tuple(usual[label.casefold()] for label in row)
        for row, texts in zip(rows, cells, strict=True)
    ], ()


def _separators(cells: set[str], separator: str) -> str:
    """A pattern for what parts the labels in a cell.

    "Atrial flutter, typical" is one label and "AF, PVC" two, so a mark that may be part of a name
    parts labels only if the pieces are also found on their own.
    """
    if separator != "auto":
        return "(?!)" if separator == "none" else re.escape(separator)
    if any(re.search(r"[\n;|]", cell) for cell in cells):
        return r"[\n;|]"
    whole = {cell.casefold() for cell in cells} - _MISSING
    for mark, enough in ((",", any), (r"\+", any), ("/", all), (" ", all)):
        lists = [pieces for cell in whole if len(pieces := _split(cell, mark)) > 1]
        if any(enough(piece in whole for piece in pieces) for pieces in lists):
            return mark
    return "(?!)"


def _split(cell: str, pattern: str) -> list[str]:
    pieces = re.split(pattern, cell)
    if re.fullmatch(r"(?s)\[.*]", cell):  # A list, as pandas writes one.
        pieces = re.findall(r"""['"](.*?)['"]""", cell) or re.split(r"[,\s]+", cell[1:-1])
    labels = (" ".join(piece.split()) for piece in pieces)
    return [label for label in labels if label.casefold() not in _MISSING]


def _by_record(
    sheet: Sheet,
    record: int,
    finder: RecordFinder,
    row_labels: Sequence[tuple[str, ...] | None],
    people: Sequence[str],
) -> tuple[dict[str, Entry], list[str]]:
    """A recording with several rows has the labels of them all."""
    entries: dict[str, Entry] = {}
    unmatched = []
    for cell, labels, person in zip(sheet.column(record), row_labels, people, strict=True):
        found = finder.find(cell) if cell else []
        if len(found) > 1:
            raise EcgjaxError(
                f"{sheet.path}: '{cell}' may be {found[0]} or {found[1]}. Write it as one of those."
            )
        if not found:
            unmatched.append(cell or "(no name)")
            continue
        patient = "" if person.casefold() in _MISSING else _flag(person)
        earlier = entries.get(found[0], Entry(None))
        if patient and earlier.patient not in ("", patient):
            raise EcgjaxError(
                f"{sheet.path} gives {cell} to both patient {earlier.patient} and {patient}. "
                "Correct one of its rows."
            )
        merged = earlier.labels if labels is None else in_order((*(earlier.labels or ()), *labels))
        entries[found[0]] = Entry(merged, patient or earlier.patient)
    if not entries:
        raise EcgjaxError(f"{sheet.path}: column {sheet.title(record)} names no recording.")
    return entries, unmatched
