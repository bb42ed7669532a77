"""The docs show the result files, and the result files are of today's configs."""

import copy
import re
import shlex

import numpy as np
import pytest

import ecgjax
from benchmarks.accuracy.experiments import CLAIMS, EXPERIMENTS, PAPERS, Experiment
from benchmarks.tables import result_files, result_tables, results
from ecgjax.config.loading import to_settings
from ecgjax.system import files
from tests.support import train_flags

RESULTS = result_files.read_all()


@pytest.fixture(scope="module")
def made():
    return results.contents()


@pytest.mark.parametrize("path", results.PAGES, ids=lambda path: path.name)
def test_a_page_shows_the_committed_results(path, made):
    page = path.read_text("utf-8")
    assert results.filled(page, made) == page, "Run `python -m benchmarks.tables.results`."


def test_every_table_is_on_a_page():
    pages = "".join(page.read_text("utf-8") for page in results.PAGES)
    assert set(results.tables()) <= set(results.MARKED.findall(pages))


def test_an_edited_figure_is_put_back(made):
    page = "It has <!-- ludb.macro_f1 -->{}<!-- end -->."
    expected = f"{100 * RESULTS['ludb']['macro_f1']:.1f}"
    assert results.filled(page.format("99.9"), made) == page.format(expected)


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_names_its_commit_and_has_todays_config(name):
    result = RESULTS[name]
    assert re.fullmatch("[0-9a-f]{40}", result["commit"])
    assert not result_files.drift(result), f"Run `python -m benchmarks.tables.results {name}`."
    assert len(result.get("rows", ())) > 1 or 0 < result["macro_f1"] <= 1


def test_no_result_is_left_unchecked():
    stored = {path.stem: files.read_json(path) for path in result_files.FOLDER.glob("*.json")}
    of_runs = {name for name, each in stored.items() if "training" in each or "seeds" in each}
    assert of_runs <= set(RESULTS)


def test_a_changed_setting_or_seed_is_drift():
    result = copy.deepcopy(RESULTS["imbalance"])
    result["rows"][2]["config"]["loss"]["class_weight_power"] = 0.5
    result["seeds"] = [0]
    assert result_files.drift(result) == {
        "loss.class_weight_power": (0.5, 1.0),
        "seeds": ([0], [0, 1, 2]),
    }


def test_every_experiment_is_a_valid_command():
    groups = {name: result_files.variants(each.command) for name, each in EXPERIMENTS.items()}
    for variants in groups.values():
        for cells in variants:
            to_settings(cells[0].config)
    assert {name for paper in PAPERS for name in paper.experiments} <= set(groups)
    assert {paper.variant for paper in PAPERS} <= {"", *groups}
    for claim in CLAIMS:
        assert [cell.seed for cell in groups[claim.experiment][claim.row]] == [0, 1, 2]


def test_a_run_is_recorded_only_under_its_own_command(run, database):
    command = shlex.join(["train", f"--config={run / 'config.json'}"])
    result = result_files.collect(command, run, "f" * 40)
    assert result["macro_f1"] == files.read_json(run / "metrics.json")["macro_f1"]
    assert to_settings(result["config"]) == to_settings(run / "config.json")
    with pytest.raises(ecgjax.EcgjaxError, match=r"train\.epochs"):
        result_files.collect(shlex.join(train_flags(database, run, train__epochs=3)), run, "")


def test_a_run_made_elsewhere_is_stored_with_its_commit_and_without_its_times(
    run, tmp_path, monkeypatch
):
    command = shlex.join(["train", f"--config={run / 'config.json'}"])
    monkeypatch.setitem(EXPERIMENTS, run.name, Experiment(command))
    monkeypatch.setattr(result_files, "FOLDER", tmp_path)
    results.record(run.name, run.parent, "f" * 40)
    stored = (tmp_path / f"{run.name}.json").read_text()
    assert f'"commit": "{"f" * 40}"' in stored
    assert '"seconds"' not in stored
    assert "per_second" not in stored


def test_several_runs_give_their_means():
    runs = [RESULTS["vgg1_quick"], RESULTS["resnet_quick"]]
    mean = result_files.means(runs)
    assert mean["accuracy"] == pytest.approx(np.mean([run["accuracy"] for run in runs]))
    each = [run["per_class"]["S"]["f1"] for run in runs]
    assert mean["per_class"]["S"]["f1"] == pytest.approx(np.mean(each))


@pytest.mark.parametrize(
    ("published", "interval", "verdict"),
    [
        ("-1.5", (-0.03, -0.01), "**holds**"),
        ("+0.3", (-0.03, -0.01), "**reversed**"),
        ("-", (-0.05, 0.01), "not shown"),
        ("+", None, "the other sign, but no interval"),
    ],
)
def test_a_claim_holds_only_if_its_whole_interval_agrees(published, interval, verdict):
    assert result_tables.verdict(published, -0.02, interval) == verdict
