import dataclasses
import json
import shutil

import numpy as np
import pytest

import ecgjax
from ecgjax import cli, compare
from ecgjax.runs import predictions_file, scored
from tests.scoring import random_predictions, store
from tests.support import ROOT

ODD = ("-1", "=a;b", 'c, "d"\ne', "=a")


@pytest.fixture
def pair(tmp_path):
    """Compares a run with one of the same patients that `change` has altered."""

    def both(change=lambda same: same, **options):
        store(tmp_path / "a", random_predictions(0, skill=0.1, **options))
        store(tmp_path / "b", change(random_predictions(1, **options)))
        return compare(tmp_path / "a", tmp_path / "b")

    return both


def rows(predictions, chosen):
    names = ("record", "sample", "truth", "called", "probabilities")
    return dataclasses.replace(predictions, **{n: getattr(predictions, n)[chosen] for n in names})


@pytest.mark.parametrize("several", [False, True])
def test_it_gives_the_second_less_the_first(pair, tmp_path, several):
    result = pair(several=several, patients=range(25))
    a, b = (json.loads((tmp_path / name / "metrics.json").read_text()) for name in "ab")
    for name in ("accuracy", "macro_f1", "macro_auroc" if several else "mean_recall"):
        found = result["scores"][name]
        assert (found["a"], found["b"]) == pytest.approx((a[name], b[name]))
        assert found["difference"] == pytest.approx(b[name] - a[name])
        assert 0 < found["interval"][0] < found["difference"] < found["interval"][1]
    assert (result["units"], result["count"], result["notes"]) == ("patients", 25, [])


def test_the_order_of_the_rows_does_not_matter(pair):
    assert pair(lambda same: rows(same, slice(None, None, -1))) == pair()


@pytest.mark.parametrize(
    ("change", "why"),
    [
        (lambda p: rows(p, p.record != "r003"), "record r003 is in only one"),
        (lambda p: rows(p, slice(1, None)), "one has 240 examples and the other 239"),
        (lambda p: dataclasses.replace(p, sample=p.sample + 1), "at other samples"),
        (lambda p: dataclasses.replace(p, truth=p.called), "has another label"),
        (lambda p: dataclasses.replace(p, classes=("N", "S", "F")), "the other N, S, F"),
    ],
)
def test_other_test_examples_are_refused(pair, change, why):
    with pytest.raises(ecgjax.EcgjaxError, match=f"different test examples: .*{why}"):
        pair(change)


def test_too_few_patients_give_a_difference_and_a_sentence(pair):
    result = pair(patients=range(3))
    assert result["scores"]["accuracy"]["interval"] is None
    assert "Too few patients" in result["notes"][0]


def test_records_of_one_patient_count_once(pair):
    halves = {f"r{i:03}": f"ward/{i // 2}" for i in range(12)}
    result = pair(lambda p: dataclasses.replace(p, patients=halves), patients=range(12))
    assert result["count"] == 6


def test_without_patients_the_interval_is_said_to_be_over_examples(tmp_path):
    store(tmp_path, dataclasses.replace(random_predictions(0), patients=None), protocol="unknown")
    result = compare(tmp_path, tmp_path)
    assert (result["units"], result["count"]) == ("examples", 240)
    assert "patients are unknown" in " ".join(result["notes"])


def test_a_second_training_database_leaves_the_test_records_the_same(tmp_path):
    alone = random_predictions(0)
    patients = {f"ward/{record}": patient for record, patient in alone.patients.items()}
    joined = dataclasses.replace(alone, record="ward/" + alone.record, patients=patients)
    store(tmp_path / "a", alone)
    store(tmp_path / "b", joined, dataset="ward+other")
    assert compare(tmp_path / "a", tmp_path / "b")["scores"]["macro_f1"]["interval"] == [0, 0]


def test_a_released_run_is_compared_with_its_new_evaluation(database, tmp_path, monkeypatch):
    monkeypatch.chdir(database.parent)
    old = shutil.copytree(ROOT / "tests/formats/v1", tmp_path / "old")
    metrics = ecgjax.evaluate(old, out=tmp_path / "new")
    result = compare(old, tmp_path / "new")
    assert result["scores"]["macro_f1"]["a"] == pytest.approx(metrics["macro_f1"])
    assert result["count"] == compare(old, old)["count"] == 10


@pytest.mark.parametrize(
    ("dataset", "data", "records", "patients"),
    [
        ("mitdb", {}, ["200", "201", "202"], 2),
        ("ptbdb", {}, ["patient001/a", "patient001/b", "patient002/a"], 2),
        ("mine", {"patient_pattern": r"^(\w)_"}, ["a_1", "a_2", "a_3"], 1),
        ("mine", {"databases": ["mine"]}, ["x", "y", "z"], 2),
    ],
)
def test_the_patients_of_format_1_are_found(
    tmp_path, monkeypatch, dataset, data, records, patients
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine").mkdir()
    for name, patient in zip("xyz", "778", strict=True):
        header = f"{name} 1 360 10\n{name}.dat 16\n# patient {patient}\n"
        (tmp_path / "mine" / f"{name}.hea").write_text(header)
    three = random_predictions(0, patients=range(3))
    store(tmp_path, dataclasses.replace(three, record=np.repeat(records, 30)))
    (tmp_path / "config.json").write_text(json.dumps({"data": data}))
    run = scored.read(tmp_path, {"format_version": 1, "dataset": dataset})
    assert (len(run.estimates.patients), run.notes) == (patients, ())


@pytest.mark.parametrize("several", [False, True])
def test_predictions_are_read_as_they_were_written(tmp_path, several):
    written = random_predictions(0, ODD, several=several)
    written = dataclasses.replace(written, record="@" + written.record)
    predictions_file.write(tmp_path / "p.csv", written)
    assert "\n'@r000,0," in (tmp_path / "p.csv").read_text()
    read = predictions_file.read(tmp_path / "p.csv", several)
    for name in ("classes", "record", "sample", "truth", "called", "probabilities"):
        np.testing.assert_array_equal(getattr(read, name), getattr(written, name))


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: "",
        lambda text: text[:-9],
        lambda text: text.rsplit("\n", 2)[0],
        lambda text: text.replace(",V,", ",X,"),
        lambda text: text.replace("r001", "1"),
    ],
)
def test_damaged_predictions_are_named(tmp_path, damage):
    store(tmp_path, random_predictions(0))
    path = tmp_path / "predictions.csv"
    path.write_text(damage(path.read_text()))
    with pytest.raises(ecgjax.EcgjaxError, match=r"predictions\.csv .*ecgjax evaluate"):
        compare(tmp_path, tmp_path)


def test_a_folder_without_a_run_is_named(tmp_path):
    with pytest.raises(ecgjax.EcgjaxError, match=r"nowhere holds no predictions\.csv"):
        compare(tmp_path / "nowhere", tmp_path)


def test_the_command_prints_and_writes_the_result(pair, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    score = pair()["scores"]["macro_f1"]
    assert cli.main(["compare", "a", "b", "--json=c.json", "--latex=c.tex"]) == 0
    shown = "{:+.2f} to {:+.2f}".format(*100 * np.array(score["interval"]))
    assert shown in capsys.readouterr().out
    assert shown in (tmp_path / "c.tex").read_text()
    assert json.loads((tmp_path / "c.json").read_text())["scores"]["macro_f1"] == score
