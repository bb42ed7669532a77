"""Labels of whole recordings: a user's table, those of the databases, and a choice among them."""

import ast
import contextlib
import csv
import dataclasses
import fnmatch
import functools
import io
import logging
import os
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from ecgjax import records
from ecgjax.config.fields import NO_TARGET, Data
from ecgjax.datasets.sources import implied_labels
from ecgjax.datasets.sources.contents import Found
from ecgjax.errors import EcgjaxError, lookup, unknown
from ecgjax.records.encoding import decode
from ecgjax.records.formats import hdf5
from ecgjax.records.labels.label_table import Columns, Entry, LabelTable, in_order, read_labels
from ecgjax.records.labels.record_names import plain_number
from ecgjax.records.paths import reading

Recordings = Mapping[str, Found]  # By name.

_USUAL_TABLES = ("labels.csv", "labels.tsv", "labels.txt", "reference.csv")
_LUDB_COLUMNS = (
    *("Rhythms", "Electric axis of the heart", "Conduction abnormalities", "Extrasystolies"),
    *("Hypertrophies", "Cardiac pacing", "Ischemia", "Non-specific repolarization abnormalities"),
    "Other states",
)
CINC_CLASSES: tuple[str, ...] = ("N", "A", "O", "~")
PTB_CLASSES: tuple[str, ...] = ("normal", "abnormal")

log = logging.getLogger(__name__)


def wants_beats(data: Data) -> bool:
    """Whether the config asks for beat annotations, even of recordings that a table labels."""
    return not data.label_file or data.annotator != Data.annotator


def _named_table(folder: Path, data: Data) -> Path | None:
    """The table that the user has named: in the folder, or else anywhere."""
    if data.label_file in ("", Data.label_file):
        return None
    for path in (folder / data.label_file, Path(data.label_file).expanduser()):
        if path.is_file():
            return path
    raise EcgjaxError(f"data.label_file names {data.label_file}, which is not in {folder}.")


def _columns(data: Data) -> Columns:
    return Columns(
        data.record_column,
        data.label_columns,
        data.patient_column,
        data.label_separator,
        data.infer,
    )


def _are_annotated(recordings: Recordings, annotator: str) -> bool:
    """Lists each folder once, where asking for each record's annotations would take far longer."""

    @functools.cache
    def has_any(folder: str) -> bool:
        with contextlib.suppress(OSError):
            return any(name.lower().endswith(annotator.lower()) for name in os.listdir(folder))
        return False

    likely = (
        each.path for each in recordings.values() if has_any(os.path.dirname(each.path) or ".")
    )
    return any(records.annotation_file(path, annotator) for path in likely)


def usual_table(folder: Path) -> Path | None:
    present = {name.lower(): name for name in os.listdir(folder) if name.lower() in _USUAL_TABLES}
    usual = (folder / present[name] for name in _USUAL_TABLES if name in present)
    return next(filter(Path.is_file, usual), None)


def _own_table(folder: Path, recordings: Recordings, data: Data) -> Path | None:
    if path := _named_table(folder, data):
        return path
    if (path := usual_table(folder)) is None or wants_beats(data):
        return None
    if _are_annotated(recordings, data.annotator):
        if data.classes != Data.classes or path.name.lower() != Data.label_file:
            return None
        log.info("Using %s. For the beat annotations, set data.label_file to ''.", path)
    return path


def _in_table(path: Path, recordings: Recordings, data: Data) -> LabelTable:
    if not isinstance(data.classes, str):
        raise EcgjaxError(f"data.classes is for beat annotations. For {path} use data.labels.")
    found = {name: each for name, each in recordings.items() if not _is_same_file(each.path, path)}
    stacked = [name for name, each in found.items() if each.row_only]
    if stacked and len({found[name].path.parent for name in stacked}) == 1:
        return read_labels(path, stacked, _columns(data), by_place=True)
    try:
        return read_labels(path, found, _columns(data))
    except EcgjaxError:
        # A stack that could not be opened has listed none of its records, and is the true cause.
        for each in found.values():
            if each.path.suffix.lower() in hdf5.SUFFIXES:
                hdf5.stack_in(each.path)
                break
        raise


