"""The shipped models' configs read the same data from a copy that holds more than they name."""

import dataclasses
import json
import os
from pathlib import Path

import numpy as np
import pytest
from etils import epath

from ecgjax import EcgjaxError, records
from ecgjax.config.fields import Data
from ecgjax.config.loading import parse, to_settings, without_stamps
from ecgjax.datasets import combining, materials
from ecgjax.datasets.sources import finding
from ecgjax.runs import directory
from ecgjax.synthesis.simulator import simulate_patient
from tests.records.samples import write_wfdb
from tests.support import needs

# Of each database, a record that the configs name and one that they do not.
RECORDS = {
    "svdb": ("800", "802"),
    "nsrdb": ("17052", "16265"),
    "cudb": ("cu01", "cu03"),
    "vfdb": ("418", "420"),
}


def write_copy(root, is_whole):
    """The smaller one lacks the other records, and the signals of afdb and nsrdb."""
    made = simulate_patient(0, 30, 128)
    for database, names in (RECORDS | {"afdb": ("04015",)}).items():
        for name in names if is_whole else names[:1]:
            write_wfdb(path := root / database / name, made.signal[:, :1], fs=128)
            records.write_annotations(f"{path}.atr", made.samples, list(made.symbols), 128)
            if database in ("afdb", "nsrdb") and not is_whole:
                path.with_suffix(".dat").unlink()
    return str(root)


@pytest.mark.parametrize("recipe", ["shipped", "rhythm_af", "rhythm_vf"])
def test_further_records_and_signals_change_nothing(recipe, tmp_path, monkeypatch, caplog):
    settings, found = to_settings(recipe), []
    present = tuple(name for name in settings.data.databases if name in (*RECORDS, "afdb"))
    data = dataclasses.replace(settings.data, databases=present)
    for is_whole in (False, True):
        monkeypatch.setenv("ECGJAX_DATA", write_copy(tmp_path / str(is_whole), is_whole))
        monkeypatch.setenv("ECGJAX_CACHE", str(tmp_path / f"cache{is_whole}"))
        dataset = combining.load(data, settings.preprocess)
        copy_with = {"nsrdb"} & set(settings.augment.copy_with)
        material = materials.gather(list(copy_with), 128.0, data.records)
        hashes = dataset.fingerprint, material and material.fingerprint
        found.append((dataset.records, hashes, dataset.examples.inputs()))
    np.testing.assert_equal(*found)
    assert len(dataset.records) == len(present)
    assert "svdb lacks 801, 803" in caplog.text
    unpinned = dataclasses.replace(data, records=(), without_signals=())
    assert combining.fingerprint(unpinned) != dataset.fingerprint


@needs("svdb")
@pytest.mark.parametrize("recipe", ["shipped", "rhythm_af", "rhythm_vf"])
def test_every_pinned_record_exists(recipe):
    for entry in to_settings(recipe).data.records:
        database, name = entry.split("/")
        assert Path(finding.locate(database)[1], f"{name}.atr").is_file()


def test_a_run_from_before_the_pins_keeps_all_its_records(tmp_path):
    stored = dataclasses.asdict(settings := to_settings("rhythm_af")) | {"format_version": 2}
    del stored["data"]["records"], stored["data"]["without_signals"]
    (tmp_path / "config.json").write_text(json.dumps(stored))
    os.makedirs(tmp_path / "checkpoints/1")
    resumed = directory.inheriting(settings, directory.inherited(epath.Path(tmp_path)))
    assert resumed == parse(without_stamps(stored))
    assert (resumed.data.records, resumed.data.without_signals) == ((), ())


@pytest.mark.parametrize(
    ("fields", "cause"),
    [({"records": ("800",)}, "data.records"), ({"without_signals": ("svdb",)}, "data.rhythms")],
)
def test_mistakes_are_named(tmp_path, monkeypatch, fields, cause):
    monkeypatch.setenv("ECGJAX_DATA", write_copy(tmp_path, True))
    with pytest.raises(EcgjaxError, match=cause):
        combining.fingerprint(Data(databases=("svdb",), **fields))
