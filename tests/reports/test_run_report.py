import itertools
import json
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

import ecgjax
from ecgjax.datasets.examples import Examples
from ecgjax.evaluation import metrics
from ecgjax.records.standard_leads import STANDARD
from ecgjax.reports import figures, latex, run_report, score_plots, text, trace_plots
from tests.scoring import random_predictions
from tests.support import read_csv, tiny_config

LONG = [f"Non-specific repolarization abnormalities: WALL {'M' * i}{i}" for i in range(11)]


def test_a_run_saves_each_figure_and_table_and_shows_how_it_was_made(run):
    page = (run / "report.html").read_text("utf-8")
    stored = json.loads((run / "metrics.json").read_text())
    saved = sorted((run / "figures").iterdir())
    assert len(saved) == page.count("<img") >= 7
    assert {ElementTree.parse(path).getroot().tag[-3:] for path in saved} == {"svg"}
    assert "micro average" in (run / "figures/roc.svg").read_text("utf-8")
    assert "Raw at 360 Hz" in (run / "figures/raw_and_filtered.svg").read_text("utf-8")
    assert f"Macro F1 & {100 * stored['macro_f1']:.2f}" in (run / "tables/scores.tex").read_text()
    assert f"jax {stored['training']['versions']['jax']}" in page
    assert "<td>Seed</td><td>0</td>" in page
    assert "<td>train.batch_size</td><td><code>32</code>" in page
    stored["training"]["init_from"] = "runs/source"
    assert "Fine-tuned from runs/source." in text.summary(stored)


def test_several_labels_without_patients(tmp_path, caplog):
    rng = np.random.default_rng(0)
    label = rng.random((120, 3)) < 0.4
    signal = rng.normal(size=(120, 64, 3)) + 2 * label[:, None]
    caplog.set_level("INFO", "ecgjax")
    config = tiny_config("unused", train__epochs=1)
    found = ecgjax.train(config, tmp_path, data={"signal": signal, "label": label})
    assert (found["protocol"], found["intervals"], found["patients"]) == ("unknown", None, None)
    for shown in (caplog.text, (tmp_path / "report.html").read_text("utf-8")):
        assert "Protocol: unknown" in shown
        assert f"{100 * found['macro_auroc']:.2f}" in shown
    for row in read_csv(tmp_path / "predictions.csv"):
        reached = [name for name, t in found["thresholds"].items() if float(row[f"p_{name}"]) >= t]
        assert row["predicted"] == ";".join(reached)
        assert row["true"] == ";".join(map(str, np.flatnonzero(label[int(row["sample"])])))


def written(figure, monkeypatch):
    """The text and box of all that is drawn."""
    boxes, draw = [], Text.draw

    def noting(self, renderer):
        if self.get_visible() and self.get_text():
            boxes.append((self.get_text(), self.get_window_extent(renderer).padded(-0.5)))
        draw(self, renderer)

    with monkeypatch.context() as patch:
        patch.setattr(Text, "draw", noting)
        figure.set_dpi(144)  # So that letters are not rounded to whole points.
        FigureCanvasAgg(figure).draw()
    return boxes


@pytest.mark.parametrize(("length", "several"), [(40, False), (700, True)])
@figures.style()
def test_long_names_neither_overlap_nor_leave_the_figure(length, several, monkeypatch):
    scored = random_predictions(0, LONG, several=several)
    signal = np.random.default_rng(0).normal(size=(len(scored), length, 12 if several else 1))
    examples = Examples.from_arrays({"signal": signal}, scored.truth)
    summary = metrics.summarise(scored) | {"training": {}}
    plots = [plot for plot in run_report.draw(summary, scored, examples, None, {}).values() if plot]
    assert len(plots) == (4 if several else 7)
    for figure in plots:
        boxes = written(figure, monkeypatch)
        assert any(word in label for label, _ in boxes for word in ("Non-specific", "Reliability"))
        assert [t for t, b in boxes if not all(figure.bbox.contains(*c) for c in b.corners())] == []
        pairs = itertools.combinations(boxes, 2)
        assert [(a, b) for (a, one), (b, other) in pairs if one.overlaps(other)] == []


@figures.style()
def test_many_labels_are_each_named_and_mistakes_show_every_lead(monkeypatch):
    labels = [f"L{i}" for i in range(40)]
    scored = random_predictions(0, labels, patients=range(2), several=True)
    examples = Examples.from_arrays({"signal": np.ones((len(scored), 700, 12))}, scored.truth)
    boxes = written(score_plots.areas(metrics.summarise(scored)), monkeypatch)
    assert {label.split()[0] for label, _ in boxes} >= set(labels)
    boxes = written(trace_plots.worst_mistakes(examples, scored, 100, STANDARD), monkeypatch)
    assert [label for label, _ in boxes if label in STANDARD] == [*STANDARD] * 6


def test_names_stay_text_in_latex():
    table = latex.table([["a_b", "50% & #1"], ["[~]", r"\input{$x^2$}"]], ["one\n\\two"])
    assert table.splitlines()[0] == r"% one \two"
    assert r"a\_b & 50\% \& \#1 \\" in table
    assert r"{[}\textasciitilde{}] & \textbackslash{}input\{\$x\textasciicircum{}2\$\} \\" in table
