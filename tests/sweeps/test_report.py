import dataclasses
import itertools
import json
import shutil

import numpy as np
import pytest

from ecgjax import compare
from ecgjax.sweeps import report, summary
from tests.scoring import random_predictions, store
from tests.support import ROOT, read_csv


@pytest.fixture
def undrawn(monkeypatch):
    monkeypatch.setattr("ecgjax.sweeps.plots.save", lambda *arguments: {})


def cell(root, variant, scored, seed=0, fold=0):
    folder = f"{variant}-{seed}-{fold}"
    place = {"variant": {"loss": variant}, "seed": seed, "fold": fold, "folder": folder}
    return place | {"status": "done", "metrics": store(root / folder, scored)}


def test_each_variant_is_paired_with_the_first(tmp_path):
    cells = []
    for (variant, skill), seed, fold in itertools.product(
        [("plain", 0.1), ("focal_2", 0.4)], range(3), range(2)
    ):
        patients = range(12 * fold, 12 * fold + 12)
        scored = random_predictions(seed, patients=patients, skill=skill, several=True)
        cells.append(cell(tmp_path, variant, scored, seed, fold))
    first, second = rows = summary.write(tmp_path, "losses", cells)
    assert first["difference"] is None
    assert [second["difference"][key] for key in ("runs", "seeds", "count")] == [6, 3, 24]
    for name in ("macro_f1", "macro_auroc", "f1_S"):
        found = second["difference"]["scores"][name]
        gain = second["scores"][name]["mean"] - first["scores"][name]["mean"]
        assert 0 < found["interval"][0] < found["difference"] == pytest.approx(gain)
    low = second["difference"]["scores"]["macro_f1"]["interval"][0]
    assert float(read_csv(tmp_path / "results.csv")[1]["macro_f1_difference_low"]) == low
    assert json.loads((tmp_path / "results.json").read_text())["rows"] == rows
    assert f"({100 * low:+.2f} to" in report.as_text(rows)
    for name in ("results.md", "results.html", "tables/differences.tex"):
        assert f"({100 * low:+.2f} to" in (tmp_path / name).read_text("utf-8")
    for name in ("scores", "class_scores", "differences", "learning_curves"):
        assert "focal_2" in (tmp_path / "figures" / f"{name}.svg").read_text("utf-8")


def test_many_labels_take_a_row_each(tmp_path, undrawn):
    labels = [f"L{i}" for i in range(16)]
    cells = [
        cell(tmp_path, name, random_predictions(0, labels, skill=skill, several=True))
        for name, skill in (("plain", 0.1), ("focal", 0.4))
    ]
    row = summary.write(tmp_path, "", cells)[1]
    tables = {path.stem: path.read_text("utf-8") for path in (tmp_path / "tables").iterdir()}
    assert "L7" not in tables["results"]
    assert f" & {100 * row['scores']['f1_L7']['mean']:.1f} \\\\\nf1\\_L8" in tables["class_scores"]
    gain = row["difference"]["scores"]["f1_L7"]["difference"]
    assert f"f1\\_L7 & {100 * gain:+.2f}" in tables["class_differences"]


def test_validation_scores_are_not_called_test_scores(tmp_path, undrawn):
    only = cell(tmp_path, "plain", random_predictions(1))
    only["metrics"]["subset"] = "validation"
    shown = report.as_text(summary.write(tmp_path, "", [only]))
    assert shown.startswith("Validation scores")
    assert "test" not in shown.lower()


def test_one_run_each_gives_what_compare_does(tmp_path, undrawn):
    cells = [cell(tmp_path, name, random_predictions(i)) for i, name in enumerate("ab")]
    found = summary.write(tmp_path, "", cells)[1]["difference"]["scores"]
    assert found == compare(tmp_path / "a-0-0", tmp_path / "b-0-0")["scores"]


def test_it_says_what_could_not_be_paired_exactly(tmp_path, undrawn):
    same = random_predictions(0)
    variants = {
        "first": same,
        "moved": dataclasses.replace(same, sample=same.sample + 1),
        "strangers": random_predictions(0, patients=range(1, 9)),
    }
    cells = [cell(tmp_path, name, scored) for name, scored in variants.items()]
    rows = summary.write(tmp_path, "", cells)
    assert [row["difference"] is None for row in rows] == [True, False, True]
    page = (tmp_path / "results.md").read_text("utf-8")
    assert "moved: Paired with the first variant by patient, though examples" in page
    assert "strangers: Not paired with the first variant" in page


def test_a_cell_without_its_predictions_costs_only_its_intervals(tmp_path, undrawn, caplog):
    cells = [cell(tmp_path, name, random_predictions(0)) for name in "ab"]
    (tmp_path / "b-0-0/predictions.csv").unlink()
    rows = summary.write(tmp_path, "", cells)
    assert [bool(row["macro_f1_interval"]) for row in rows] == [True, False]
    assert "b-0-0 is left out" in caplog.text


def test_the_cells_of_a_released_sweep_gain_their_differences(tmp_path):
    """tests/formats/sweep_v1 was written by release 0.1.0, on simulated records."""
    root = shutil.copytree(ROOT / "tests/formats/sweep_v1", tmp_path / "sweep")
    cells = [
        {"variant": {"loss": row["loss.name"]}, "seed": 0, "fold": None, "folder": row["folder"]}
        | {
            "status": "done",
            "metrics": json.loads((root / row["folder"] / "metrics.json").read_text()),
        }
        for row in read_csv(root / "cells.csv")
    ]
    found = summary.write(root, "", cells)[1]["difference"]["scores"]["macro_f1"]
    assert found["difference"] == pytest.approx(
        np.diff([c["metrics"]["macro_f1"] for c in cells])[0]
    )
    assert found["interval"][0] < found["difference"] < found["interval"][1]


def test_the_page_follows_the_score_that_the_runs_select_by(tmp_path):
    history = [{"loss": 1.0, "validation_macro_f1": 0.5, "validation_macro_auroc": 0.7}]
    training = {"selected_by": "the best validation macro_auroc", "selected_epoch": 1}
    facts = {"dataset": "ward+clinic", "scored_dataset": "clinic"}
    cells = []
    for seed, gamma in enumerate(["0.0", "2.0"]):
        scored = random_predictions(seed, several=True)
        metrics = store(tmp_path / gamma, scored, training=training | {"history": history}, **facts)
        place = {"variant": {"loss.gamma": gamma}, "seed": 0, "fold": None, "folder": gamma}
        cells.append(place | {"status": "done", "metrics": metrics})
    row = summary.write(tmp_path, "", cells)[1]
    low, high = row["intervals"]["macro_auroc"]
    assert low < row["scores"]["macro_auroc"]["mean"] < high
    assert float(read_csv(tmp_path / "results.csv")[1]["macro_auroc_low"]) == low
    page = (tmp_path / "results.html").read_text("utf-8")
    for words in (
        "by validation_macro_auroc",
        "are from clinic",
        "(gamma 0)",
        f"{100 * low:.1f} to",
    ):
        assert words in page
    assert ">gamma 2<" in (tmp_path / "figures/scores.svg").read_text("utf-8")
