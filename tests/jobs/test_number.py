"""A number as the target. The strips' size tells it, and only the training set may scale it."""

import json

import numpy as np
import pytest
import scipy.stats
from sklearn import metrics as sk

import ecgjax
from ecgjax import EcgjaxError
from ecgjax.evaluation import intervals, jackknife
from ecgjax.evaluation.predictions import Predictions
from ecgjax.reports import text
from tests.datasets.strips import dataset_of, strip, strip_config, write_strips
from tests.exporting.test_exporting import onnx_session
from tests.support import read_csv

AGES = 20.0 + (np.arange(60) * 7) % 60
FIELDS = {
    "data__target": "age",
    "loss__name": "sigmoid_focal",  # These two give way.
    "sampling__kind": "smote",
    "model": {"name": "plain_resnet", "width": 4, "depths": (1,), "dropout": 0.0},
    "train__epochs": 12,
    "train__batch_size": 8,
    "train__learning_rate": 1e-2,
}


def signal(number):
    return (strip(0) * AGES[number] / 50).round(3)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    signals = {f"r{n:02}": signal(n) for n in range(60)}
    folder = write_strips(tmp_path_factory.mktemp("ages"), 60, **signals)
    rows = (f"r{n:02},{n},{AGES[n] if n else ''},{'MF'[n % 2]}\n" for n in range(60))
    (folder / "labels.csv").write_text("record,patient,age,sex\n" + "".join(rows))
    return folder


@pytest.fixture(scope="module")
def swept(folder, tmp_path_factory):
    workdir = tmp_path_factory.mktemp("sweep")
    ecgjax.sweep(strip_config(folder, **FIELDS), workdir, grid={"train.epochs": [1, 12]}, jobs=1)
    return workdir


@pytest.fixture(scope="module")
def trained(swept):
    return next(swept.glob("12-*"))


def metrics_of(run):
    return json.loads((run / "metrics.json").read_text())


def test_it_learns_the_number_and_scores_it_as_scikit_learn_does(trained, folder):
    metrics, rows = metrics_of(trained), read_csv(trained / "predictions.csv")
    true, predicted = (np.array([row[key] for row in rows], float) for key in ("true", "predicted"))
    assert true.tolist() == [AGES[int(row["record"][1:])] for row in rows]
    assert metrics["mae"] == pytest.approx(sk.mean_absolute_error(true, predicted), rel=1e-4)
    assert metrics["rmse"] == pytest.approx(sk.root_mean_squared_error(true, predicted), rel=1e-4)
    assert metrics["r2"] == pytest.approx(sk.r2_score(true, predicted), rel=1e-4)
    assert metrics["intervals"]["mae"][0] < metrics["mae"] < true.std() / 2
    assert metrics["dropped"] == {"with no age": 1}
    errors = [epoch["validation_mae"] for epoch in metrics["training"]["history"]]
    assert metrics["training"]["selected_epoch"] == np.argmin(errors) + 1
    labels = ecgjax.load_data(strip_config(folder, **FIELDS))["train"]["label"]
    scaling = ecgjax.load_model(trained).variables["scaling"]["target"]
    assert [*scaling["center"], *scaling["scale"]] == pytest.approx([labels.mean(), labels.std()])
    assert (trained / "figures/predicted_and_true.svg").exists()


def test_predict_and_exports_give_it_in_its_unit(trained, folder, tmp_path):
    row = read_csv(trained / "predictions.csv")[0]
    ecgjax.predict(folder / f"{row['record']}.hea", tmp_path / "table.csv", model=trained)
    expected = pytest.approx(float(row["predicted"]), rel=1e-4)
    assert float(read_csv(tmp_path / "table.csv")[0]["age"]) == expected
    session = onnx_session((ecgjax.export(trained, tmp_path) / "model.onnx").read_bytes())
    inputs = {"signal": signal(int(row["record"][1:]))[None].astype(np.float32)}
    assert session.run(["value"], inputs)[0][0, 0] == expected


def test_sweeps_comparisons_and_groups_show_errors_in_that_unit(swept, trained, tmp_path):
    first = next(swept.glob("1-*"))
    gain = metrics_of(trained)["mae"] - metrics_of(first)["mae"]
    result = ecgjax.compare(first, trained)
    assert result["scores"]["mae"]["difference"] == pytest.approx(gain, rel=1e-4)
    assert result["scores"]["mae"]["interval"][0] < gain < -1
    for shown in (text.comparison(result), (swept / "results.md").read_text()):
        assert f" {gain:+#.3g} " in shown
        assert f" {metrics_of(trained)['mae']:#.3g} " in shown
    assert "errors, in the target" in (swept / "results.html").read_text()
    by_sex = ecgjax.evaluate(trained, split="all", by="sex", out=tmp_path)["by"]["sex"]["groups"]
    assert by_sex["M"]["gap"]["mae"]["difference"] == pytest.approx(
        by_sex["M"]["mae"] - by_sex["F"]["mae"]
    )


def test_with_an_example_a_patient_the_standard_error_is_the_usual_one():
    predicted = np.random.default_rng(0).normal(size=(2000, 1))
    names = np.arange(2000).astype(str)
    each = Predictions(("x",), names, np.zeros(2000, int), 0 * predicted, predicted, predicted)
    found = intervals.of_score(jackknife.of_run(each).scores["mae"])
    expected = scipy.stats.ttest_1samp(abs(predicted[:, 0]), 0).confidence_interval()
    assert found == pytest.approx(list(expected), abs=1e-3)


def test_numbers_come_from_arrays_and_from_headers_too(tmp_path):
    config = strip_config("unused", data__target="QT", split__kind="beats")
    data = {"signal": np.arange(40.0)[:, None].repeat(8, 1), "QT": np.arange(40) / 8}
    np.savez(tmp_path / "rows.npz", **data)
    in_memory = ecgjax.load_data(config, data=data)["test"]
    config.data.databases = (str(tmp_path / "rows.npz"),)
    for test in (in_memory, ecgjax.load_data(config)["test"]):
        np.testing.assert_array_equal(test["label"], test["signal"][:, 0, 0] / 8)
    (write_strips(tmp_path, 3) / "labels.csv").unlink()
    (tmp_path / "rows.npz").unlink()
    for number, age in enumerate(["61", "300", "NaN"]):
        with open(tmp_path / f"r{number:02}.hea", "a") as header:
            header.write(f"\n# Age: {age}\n")
    assert dataset_of(tmp_path, data__target="age").examples.label.tolist() == [61, 90]


def test_measurements_taken_as_classes_are_doubted_and_text_as_a_number_is_refused(
    folder, caplog, tmp_path
):
    dataset_of(folder, data__label_columns="age")
    assert "look like measurements, from 21 to 79" in caplog.text
    with pytest.raises(EcgjaxError, match="holds text, such as"):
        dataset_of(write_strips(tmp_path, 3), data__target="other")