def own_labels(folder: Path, recordings: Recordings, data: Data) -> LabelTable | None:
    """The labels of a user's folder, or None if its beats are annotated instead."""
    if data.label_pattern:
        return implied_labels.by_pattern(folder, recordings, data)
    if path := _own_table(folder, recordings, data):
        return _in_table(path, recordings, data)
    is_for_beats = wants_beats(data) or data.classes != Data.classes or data.rhythms
    if is_for_beats or not data.infer or _are_annotated(recordings, data.annotator):
        return None
    table = implied_labels.in_headers(folder, recordings, data)
    if not (table or data.label_columns) and (table := implied_labels.in_folders(recordings, data)):
        log.info("The folders of %s are taken as its classes.", folder)
    if table is None:
        raise implied_labels.unlabelled(folder, recordings, data)
    return table


def for_target(
    read: Callable[[Path, Recordings, Data], LabelTable | None],
    folder: Path,
    recordings: Recordings,
    data: Data,
) -> LabelTable | None:
    """One blank class for all, with the patients and folds of any table. Numbers come later."""
    if read is not own_labels:
        table = read(folder, recordings, data)
    elif path := _own_table(folder, recordings, data):
        try:
            own = dataclasses.replace(data, label_columns=(data.target,))
            table = _in_table(path, recordings, own)
        except EcgjaxError:  # The numbers may be in another table, or in the headers.
            table = _in_table(path, recordings, dataclasses.replace(data, label_columns=("#0",)))
        if data.target == NO_TARGET:
            rest = (n for n, each in recordings.items() if not _is_same_file(each.path, path))
            entries = dict.fromkeys(rest, Entry(None)) | dict(table.entries)
            table = dataclasses.replace(table, entries=entries)
    elif data.target != NO_TARGET and (
        wants_beats(data) or _are_annotated(recordings, data.annotator)
    ):
        return None
    else:
        table = LabelTable(dict.fromkeys(recordings, Entry(None)), ())
    if table is None:
        return None
    blank = (data.target,)
    entries = {name: dataclasses.replace(x, labels=blank) for name, x in table.entries.items()}
    return LabelTable(entries, blank, unmatched=table.unmatched, path=table.path)


def _is_same_file(one: Path, other: Path) -> bool:
    return one.name == other.name and one.resolve() == other.resolve()


def _published(folder: Path, name: str) -> Path:
    if not (folder / name).is_file():
        raise EcgjaxError(f"{folder / name} is missing. It holds labels; get it from PhysioNet.")
    return folder / name


def ptb(folder: Path, recordings: Recordings, data: Data) -> LabelTable:
    """PTB gives the diagnosis in each header."""
    entries = {}
    for name, each in recordings.items():
        found = re.search(r"Reason for admission:[ \t]*(.*\S)", "\n".join(each.comments))
        if found and (reason := found[1].lower()) != "n/a":
            entries[name] = Entry(("normal" if reason == "healthy control" else "abnormal",))
    return LabelTable(entries, PTB_CLASSES)


def cinc(folder: Path, recordings: Recordings, data: Data) -> LabelTable:
    """Version 3 is the challenge's last labelling."""
    path = _named_table(folder, data) or _published(folder, "REFERENCE-v3.csv")
    table = read_labels(path, recordings, dataclasses.replace(_columns(data), patient="none"))
    entries = {}
    for name, entry in table.entries.items():
        if len(labels := entry.labels or ()) > 1:
            raise EcgjaxError(f"{path} labels {name} both {' and '.join(labels)}. Keep one.")
        entries[name] = Entry(tuple(label.upper() for label in labels) or None)
    return LabelTable(entries, CINC_CLASSES, unmatched=table.unmatched, path=path)


def ludb(folder: Path, recordings: Recordings, data: Data) -> LabelTable | None:
    """Each kind of diagnosis has a column, with a line for each finding."""
    if wants_beats(data):
        return None
    if path := _named_table(folder, data):
        return read_labels(path, recordings, _columns(data))
    columns = Columns("ID", data.label_columns or _LUDB_COLUMNS, separator="\n")
    table = read_labels(_published(folder, "ludb.csv"), recordings, columns)
    return dataclasses.replace(table, notes=())


