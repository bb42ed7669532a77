"""One run on strips with crops, auxiliary labels, further inputs, mixup and two members."""

import json
import shutil

import numpy as np
import pytest
from scipy import special
from sklearn.metrics import roc_auc_score

import ecgjax
from ecgjax import EcgjaxError
from ecgjax.config.loading import to_settings
from ecgjax.datasets.examples import Examples
from ecgjax.runs import assemble
from tests.datasets.strips import strip, strip_config, write_strips
from tests.exporting.test_exporting import onnx_session
from tests.support import ROOT, probabilities, read_csv

COUNT = 40
FIELDS = {
    "data__label_columns": ("fine",),
    "data__auxiliary_columns": ("coarse",),
    "data__input_columns": ("age", "sex", "ward"),
    "crop__length": 64,
    "crop__stride": 64,
    "split__validation_fraction": 0.3,
    "model": {"name": "plain_resnet", "width": 4, "depths": (1,), "members": 2},
    "augment__mixup": 0.1,
    "augment__column_dropout": 0.1,
    "train__standardize": True,
    "train__validate_every": 7,
    "train__score_on": "validation",
    "train__select": "macro_auroc",
    "train__epochs": 15,
    "train__batch_size": 4,
    "train__learning_rate": 2e-2,
}


def row(n):
    """Only sex tells the labels. The coarse A is the opposite of the fine A, and is often blank."""
    coarse = "AB"[1 - n % 2] if n % 5 else ""
    inputs = f"{[50, 300, ''][n % 3]},{'MF'[n % 2]},{'xy'[n < 9]}"
    return f"r{n:02},{'AB'[n % 2]};C,{coarse},{n // 2},{inputs}\n"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = write_strips(tmp_path_factory.mktemp("strips"), COUNT)
    rows = "".join(map(row, range(COUNT)))
    (folder / "labels.csv").write_text(f"record,fine,coarse,patient,age,sex,ward\n{rows}")
    return folder


@pytest.fixture(scope="module")
def trained(folder, tmp_path_factory):
    ecgjax.train(strip_config(folder, **FIELDS), workdir := tmp_path_factory.mktemp("run"))
    return workdir


def test_it_validates_when_asked_and_leaves_the_test_set_unscored(trained, folder):
    metrics = json.loads((trained / "metrics.json").read_text())
    history = metrics["training"]["history"]
    assert [each["epoch"] for each in history if "validation_loss" in each] == [7, 14, 15]
    assert metrics["training"]["selected_epoch"] in (7, 14, 15)
    data = ecgjax.load_data(strip_config(folder, **FIELDS))
    scored = [each["record"] for each in read_csv(trained / "predictions.csv")]
    assert (metrics["subset"], scored) == ("validation", data["validation"]["record"].tolist())
    assert metrics["classes"] == ["A", "B", "C"]


def test_a_run_chosen_on_validation_data_goes_on_to_its_test_untrained(trained, folder, tmp_path):
    chosen = shutil.copytree(trained, tmp_path / "run")
    metrics = ecgjax.train(strip_config(folder, **FIELDS | {"train__score_on": "test"}), chosen)
    assert metrics["subset"] == "test"
    before, after = (ecgjax.load_model(run).variables for run in (trained, chosen))
    np.testing.assert_equal(before, after)


@pytest.mark.parametrize(
    ("labels", "expected"),
    [([0, 0, 0, 1], [3 / 4, 1 / 4]), ([[1, 1], [0, 1], [0, 0], [0, -1]], [1 / 4, 2 / 3])],
)
def test_a_head_starts_at_the_frequencies_of_the_known_labels(labels, expected):
    config = ecgjax.base_config()
    config.model, config.train.start_at_prior = {"name": "strip_net", "width": 2}, True
    examples = Examples.from_arrays({"signal": np.zeros((4, 100, 1), np.float32)}, np.array(labels))
    bias = assemble.fresh_variables(to_settings(config), examples, 2)["params"]["head"]["bias"]
    chances = (special.softmax if np.ndim(labels) == 1 else special.expit)(bias)
    np.testing.assert_allclose(chances, expected, 1e-5)


