import json
import shutil

import flax.linen as nn
import numpy as np
import pytest
import wfdb
from sklearn.metrics import f1_score

import ecgjax
from ecgjax import cli
from ecgjax.config.loading import with_overrides
from ecgjax.network.trees import flatten
from tests.support import read_csv, tiny_config


def test_a_run_learns_and_its_files_agree(database, tmp_path):
    model = {"name": "kachuee_resnet", "width": 8}
    config = tiny_config(database, model=model, preprocess__segmenter="kachuee", train__epochs=12)
    metrics = ecgjax.train(config, tmp_path)
    rows = read_csv(tmp_path / "predictions.csv")
    true, predicted = ([row[column] for row in rows] for column in ("true", "predicted"))
    assert metrics == json.loads((tmp_path / "metrics.json").read_text())
    assert metrics["macro_f1"] == pytest.approx(f1_score(true, predicted, average="macro"))
    assert metrics["per_class"]["V"]["f1"] > 0.8
    assert (metrics["protocol"], metrics["simulated"]) == ("intra-patient", True)
    assert list(rows[0]) == ["record", "sample", "true", "predicted", *(f"p_{c}" for c in "NSVFQ")]
    annotated = wfdb.rdann(str(database / rows[0]["record"]), "atr")
    assert int(rows[0]["sample"]) in annotated.sample
    scores = [entry["validation_macro_f1"] for entry in metrics["training"]["history"]]
    assert metrics["training"]["selected_epoch"] == np.argmax(scores) + 1
    assert ecgjax.evaluate(tmp_path, split="validation")["macro_f1"] == max(scores)
    assert "The data are simulated" in (tmp_path / "report.html").read_text("utf-8")
    assert len(list((tmp_path / "tensorboard").iterdir())) == 12


def test_evaluate_repeats_the_test_scores_and_knows_whom_the_model_has_seen(run, tmp_path):
    ecgjax.evaluate(run, out=tmp_path / "same")
    assert (tmp_path / "same/predictions.csv").read_bytes() == (
        run / "predictions.csv"
    ).read_bytes()
    other = ecgjax.simulate(tmp_path / "clinic", patients=3, minutes=0.5, fs=500, seed=7)
    metrics = ecgjax.evaluate(run, databases=[str(other)], out=tmp_path / "other")
    assert (metrics["protocol"], metrics["scored_records"]) == ("inter-patient", 3)


def test_more_epochs_continue_a_run_and_other_changes_are_refused(run, database, tmp_path):
    longer = shutil.copytree(run, tmp_path / "longer")
    with pytest.raises(
        ecgjax.EcgjaxError, match=r"loss.name was 'cross_entropy', now 'focal'; seed"
    ):
        ecgjax.train(tiny_config(database, seed=1, loss__name="focal"), longer)
    with pytest.raises(ecgjax.EcgjaxError, match=r"train\.epochs was 2, now 1"):
        ecgjax.train(tiny_config(database, train__epochs=1), longer)
    for workdir in (longer, tmp_path / "straight"):
        ecgjax.train(tiny_config(database, train__epochs=3), workdir)
    assert (longer / "predictions.csv").read_bytes() == (
        tmp_path / "straight/predictions.csv"
    ).read_bytes()


def test_early_stopping(database, tmp_path):
    config = tiny_config(database, train__epochs=30, train__patience=2, train__learning_rate=1e-9)
    training = ecgjax.train(config, tmp_path)["training"]
    assert training["epochs"] == training["selected_epoch"] + 2 < 30


def test_a_patient_on_both_sides_is_refused(run, database, tmp_path):
    split = {
        "split__kind": "records",
        "split__test_records": "sim001",
        "split__validate_on": "beats",
    }
    for leak in ({"data__patient_pattern": "sim00"}, {"train__init_from": str(run)}):
        with pytest.raises(ecgjax.EcgjaxError, match="meant to be inter-patient"):
            ecgjax.train(tiny_config(database, **split, **leak), tmp_path)


