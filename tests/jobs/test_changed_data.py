"""Data that is not what a run or a model met is never taken for it in silence."""

import json
import shutil

import numpy as np
import pytest

import ecgjax
from ecgjax import cli
from tests.jobs.linear import linear_config


def save(path, gain=1.0, wild_row=None):
    rng = np.random.default_rng(0)
    label = np.arange(200) % 2
    signal = gain * (rng.normal(size=(200, 16)) + 0.3 * label[:, None])
    if wild_row is not None:
        signal[wild_row] = 3.4e38
    np.savez(
        path, signal=signal, label=label, patient=np.arange(200) // 4, sex=np.arange(200) // 100
    )
    return path


def config_of(path):
    config = linear_config(path)
    config.split.kind = "patient_folds"
    return config


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("changed")
    ecgjax.sweep(config_of(save(folder / "ward.npz")), folder / "sweep", seeds=[0])
    return folder


@pytest.fixture
def data(trained):
    return save(trained / "ward.npz")


@pytest.fixture
def cell(trained, data):
    return next(trained.glob("sweep/base-*"))


@pytest.fixture(autouse=True)
def undrawn(monkeypatch):
    monkeypatch.setattr("ecgjax.reports.run_report.draw", lambda *arguments: {})
    monkeypatch.setattr("ecgjax.sweeps.plots.save", lambda *arguments: {})


def test_a_sweep_trains_no_cell_beside_those_of_other_data(trained, data):
    save(data, gain=2.0)
    with pytest.raises(ecgjax.EcgjaxError, match=r"ward\.npz has changed.*seed0"):
        ecgjax.sweep(config_of(data), trained / "sweep", seeds=[0, 1])
    assert not list(trained.glob("sweep/*seed1"))


def test_nor_does_it_tabulate_such_cells_where_the_data_is_absent(trained, data, cell, tmp_path):
    sweep = shutil.copytree(trained / "sweep", tmp_path / "sweep")
    path = shutil.copytree(cell, sweep / cell.name.replace("seed0", "seed1")) / "config.json"
    data.unlink()
    path.write_text(json.dumps(stored := json.loads(path.read_text()) | {"seed": 1}))
    assert ecgjax.sweep(config_of(data), sweep, seeds=[0, 1])[0]["done"] == 2
    path.write_text(json.dumps(stored | {"data_fingerprint": "another"}))
    with pytest.raises(ecgjax.EcgjaxError, match="has changed"):
        ecgjax.sweep(config_of(data), sweep, seeds=[0, 1])


def test_evaluate_and_compare_notice_changed_data(data, cell, tmp_path, caplog):
    assert "has changed" not in str(ecgjax.evaluate(cell, out=tmp_path)["notes"])
    assert "labels differ" not in str(ecgjax.compare(cell, tmp_path)["notes"])
    save(data, gain=2.0)
    assert "has changed" in str(ecgjax.evaluate(cell, out=tmp_path)["notes"])
    assert "has changed" in caplog.text
    assert "labels differ" in str(ecgjax.compare(cell, tmp_path)["notes"])


@pytest.mark.parametrize(("gain", "words"), [(1e3, "times larger"), (1e-3, "times smaller")])
def test_a_saved_model_notices_another_unit(data, cell, tmp_path, caplog, gain, words):
    model, signal = ecgjax.load_model(cell), np.load(data)["signal"]
    model.predict(4 * signal)
    assert not caplog.text
    model.predict(gain * signal)
    assert words in caplog.text
    other = save(tmp_path / "other.npz", gain)
    assert words in str(ecgjax.evaluate(cell, databases=[str(other)], out=tmp_path)["notes"])


def test_a_prediction_that_is_not_finite_names_its_row(data, cell, tmp_path, caplog):
    signal = np.load(data)["signal"]
    signal[7, 3] = np.nan
    ecgjax.load_model(cell).predict(signal)
    assert "row 7 is not finite" in caplog.text
    other = save(tmp_path / "other.npz", wild_row=41)
    with pytest.raises(ecgjax.EcgjaxError, match=r"row 41 of other is not finite.*3\.4e\+38"):
        ecgjax.evaluate(cell, databases=[str(other)], out=tmp_path)


def test_evaluate_by_a_column(cell, tmp_path, capsys):
    assert cli.main(["evaluate", str(cell), "--split=all", "--by=sex", f"--out={tmp_path}"]) == 0
    groups = json.loads((tmp_path / "metrics.json").read_text())["by"]["sex"]["groups"]
    rows = np.genfromtxt(tmp_path / "predictions.csv", delimiter=",", names=True)
    right = rows["true"] == rows["predicted"]
    for sex, group in groups.items():
        assert group["accuracy"] == pytest.approx(right[rows["sample"] // 100 == int(sex)].mean())
    low, high = groups["1"]["gap"]["accuracy"]["interval"]
    for page in (capsys.readouterr().out, (tmp_path / "report.html").read_text("utf-8")):
        assert f"({100 * low:+.1f} to {100 * high:+.1f})" in page
