"""The databases that are known by name: where their labels and their patients are written."""

import dataclasses
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ecgjax.config.fields import Data
from ecgjax.datasets.sources import record_labels
from ecgjax.errors import EcgjaxError, unknown
from ecgjax.records.labels.label_table import LabelTable

DS1 = [
    *("101", "106", "108", "109", "112", "114", "115", "116", "118", "119", "122"),
    *("124", "201", "203", "205", "207", "208", "209", "215", "220", "223", "230"),
]
DS2 = [
    *("100", "103", "105", "111", "113", "117", "121", "123", "200", "202", "210"),
    *("212", "213", "214", "219", "221", "222", "228", "231", "232", "233", "234"),
]
PACED = ["102", "104", "107", "217"]
MITDB_RECORDS = frozenset([*DS1, *DS2, *PACED])

LabelReader = Callable[[Path, record_labels.Recordings, Data], LabelTable | None]


class Unavailable(EcgjaxError):
    """A database is not on this machine and could not be fetched."""


def patient_in_comments(name: str, comments: Sequence[str]) -> str:
    """The ID in a header line such as `# patient 7`, or else the record's own name."""
    for comment in comments:
        if found := re.fullmatch(r"\s*patient(?:[ _]?id)?[\s:=]+(\S+)\s*", comment, re.IGNORECASE):
            return found[1]
    return name


def _same_patient(pairs: Mapping[str, str]) -> Callable[[str, Sequence[str]], str]:
    return lambda name, comments: pairs.get(name, name)


@dataclasses.dataclass(frozen=True)
class Database:
    """A folder of recordings. By default each has beat annotations beside it."""

    name: str
    on_physionet: bool = False
    version: str = "1.0.0"
    other_folder_names: tuple[str, ...] = ()
    # The zip file that holds the records, without ".zip", and files to download besides.
    archive: str = ""
    extra_files: tuple[str, ...] = ()
    checksums: tuple[tuple[str, str], ...] = ()  # (file, SHA-256), where PhysioNet lists none.
    records_folder: Callable[[Data], str] | None = None  # To read instead of what RECORDS lists.
    not_ecg: tuple[str, ...] = ()  # Records that hold no ECG.
    patient_of: Callable[[str, Sequence[str]], str] = patient_in_comments
    knows_patients: bool = False  # Whether `patient_of` is known to be right for every record.
    patients_from: str = ""  # The database whose patients these are, if it is another.
    # For a database that labels whole records: their reader, and what it finds.
    read_labels: LabelReader | None = None
    classes: tuple[str, ...] = ()
    multi_label: bool = False
    # For one that is published as tables of beats, already cut: their file stems.
    tables: tuple[str, ...] = ()
    note: str = ""

    def part(self, data: Data) -> "Part":
        """What `data` reads of it."""
        pairs = [entry.partition("/") for entry in data.records]
        for name in (*(whose for whose, _, _ in pairs), *data.without_signals):
            if name not in DATABASES:
                raise unknown("database in data.records or data.without_signals:", name, DATABASES)
        return Part(
            self.records_folder(data) if self.records_folder else "",
            tuple(sorted({record for whose, _, record in pairs if whose == self.name})),
            self.name not in data.without_signals,
        )


class Part(NamedTuple):
    folder: str  # Of the records, where a database has them twice.
    records: tuple[str, ...]  # Empty for all.
    with_signals: bool


_CINC_CHECKSUMS = {
    "training2017.zip": "25fdbab36bb6724b66a4d2c26ff89f6b9d6ff87e6aed714d24cf5bf071cd1255",
    "REFERENCE-v3.csv": "ae517e474b0bc89a7517ad876b5b4dadc6c94f680d0665c04746db9432df855b",
}
_KAGGLE_NOTE = "The Kaggle beats name no patients, so every split of them is intra-patient."

DATABASES: dict[str, Database] = {
    database.name: database
    for database in (
        Database(
            "mitdb",
            on_physionet=True,
            other_folder_names=("mit-bih-arrhythmia-database-1.0.0",),
            patient_of=_same_patient({"202": "201"}),
            knows_patients=True,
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
            knows_patients=True,
            classes=record_labels.PTB_CLASSES,
            read_labels=record_labels.ptb,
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
            checksums=tuple(_CINC_CHECKSUMS.items()),
            patient_of=_same_patient({"A01176": "A00227", "A03123": "A02656"}),  # Duplicates.
            classes=record_labels.CINC_CLASSES,
            read_labels=record_labels.cinc,
            note="CinC 2017 names no patients, so each distinct recording counts as one.",
        ),
        Database(
            "ludb",
            on_physionet=True,
            version="1.0.1",
            other_folder_names=("lobachevsky-university-electrocardiography-database-1.0.1",),
            extra_files=("ludb.csv",),
            knows_patients=True,
            read_labels=record_labels.ludb,
        ),
        Database(
            "ptb-xl",
            on_physionet=True,
            version="1.0.3",
            other_folder_names=(
                *("ptbxl", "ptb_xl"),
                *(
                    f"ptb-xl-a-large-publicly-available-electrocardiography-dataset-1.0.{n}"
                    for n in (3, 2, 1)
                ),
            ),
            extra_files=("ptbxl_database.csv", "scp_statements.csv"),
            # Its RECORDS has every recording twice, and two of its lines run together.
            records_folder=record_labels.ptb_xl_records,
            read_labels=record_labels.ptb_xl,
        ),
        Database(
            "nsrdb",
            on_physionet=True,
            other_folder_names=("mit-bih-normal-sinus-rhythm-database-1.0.0", "nsrdb-beats"),
            knows_patients=True,
        ),
        Database(
            "nstdb",
            on_physionet=True,
            other_folder_names=("mit-bih-noise-stress-test-database-1.0.0", "nstdb-noise"),
            not_ecg=("bw", "em", "ma"),
            patient_of=lambda name, comments: name[:3],
            knows_patients=True,
            patients_from="mitdb",
            note="The records of nstdb are MIT-BIH's 118 and 119, with noise added.",
        ),
        Database(
            "cudb",
            on_physionet=True,
            other_folder_names=("cu-ventricular-tachyarrhythmia-database-1.0.0",),
            note="cudb marks every beat N, whatever it is.",
        ),
        Database(
            "vfdb",
            on_physionet=True,
            other_folder_names=("mit-bih-malignant-ventricular-ectopy-database-1.0.0",),
            note="vfdb marks rhythms, but no beats.",
        ),
        Database(
            "afdb",
            on_physionet=True,
            other_folder_names=("mit-bih-atrial-fibrillation-database-1.0.0", "afdb-beats"),
            not_ecg=("00735", "03665"),
            knows_patients=True,
            note="afdb marks rhythms; the beats in its .qrs files are unaudited and all N.",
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
        Database("simulated", knows_patients=True),
    )
}