def test_fine_tuning_moves_only_what_is_not_frozen(run, database, tmp_path):
    changes = {"train__init_from": str(run), "train__freeze": "conv", "train__weight_decay": 0.1}
    ecgjax.train(tiny_config(database, data__classes={"N": "N", "V": "V"}, **changes), tmp_path)
    before, after = (
        flatten(ecgjax.load_model(each).variables["params"]) for each in (run, tmp_path)
    )
    for name in before:
        assert np.array_equal(before[name], after[name]) == ("Conv" in name), name
    assert after["head/bias"].shape == (2,)


def test_a_vote_scores_each_beat_once_and_smote_leaves_the_test_set_alone(run, database, tmp_path):
    changes = {
        "preprocess__leads": "II,V1",
        "preprocess__each_lead": True,
        "sampling__kind": "smote",
    }
    ecgjax.train(tiny_config(database, train__epochs=1, **changes), tmp_path)
    voted, plain = (
        [(row["record"], row["sample"], row["true"]) for row in read_csv(each / "predictions.csv")]
        for each in (tmp_path, run)
    )
    assert voted == plain


def test_fitted_statistics_come_from_training_data_alone(database, tmp_path):
    split = {
        "split__kind": "records",
        "split__train_records": "sim000",
        "split__test_records": "sim001",
    }
    config = tiny_config(
        database, preprocess__rr="basic", split__validation_records="sim002", **split
    )
    ecgjax.train(config, tmp_path)
    intervals = np.diff(wfdb.rdann(str(database / "sim000"), "atr").sample) / 360
    center = ecgjax.load_model(tmp_path).variables["scaling"]["rr"]["center"]
    assert center[0] == pytest.approx(np.median(intervals), abs=0.004)


def test_a_users_own_model_trains_and_loads(database, tmp_path):
    class Linear(nn.Module):
        num_classes: int
        dtype: object

        @nn.compact
        def __call__(self, inputs, train=False):
            return nn.Dense(self.num_classes, name="head")(inputs["signal"][..., 0])

    ecgjax.register("model", "linear", Linear)
    assert (
        ecgjax.train(tiny_config(database, model="linear"), tmp_path)["training"]["parameters"]
        == 325
    )
    assert ecgjax.load_model(tmp_path).predict(np.zeros((2, 64, 1))).shape == (2, 5)
    with pytest.raises(ecgjax.EcgjaxError, match="already has"):
        ecgjax.register("model", "vgg2", Linear)


def test_the_log_shows_the_score_that_picks_the_epoch(database, tmp_path, capsys):
    path = tmp_path / "recall.json"
    path.write_text(tiny_config(database, train__select="mean_recall").to_json())
    assert cli.main(["train", f"--config={path}", f"--workdir={tmp_path / 'run'}"]) == 0
    last = json.loads((tmp_path / "run/metrics.json").read_text())["training"]["history"][-1]
    assert f"mean_recall {last['validation_mean_recall']:.4f}" in capsys.readouterr().out


def test_only_the_quickstart_falls_back_and_it_says_so(database, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("ECGJAX_DATA", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    shutil.copytree(database, tmp_path / "simulated")  # Smaller than the one it would make.
    assert cli.main(["train", "--config=cnn_focal:quick"]) == 1
    assert "export ECGJAX_DATA" in capsys.readouterr().err
    small = {"train.epochs": 1, "model.width": 4, "augment.record_copies": 2}
    assert (
        cli.main(["train", "--config=quickstart", *(f"--config.{k}={v}" for k, v in small.items())])
        == 0
    )
    output = capsys.readouterr().out
    assert "The data are simulated" in output
    assert output.strip().endswith("quickstart-simulated/report.html")
    metrics = json.loads((tmp_path / "runs/quickstart-simulated/metrics.json").read_text())
    assert (metrics["dataset"], metrics["protocol"]) == ("simulated", "inter-patient")


def test_users_text_stays_text(database, tmp_path):
    classes = {"=1+1": "N", "<script>$\\x$": "V"}
    ecgjax.train(with_overrides(tiny_config(database), {"data.classes": classes}), tmp_path)
    assert "<script>" not in (tmp_path / "report.html").read_text("utf-8")
    assert read_csv(tmp_path / "predictions.csv")[0]["true"] == "'=1+1"
