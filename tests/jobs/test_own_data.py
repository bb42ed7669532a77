"""A user's data through the public functions."""

import json

import numpy as np
import pytest

import ecgjax
from ecgjax.config.loading import to_settings
from ecgjax.datasets import blocks
from ecgjax.jobs.load_data import load_data
from ecgjax.runs.data import with_available_data
from tests.support import finish, read_csv, start, tiny_config


def test_load_data_gives_the_examples_that_a_run_is_scored_on(database, run):
    data = load_data(tiny_config(database))
    test, rows = data["test"], read_csv(run / "predictions.csv")
    assert list(data) == ["train", "validation", "test"]
    assert {len(array) for array in test.values()} == {len(rows)}
    assert test["record"].tolist() == [row["record"] for row in rows]
    assert test["sample"].tolist() == [int(row["sample"]) for row in rows]
    assert [data.classes[label] for label in test["label"]] == [row["true"] for row in rows]
    assert (data.fs, data.protocol) == (125, "intra-patient")


def test_load_data_refuses_a_patient_on_both_sides(database):
    config = tiny_config(database, data__patient_pattern="sim", split__validation_fraction=0.0)
    config.split.update(kind="records", test_records=("sim000",))
    config.train.select = "last"
    with pytest.raises(ecgjax.EcgjaxError, match="patient ward/sim in both"):
        load_data(config)


def test_a_run_scores_the_same_on_its_test_set_saved_as_arrays(database, run, tmp_path):
    test = load_data(tiny_config(database))["test"]
    np.savez(tmp_path / "test.npz", signal=test["signal"], label=test["label"])
    scored = ecgjax.evaluate(run, databases=[str(tmp_path / "test.npz")], out=tmp_path / "a")
    assert scored["confusion"] == json.loads((run / "metrics.json").read_text())["confusion"]
    assert scored["protocol"] == "unknown"
    np.savez(tmp_path / "test.npz", signal=test["signal"][:, :50], label=test["label"])
    with pytest.raises(ecgjax.EcgjaxError, match=r"shaped .*64.* are .*50"):
        ecgjax.evaluate(run, databases=[str(tmp_path / "test.npz")], out=tmp_path / "a")


def test_arrays_in_memory_train_as_they_are(tmp_path):
    rng = np.random.default_rng(0)
    label = rng.choice(["down", "up"], 320)
    signal = rng.normal(size=(320, 30, 3)) + np.where(label == "up", 1, -1)[:, None, None]
    metrics = ecgjax.train(tiny_config(""), tmp_path, data={"signal": signal, "label": label})
    assert metrics["protocol"] == "unknown"
    assert metrics["accuracy"] > 0.9
    with pytest.raises(ecgjax.EcgjaxError, match="arrays in memory"):
        ecgjax.evaluate(tmp_path)


@pytest.mark.parametrize("recipe", ["quickstart", "shipped", "dual_cnn_bilstm"])
def test_a_recipe_that_lists_mitdb_records_splits_arrays_plainly(recipe):
    arrays = {"signal": np.zeros((40, 30)), "label": np.arange(40) % 2}
    assert load_data(recipe, data=arrays).protocol == "unknown"
    assert (
        load_data(recipe, data=arrays | {"patient": np.arange(40) // 4}).protocol == "inter-patient"
    )


def test_arrays_that_have_the_listed_records_keep_the_list():
    settings = to_settings("dual_cnn_bilstm")
    arrays = {"patient": np.array([*settings.split.test_records, "other"], dtype=str)}
    assert with_available_data(settings, arrays).split == settings.split


def test_twenty_labelled_recordings_train(tmp_path):
    folder = ecgjax.simulate(tmp_path / "few", patients=20, minutes=0.1)
    rows = (f"SIM{i:03d}.hea;{['sinus', 'AF', 'other', 'noisy'][i % 4]}\n" for i in range(20))
    (folder / "labels.csv").write_text("".join(rows))
    config = tiny_config(folder, split__kind="patient_folds", train__epochs=1)
    config.preprocess.segmenter = {"name": "strip", "length": 64}
    metrics = ecgjax.train(config, tmp_path / "run")
    assert (metrics["examples"], metrics["protocol"]) == (4, "inter-patient")
    assert list(metrics["per_class"]) == ["AF", "noisy", "other", "sinus"]


def test_a_class_of_the_users_own_needs_examples(database):
    config = tiny_config(database, data__classes={"normal": "N", "escape": "E"})
    with pytest.raises(ecgjax.EcgjaxError, match=r"'escape' of data\.classes has no examples"):
        ecgjax.prepare(config)
    config.data.label_file, config.split.rule = "", "stratified"  # As a run of 0.1.0 is read.
    assert ecgjax.prepare(config)["escape"] == 0


def test_a_standard_class_may_be_absent(tmp_path):
    folder = ecgjax.simulate(tmp_path / "one", patients=1, minutes=0.5)
    assert ecgjax.prepare(tiny_config(folder))["Q"] == 0


def test_only_training_records_are_copied(database, own_cache, monkeypatch):
    copied, cut = set(), blocks.Cutter.blocks

    def watched(cutter, source, tally):
        copied.update([source.name] * cutter.copy)
        return cut(cutter, source, tally)

    monkeypatch.setattr(blocks.Cutter, "blocks", watched)
    data = load_data(tiny_config(database, split__kind="patient_folds", augment__record_copies=1))
    assert copied == set(data["train"]["record"])
    assert len(copied) == 7
    assert set(data["train"]["view"]) == {0, -1}


def test_cached_data_is_read_without_the_libraries_that_built_it(database):
    config = ecgjax.load_config("vgg2")
    config.preprocess.rr = "relative"
    config.data.databases, config.split.kind = (str(database),), "patient_folds"
    ecgjax.prepare(config)
    script = (
        "import sys, ecgjax\n"
        "from ecgjax.jobs.load_data import load_data\n"
        "config = ecgjax.load_config('vgg2')\n"
        "config.preprocess.rr = 'relative'\n"
        "config.data.databases, config.split.kind = sys.argv[1:], 'patient_folds'\n"
        "load_data(config)\n"
        "slow = {'jax', 'tensorflow_datasets', 'pandas', 'sklearn', 'wfdb'}\n"
        "slow |= {'scipy.signal', 'scipy.ndimage'}\n"
        "print(slow & set(sys.modules))"
    )
    assert finish(start("-c", script, database)).endswith("set()\n")
