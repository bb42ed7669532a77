"""The databases that are known by name: where their labels and their patients are written."""

import csv
import dataclasses
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from ecgjax import records
from ecgjax.errors import EcgjaxError

DS1 = [
    *("101", "106", "108", "109", "112", "114", "115", "116", "118", "119", "122"),
    *("124", "201", "203", "205", "207", "208", "209", "215", "220", "223", "230"),
]
DS2 = [
    *("100", "103", "105", "111", "113", "117", "121", "123", "200", "202", "210"),
    *("212", "213", "214", "219", "221", "222", "228", "231", "232", "233", "234"),
]
UNKNOWN_PATIENT = "unknown"


def patient_in_comments(name: str, comments: Sequence[str]) -> str:
    """The ID in a header line such as `# patient 7`, or else the record's own name."""
    for comment in comments:
        if found := re.fullmatch(r"\s*patient(?:[ _]?id)?[\s:=]+(\S+)\s*", comment, re.IGNORECASE):
            return found[1]
    return name


def _same_patient(pairs: Mapping[str, str]) -> Callable[[str, Sequence[str]], str]:
    return lambda name, comments: pairs.get(name, name)


def _ptb_diagnoses(folder: Path) -> dict[str, str]:
    labels = {}
    for path in records.find_recordings(folder):
        comments = "\n".join(records.header_comments(path))
        found = re.search(r"Reason for admission:[ \t]*(.*\S)", comments)
        if found and (reason := found[1].lower()) != "n/a":
            labels[path.stem] = "normal" if reason == "healthy control" else "abnormal"
    return labels


def _cinc_rhythms(folder: Path) -> dict[str, str]:
    path = folder / "REFERENCE-v3.csv"
    if not path.is_file():
        raise EcgjaxError(f"{path} is missing. It holds the final labels; get it from PhysioNet.")
    rows = csv.reader(path.read_text("utf-8-sig", errors="replace").splitlines())
    return {row[0].strip(): row[1].strip() for row in rows if len(row) > 1}


@dataclasses.dataclass(frozen=True)
class Database:
    """A folder of recordings. By default each has beat annotations beside it."""

    name: str
    on_physionet: bool = False
    other_folder_names: tuple[str, ...] = ()
    # The zip file that holds the records, without ".zip", and files to download besides.
    archive: str = ""
    extra_files: tuple[str, ...] = ()
    patient_of: Callable[[str, Sequence[str]], str] = patient_in_comments
    # For a database that labels whole records: its classes, and folder -> {file stem: class}.
    classes: tuple[str, ...] = ()
    read_labels: Callable[[Path], Mapping[str, str]] | None = None
    # For one that is published as tables of beats, already cut: their file stems.
    tables: tuple[str, ...] = ()
    note: str = ""


_KAGGLE_NOTE = "The Kaggle beats name no patients, so every split of them is intra-patient."

DATABASES: dict[str, Database] = {
    database.name: database
    for database in (
        Database(
            "mitdb",
            on_physionet=True,
            other_folder_names=("mit-bih-arrhythmia-database-1.0.0",),
            patient_of=_same_patient({"202": "201"}),
        ),
        Database(
            "svdb",
            on_physionet=True,
            other_folder_names=("mit-bih-supraventricular-arrhythmia-database-1.0.0",),
        ),
        Database(
            "incartdb",
            on_physionet=True,
            other_folder_names=("st-petersburg-incart-12-lead-arrhythmia-database-1.0.0",),
        ),
        Database(
            "ptbdb",
            on_physionet=True,
            other_folder_names=("ptb-diagnostic-ecg-database-1.0.0",),
            patient_of=lambda name, comments: name.split("/")[0],
            classes=("normal", "abnormal"),
            read_labels=_ptb_diagnoses,
        ),
        Database(
            "challenge-2017",
            on_physionet=True,
            other_folder_names=(
                "af-classification-from-a-short-single-lead-ecg-recording-the-physionet"
                "computing-in-cardiology-challenge-2017-1.0.0",
            ),
            archive="training2017",
            extra_files=("REFERENCE-v3.csv",),
            patient_of=_same_patient({"A01176": "A00227", "A03123": "A02656"}),  # Duplicates.
            classes=("N", "A", "O", "~"),
            read_labels=_cinc_rhythms,
            note="CinC 2017 names no patients, so each distinct recording counts as one.",
        ),
        Database(
            "kaggle_mitbih",
            other_folder_names=("kaggle", "heartbeat"),
            classes=("N", "S", "V", "F", "Q"),
            tables=("mitbih_train", "mitbih_test"),
            note=_KAGGLE_NOTE,
        ),
        Database(
            "kaggle_ptb",
            other_folder_names=("kaggle", "heartbeat"),
            classes=("normal", "abnormal"),
            tables=("ptbdb_normal", "ptbdb_abnormal"),
            note=_KAGGLE_NOTE,
        ),
        Database("simulated"),
    )
}
