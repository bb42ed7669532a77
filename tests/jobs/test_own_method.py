"""The parts of docs/extending.md, and the loop of docs/own-loop.md, run as the pages give them."""

import contextlib
import json
import re
import runpy
from unittest import mock

import jax
import numpy as np
import pytest
from sklearn.metrics import f1_score, recall_score

import ecgjax
from ecgjax import cli
from ecgjax.config.loading import with_overrides
from ecgjax.jobs import register
from ecgjax.models import MODELS
from ecgjax.network.trees import flatten
from ecgjax.parallel import devices
from ecgjax.runs.experiment import checked_settings, set_up
from ecgjax.runs.validation import METRICS
from ecgjax.training.augment import AUGMENTATIONS
from ecgjax.training.optimizers import OPTIMIZERS
from tests.exporting.test_exporting import onnx_session
from tests.pages import python_of
from tests.support import probabilities, read_csv


def beats(count=240):
    """A spike whose shape is the class: flat, up or down."""
    rng = np.random.default_rng(0)
    label = np.arange(count) % 3
    signal = rng.normal(0, 0.3, (count, 48)).astype(np.float32)
    signal[:, 4::12] += np.array([0, 2, -2])[label, None]
    return {"signal": signal, "label": label, "patient": np.arange(count) // 12}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("method")
    (folder / "my_method.py").write_text(python_of("extending.md"))
    np.savez(folder / "beats.npz", **beats())
    return folder


@pytest.fixture(scope="module")
def config(folder):
    changes = {
        "data.databases": str(folder / "beats.npz"),
        "model.width": 8,
        "train.batch_size": 16,
        "train.learning_rate": 0.02,
        "train.select": "last",
        "train.metrics": "ventricular_recall",
    }
    with contextlib.ExitStack() as stack:  # Later tests meet none of the page's parts.
        for table in (register._registered, MODELS, OPTIMIZERS, AUGMENTATIONS, METRICS):
            stack.enter_context(mock.patch.dict(table))
        yield with_overrides(ecgjax.load_config(folder / "my_method.py"), changes)


@pytest.fixture(scope="module")
def trained(folder, config):
    """An NNX model with the page's optimizer, augmentation and metric, stopped once on its way."""

    def prune(entry):
        raise TimeoutError

    with pytest.raises(TimeoutError):
        ecgjax.train(config, folder / "run", callback=prune)
    ecgjax.train(config, folder / "run")
    return folder / "run"


def test_a_resumed_nnx_model_is_the_one_that_never_stopped(config, trained):
    trainer = set_up(checked_settings(config)).trainer
    start = flatten(devices.fetch(trainer.variables))
    for epoch in range(2):
        list(trainer.run(trainer.plan(epoch)))
    saved = flatten(ecgjax.load_model(trained).variables)
    jax.tree.map(np.testing.assert_array_equal, saved, flatten(devices.fetch(trainer.variables)))
    assert all((saved[name] != start[name]).any() for name in saved)
    assert "batch_stats/norm/mean" in saved


def test_it_learns_and_logs_the_registered_metric(config, trained):
    metrics = json.loads((trained / "metrics.json").read_text("utf-8"))
    assert metrics["accuracy"] > 0.9
    validation = ecgjax.load_data(config)["validation"]
    called = ecgjax.load_model(trained).predict(validation["signal"]).argmax(1)
    last = metrics["training"]["history"][-1]
    assert last["validation_ventricular_recall"] == recall_score(
        validation["label"] == 2, called == 2
    )
    assert last["training_accuracy"] > 0.9


def test_it_is_evaluated_exported_and_explained(folder, trained, tmp_path):
    flags = [str(trained), f"--plugin={folder / 'my_method.py'}", f"--out={tmp_path}"]
    for verb in ("evaluate", "export", "explain"):
        assert cli.main([verb, *flags]) == 0
    np.testing.assert_allclose(probabilities(tmp_path), probabilities(trained), atol=1e-6)
    inputs = {"signal": beats(5)["signal"][..., None]}
    expected = ecgjax.load_model(trained).predict(**inputs)
    restored = jax.export.deserialize(bytearray((tmp_path / "model.stablehlo").read_bytes()))
    session = onnx_session((tmp_path / "model.onnx").read_bytes())
    np.testing.assert_allclose(restored.call(inputs), expected, atol=1e-5)
    np.testing.assert_allclose(session.run(None, inputs)[0], expected, atol=1e-5)
    assert json.loads((tmp_path / "preprocessing.json").read_text())["preprocessing"] is None
    with np.load(tmp_path / "maps.npz") as maps:
        on_spikes = maps["map"][maps["true"] != "0"].argmax(1) % 12 == 4
    assert on_spikes.all()


def test_transfer_finds_a_last_layer_of_any_name(folder, config, trained):
    renamed = beats() | {"label": np.array(list("abc"))[beats()["label"]]}
    settings = checked_settings(with_overrides(config, {"train.init_from": str(trained)}))
    experiment = set_up(settings, renamed)
    old = flatten(ecgjax.load_model(trained).variables)
    new = flatten(devices.fetch(experiment.trainer.variables))
    fresh = {name for name in new if not np.array_equal(old[name], new[name])}
    assert fresh == {"params/out/kernel", "params/out/bias"}
    assert "with a new last layer" in " ".join(experiment.dataset.notes)


def test_several_labels_keep_thresholds_fitted_on_validation_data(config, tmp_path):
    rng = np.random.default_rng(0)
    label = (rng.random((300, 2)) < (0.5, 0.25)).astype(int)
    signal = rng.normal(size=(300, 32, 2)) + label[:, None] * np.sin(np.arange(32))[:, None] * 2
    arrays = {"signal": signal, "label": label}
    np.savez(tmp_path / "two.npz", **arrays)
    changes = {"model": "small", "loss.name": "focal", "split.validation_fraction": 0.25}
    changes |= {"train.metrics": (), "data.databases": str(tmp_path / "two.npz")}
    config = with_overrides(config, changes | {"train.select": "macro_auroc"})
    metrics = ecgjax.train(config, tmp_path / "run")
    model, data = ecgjax.load_model(tmp_path / "run"), ecgjax.load_data(config)
    validation, test = (model.predict(data[name]["signal"]) for name in ("validation", "test"))
    for truth, p, threshold in zip(
        data["validation"]["label"].T, validation.T, model.thresholds, strict=True
    ):
        best = max(2 * truth[p >= t].sum() / (truth.sum() + (p >= t).sum()) for t in p)
        assert f1_score(truth, p >= threshold) == pytest.approx(best)
    expected = f1_score(data["test"]["label"], model.decide(test), average="macro")
    assert metrics["macro_f1"] == pytest.approx(expected)
    assert expected > 0.8
    assert len(read_csv(tmp_path / "run/predictions.csv")) == len(test)
    assert cli.main(["explain", str(tmp_path / "run"), "--per-class=1"]) == 0
    assert "Exact maps" in (tmp_path / "run/explain/explain.html").read_text("utf-8")


def test_the_own_loop_is_thirty_lines_and_learns(tmp_path, monkeypatch, capsys):
    code = python_of("own-loop.md")
    assert len(code.splitlines()) <= 30
    monkeypatch.chdir(tmp_path)
    (tmp_path / "loop.py").write_text(code)
    made = runpy.run_path("loop.py")
    assert re.search(r"held-out patients: 0\.\d+", capsys.readouterr().out)
    assert not set(made["train"]["patient"]) & set(made["test"]["patient"])
    # So few patients promise nothing about new ones, but the training set must have been learnt.
    signal, label = made["train"]["signal"], made["train"]["label"]
    wrong = jax.jit(made["model"].apply)(made["params"], signal).argmax(1) != label
    assert wrong.mean() < np.mean(label != 0) / 2