def test_scaling_is_fitted_on_the_training_set(trained, folder):
    train = ecgjax.load_data(strip_config(folder, **FIELDS))["train"]
    scaling = ecgjax.load_model(trained).variables["scaling"]
    assert scaling["signal"]["scale"] == pytest.approx([train["signal"].std()], rel=1e-5)
    numbers = [int(name[1:]) for name in train["record"]]
    expected = [[[50, 90, np.nan][n % 3], n % 2, n >= 9, n < 9] for n in numbers]
    np.testing.assert_array_equal(train["columns"], expected)
    np.testing.assert_allclose(scaling["columns"]["center"], np.nanmean(expected, 0), rtol=1e-5)


def test_an_auxiliary_task_is_scored_by_its_own_outputs_on_its_own_records(trained, tmp_path):
    ecgjax.evaluate(trained, split="all", label_columns="coarse", out=tmp_path)
    rows = read_csv(tmp_path / "predictions.csv")
    assert [each["record"] for each in rows] == [f"r{n:02}" for n in range(COUNT) if n % 5]
    is_female = [int(each["record"][1:]) % 2 for each in rows]
    assert roc_auc_score(is_female, probabilities(tmp_path)[:, 0]) > 0.9
    fine = [int(each["record"][1:]) % 2 for each in read_csv(trained / "predictions.csv")]
    assert roc_auc_score(fine, probabilities(trained)[:, 0]) < 0.1
    with pytest.raises(EcgjaxError, match="has not learnt the labels of ward"):
        ecgjax.evaluate(trained, label_columns="ward", out=tmp_path)


def test_an_export_has_the_windows_and_bears_missing_columns(trained, tmp_path):
    model, signal = ecgjax.load_model(trained), np.stack([strip(0), strip(1)])
    signal[1, 300:] = 0
    columns = np.array([[60, 1, 0, 1], [np.nan] * 4], np.float32)
    session = onnx_session((ecgjax.export(trained, tmp_path) / "model.onnx").read_bytes())
    (found,) = session.run(None, {"signal": signal, "columns": columns})
    np.testing.assert_allclose(found, model.predict(signal, columns=columns), atol=1e-5)
    np.testing.assert_allclose(found[1], model.predict(signal)[1], atol=1e-5)


@pytest.mark.parametrize("whole", [True, False])
def test_a_longer_recording_is_scored_to_its_end_unless_a_release_made_the_run(
    trained, tmp_path, whole
):
    model, long = ecgjax.load_model(trained), np.concatenate([strip(0), 9 * strip(1)])
    (folder := tmp_path / "long").mkdir()
    write_strips(folder, 2, r00=long)
    (folder / "labels.csv").write_text("record,fine\nr00,A;C\nr01,B\n")
    run = shutil.copytree(trained, tmp_path / "run")
    described = json.loads((path := run / "model/model.json").read_text())
    path.write_text(json.dumps(described | {"crop": described["crop"] | {"whole": whole}}))
    ecgjax.evaluate(run, databases=str(folder), out=tmp_path / "out")
    halves = model.predict(long.reshape(2, -1, 2))
    assert abs(halves[0] - halves[1]).max() > 1e-3
    expected = halves.mean(0) if whole else halves[0]
    np.testing.assert_allclose(probabilities(tmp_path / "out")[0], expected, atol=1e-5)
    assert not ecgjax.load_model(ROOT / "tests/formats/v2").crop.whole


def test_predict_writes_the_embeddings_of_each_row(trained, folder, tmp_path):
    model, files = ecgjax.load_model(trained), [folder / "r03.hea", folder / "r01.hea"]
    table = ecgjax.predict(files, model=model, embeddings=tmp_path / "features.npy")
    expected = model.embed([strip(int(name[1:])) for name in table.records])
    assert expected.shape == (2, 2 * 8)  # Each member's maxima and means.
    np.testing.assert_allclose(np.load(tmp_path / "features.npy"), expected, atol=1e-5)


def test_a_model_that_would_ignore_the_columns_is_refused(folder, tmp_path):
    config = strip_config(folder, **FIELDS | {"model": {"name": "strip_net", "width": 2}})
    with pytest.raises(EcgjaxError, match=r"no place for data\.input_columns"):
        ecgjax.train(config, tmp_path)
