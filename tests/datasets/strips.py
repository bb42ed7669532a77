"""Folders of short labelled strips, and a config whose examples are those strips unchanged."""

import numpy as np

import ecgjax
from ecgjax.config.loading import to_settings, with_overrides
from ecgjax.runs.data import load_dataset
from tests.records.samples import twelve_leads, write_wfdb

LENGTH, LEADS = 600, ("I", "II")
FIELDS = {
    "preprocess.leads": LEADS,
    "preprocess.fs": 100.0,
    "preprocess.segmenter": {"name": "strip", "length": LENGTH, "zscore": False},
    "split.kind": "patient_folds",
}


def strip(number):
    """In whole microvolts, and with no mean for the segmenter to take away."""
    half = twelve_leads(number, LENGTH // 2)[:, :2].round(3).astype(np.float32)
    return np.concatenate([half, -half])


def write_strips(folder, count, first=0, **others):
    """`others` has, by its name, any record that is not to be `strip(number)`."""
    for number in range(first, count):
        name = f"r{number:02}"
        write_wfdb(folder / name, others.get(name, strip(number)), LEADS)
    rows = (f"r{n:02},{'AB'[n % 2]},{'XYZ'[n % 3]},{n // 2}\n" for n in range(count))
    (folder / "labels.csv").write_text("record,label,other,patient\n" + "".join(rows))
    return folder


def strip_config(*sources, **changes):
    """`changes` spell a dot as a double underscore."""
    changes = {name.replace("__", "."): value for name, value in changes.items()}
    databases = {"data.databases": tuple(map(str, sources))}
    return with_overrides(ecgjax.base_config(), FIELDS | databases | changes)


def dataset_of(*sources, **changes):
    return load_dataset(to_settings(strip_config(*sources, **changes)))


def signals_of(*sources, **changes):
    return dataset_of(*sources, **changes).examples.inputs()["signal"]