def ptb_xl_records(data: Data) -> str:
    """The subfolder to read: every recording is published at both 100 and 500 Hz."""
    return "records500" if data.fs == 500 else "records100"


def _dicts(path: Path) -> list[dict[str, str]]:
    with reading(path):
        return list(csv.DictReader(io.StringIO(decode(path.read_bytes()), newline="")))


def _ptb_xl_task(folder: Path, data: Data) -> dict[str, str]:
    """SCP statement -> its class, in the task that `data.label_columns` names."""
    grouped, kinds = ("diagnostic_class", "diagnostic_subclass"), ("diagnostic", "form", "rhythm")
    tasks = data.label_columns or grouped[:1]
    for task in tasks:
        lookup("PTB-XL task (data.label_columns)", task, dict.fromkeys((*grouped, *kinds, "all")))
    classes = {}
    for row in _dicts(_published(folder, "scp_statements.csv")):
        code = next(iter(row.values()))
        for task in (task for task in tasks if task == "all" or row[task]):
            classes[code] = row[task] if task in grouped else code
    return classes


def ptb_xl(folder: Path, recordings: Recordings, data: Data) -> LabelTable:
    """A statement counts whatever its likelihood, as in the database's own example."""
    path = _published(folder, "ptbxl_database.csv")
    column = "filename_hr" if ptb_xl_records(data) == "records500" else "filename_lr"
    entries, unmatched = {}, []
    try:
        class_of = _ptb_xl_task(folder, data)

        @functools.cache
        def labels_of(cell: str) -> tuple[str, ...]:
            return in_order(class_of[code] for code in ast.literal_eval(cell) if code in class_of)

        for row in _dicts(path):
            if (name := row[column].partition("/")[2]) not in recordings:
                unmatched.append(row[column])
                continue
            labels = labels_of(row["scp_codes"])
            patient, fold = (plain_number(row[key]) for key in ("patient_id", "strat_fold"))
            entries[name] = Entry(labels or None, patient, int(fold))
    except EcgjaxError:
        raise
    except (KeyError, ValueError, SyntaxError, TypeError, AttributeError, csv.Error) as error:
        raise EcgjaxError(
            f"{path} or the scp_statements.csv beside it is not as published. "
            "Get both from PhysioNet again."
        ) from error
    return LabelTable(entries, in_order(class_of.values()), True, tuple(unmatched), path=path)


def groups(present: Sequence[str], wanted: Sequence[str]) -> dict[str, list[str]]:
    """Class -> the labels that it merges, from `data.labels`.

    >>> groups(["AFib", "Flutter, typical", "Sinus"], ["sinus", "AF=afib|flutter*"])
    {'sinus': ['Sinus'], 'AF': ['AFib', 'Flutter, typical']}
    """
    found: dict[str, list[str]] = {}
    for entry in wanted:
        name, _, members = (entry, "", "") if entry in present else entry.partition("=")
        found.setdefault(name := name.strip(), [])
        for member in (member.strip() for member in (members or name).split("|")):
            pattern = member.casefold().replace("[", "[[]")
            matches = [label for label in present if fnmatch.fnmatchcase(label.casefold(), pattern)]
            if not matches:
                log.warning("%s", unknown("label in data.labels:", member, present))
            found[name] += matches
    return found


def one_class_each(merged: Mapping[str, Sequence[str]]) -> dict[str, str]:
    """Label -> class, where an example can have only one."""
    class_of: dict[str, str] = {}
    for name, members in merged.items():
        for label in members:
            if class_of.setdefault(label, name) != name:
                raise EcgjaxError(f"data.labels puts {label} in both {class_of[label]} and {name}.")
    return class_of


def chosen(table: LabelTable, wanted: Sequence[str]) -> LabelTable:
    """The table with the classes of `data.labels`, if it names any."""
    if not wanted:
        return table
    merged = groups(table.classes, wanted)
    if not table.multi_label:
        one_class_each(merged)
    entries = dict(table.entries)
    for name, entry in entries.items():
        if entry.labels is not None:
            labels = tuple(c for c, members in merged.items() if set(members) & set(entry.labels))
            kept = labels if labels or table.multi_label else None
            entries[name] = dataclasses.replace(entry, labels=kept)
    return dataclasses.replace(table, entries=entries, classes=tuple(merged))
