import pickle
import shutil

import numpy as np
import pytest
import tensorflow_datasets as tfds
from tensorflow_datasets.core.utils import gcs_utils

import ecgjax.datasets.builders  # noqa: F401
from tests.datasets.test_loading import load, write_record
from tests.support import ROOT, finish, start


@pytest.fixture(autouse=True)
def no_cloud(tmp_path, own_cache, monkeypatch):
    """TFDS's Cloud Storage is on, as its user may have it, and must not be asked."""
    monkeypatch.setenv("ECGJAX_DATA", str(tmp_path))
    monkeypatch.setattr(gcs_utils, "exists", lambda path: pytest.fail(f"{path} was looked up"))
    monkeypatch.setattr(gcs_utils, "_is_gcs_disabled", False)


@pytest.mark.parametrize("file_format", [None, "array_record", "parquet"])
def test_blocks_are_all_of_the_training_examples(database, tmp_path, own_cache, file_format):
    shutil.copytree(database, tmp_path / "mit-bih-arrhythmia-database-1.0.0")
    options = {"builder_kwargs": {"file_format": file_format}, "data_dir": own_cache / "datasets"}
    source = tfds.data_source("ecgjax_mitdb", split="full", download=False, **options)
    stored = np.concatenate([block["inputs"]["signal"] for block in source])
    np.testing.assert_array_equal(stored, load("mitdb").examples.inputs()["signal"])
    assert [block["record"] for block in source] == [b"sim%03d" % i for i in range(10)]
    assert not gcs_utils._is_gcs_disabled


def test_single_named_beats_of_ds1_and_ds2(tmp_path):
    for seed, name in enumerate(["101", "100", "102"]):
        patient = write_record(tmp_path / "mitdb", name, ["II"], 360, seed=seed)
        if name == "100":
            expected = dict(zip(patient.samples.tolist(), patient.symbols, strict=True))
    test = tfds.data_source("ecgjax_mitdb_beats", split="test")
    names = test.dataset_info.features["label"].names
    assert names == ["N", "S", "V", "F", "Q"]
    assert {b["sample"]: names[b["label"]].replace("S", "A") for b in test} == expected
    assert test[0]["signal"].shape == (187, 1)
    assert test.dataset_info.splits["test"].num_examples == len(expected)
    every = tfds.data_source("ecgjax_mitdb_beats")
    found = {split: {beat["record"] for beat in beats} for split, beats in every.items()}
    assert found == {"train": {b"101"}, "test": {b"100"}, "paced": {b"102"}}
    mixed = tfds.data_source("ecgjax_mitdb_beats", split="test[2:5]+paced[:1]")
    wanted = [test[2], test[3], test[4], every["paced"][0]]
    np.testing.assert_equal(list(pickle.loads(pickle.dumps(mixed))), wanted)
    raw = tfds.data_source("ecgjax_mitdb_beats", split="test", deserialize_method=RAW)
    np.testing.assert_equal(test.dataset_info.features.deserialize_example_np(raw[0]), test[0])


RAW = tfds.decode.DeserializeMethod.RAW_BYTES


def test_building_for_load_data_leaves_tfds_alone(database):
    script = (
        "import sys, ecgjax\n"
        "config = ecgjax.base_config()\n"
        "config.data.databases, config.preprocess.fs = sys.argv[1:], 360.0\n"
        "ecgjax.load_data(config)\n"
        "print('tensorflow_datasets' in sys.modules)"
    )
    assert finish(start("-c", script, database)).endswith("False\n")


def test_the_manuals_example_works_without_array_record_which_only_linux_has(tmp_path):
    patient = write_record(tmp_path / "mitdb", "100", ["II"], 360)
    page = (ROOT / "docs/data.md").read_text("utf-8")
    example = page.split("```python")[1].split("```")[0]
    absent = "import sys\nsys.modules.update(array_record=None, gcsfs=None)"
    assert f"{len(patient.samples)} (187, 1) " in finish(start("-c", absent + example))
