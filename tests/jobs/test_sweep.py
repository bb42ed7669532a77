import json
import statistics

import pytest
from matplotlib.text import Text

import ecgjax
from ecgjax import cli
from ecgjax.reports import figures
from ecgjax.system import locks
from tests.jobs.linear import linear_config
from tests.support import read_csv, tiny_config, train_flags


def test_a_sweep_shards_resumes_and_survives_a_failed_cell(database, tmp_path, caplog):
    config = tiny_config(database, train__epochs=1, split__kind="patient_folds")
    options = {"grid": {"loss.name": ["<b>wrong", "focal"]}, "seeds": [3], "folds": [0, 1]}
    caplog.set_level("INFO", "ecgjax")
    rows = ecgjax.sweep(config, tmp_path, shard=(1, 2), **options)
    assert [(row["done"], row["failed"]) for row in rows] == [(0, 1), (1, 0)]
    rows = ecgjax.sweep(config, tmp_path, **options)
    assert [(row["done"], row["failed"]) for row in rows] == [(0, 2), (2, 0)]
    assert caplog.text.count("Training on") == 2
    runs = [json.loads(path.read_text()) for path in tmp_path.glob("*/metrics.json")]
    scores = [run["accuracy"] for run in runs]
    table = read_csv(tmp_path / "results.csv")[1]
    assert float(table["accuracy_mean"]) == pytest.approx(statistics.mean(scores))
    assert float(table["accuracy_sd"]) == pytest.approx(statistics.stdev(scores))
    best = [run["training"]["history"][0]["validation_macro_f1"] for run in runs]
    assert float(table["validation_macro_f1_mean"]) == pytest.approx(statistics.mean(best))
    assert table["protocol"] == "inter-patient"
    assert "Unknown loss" in read_csv(tmp_path / "cells.csv")[0]["error"]
    for page in ("results.html", "results.md"):
        assert "&lt;b" in (tmp_path / page).read_text("utf-8")
        assert "<b>wrong" not in (tmp_path / page).read_text("utf-8")


def test_the_tasks_of_a_slurm_array_take_their_own_cells(database, tmp_path, monkeypatch):
    for name, value in {"COUNT": 2, "MIN": 1, "MAX": 2, "ID": 2}.items():
        monkeypatch.setenv(f"SLURM_ARRAY_TASK_{name}", str(value))
    ecgjax.sweep(linear_config(database), tmp_path, seeds=[0, 1])
    first, second = read_csv(tmp_path / "cells.csv")
    assert (first["status"], second["status"]) == ("pending", "done")
    monkeypatch.setenv("SLURM_ARRAY_TASK_ID", "1")
    with locks.held(tmp_path / first["folder"] / ".lock"):  # A cell under way is no failure.
        (row,) = ecgjax.sweep(linear_config(database), tmp_path, seeds=[0, 1])
    assert (row["done"], row["failed"]) == (1, 0)


@pytest.mark.parametrize("fraction", [0.0, 0.2])
def test_the_page_recommends_the_validation_score_only_if_it_has_one(database, tmp_path, fraction):
    config = tiny_config(
        database, train__epochs=1, train__select="last", split__validation_fraction=fraction
    )
    ecgjax.sweep(config, tmp_path, seeds=[0])
    page = (tmp_path / "results.html").read_text("utf-8")
    assert ("validation_macro_f1" in page) == bool(fraction)


def test_a_mistyped_axis_stops_the_sweep_before_it_trains(database, tmp_path, capsys):
    assert cli.main(["sweep", *train_flags(database, tmp_path)[1:], "--grid=loss.gama=0,2"]) == 1
    assert "Did you mean 'loss.gamma'" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_lr_find_stops_when_the_loss_diverges(database, tmp_path, capsys):
    assert (
        cli.main(["lr-find", *train_flags(database, tmp_path)[1:], "--high=1e4", "--steps=100"])
        == 0
    )
    suggestion = float(capsys.readouterr().out.split("learning_rate=")[1].split()[0])
    assert 1e-4 < suggestion < 1
    assert 30 < len(read_csv(tmp_path / "lr_find.csv")) < 100
    assert (tmp_path / "lr_find.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "low", [1e-6, 4e-3]
)  # Within one decade, the minor ticks carry the labels.
def test_lr_find_labels_its_axes_with_plain_numbers(database, tmp_path, monkeypatch, low):
    drawn, png = [], figures.png
    monkeypatch.setattr(figures, "png", lambda figure: drawn.append(figure) or png(figure))
    flags = [*train_flags(database, tmp_path)[1:], f"--low={low}", "--high=9e-3", "--steps=30"]
    assert cli.main(["lr-find", *flags]) == 0
    labels = [text.get_text() for text in drawn[0].findobj(Text)]
    assert sum(label[:1].isdigit() for label in labels) >= 4
    assert not any("$" in label for label in labels)
