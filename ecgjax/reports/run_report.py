"""report.html, and its figures and tables as files of their own."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from etils import epath
from matplotlib.figure import Figure

from ecgjax.datasets.examples import Examples
from ecgjax.evaluation.predictions import Predictions
from ecgjax.reports import figures, latex, pages, score_plots, text, trace_plots
from ecgjax.system import files

Excerpt = Mapping[str, tuple[np.ndarray, float]]

_CAPTIONS = {
    "learning_curves": "Learning curves",
    "predicted_and_true": "Each example. The line is where a prediction is right",
    "confusion_matrix": "Counts, shaded by their share of the row",
    "areas": "AUROC of each class, with its number of examples and its 95% interval. A hollow dot "
    "has no interval",
    "roc": "ROC curves, each class against the rest",
    "precision_recall": "Precision-recall curves",
    "reliability": "Reliability: on the diagonal, a probability comes true as often as it says",
    "class_means": "Class-mean beats, as the model sees them",
    "class_beats": "Beats of each class, evenly spaced through the scored examples",
    "raw_and_filtered": "The raw and the filtered signal",
    "worst_mistakes": "Worst mistakes. The leads of each share one scale",
}


@figures.style()
def write(
    folder: epath.Path,
    title: str,
    metrics: Mapping[str, Any],
    predictions: Predictions | None,
    examples: Examples,
    fs: float | None,
    excerpt: Excerpt,
    leads: Sequence[str] = (),
) -> None:
    statement = text.statement(metrics)
    tables = {"scores": text.headline_table(metrics)}
    if "per_class" in metrics:
        tables["classes"] = text.class_table(metrics)
    if "confusion" in metrics:
        tables["confusion"] = text.confusion_table(metrics)
    if table := text.interval_table(metrics):
        tables["intervals"] = table
    groups = text.group_tables(metrics)
    for stale in (folder / "tables").glob("*.tex") if (folder / "tables").exists() else ():
        if stale.name.startswith(("by_", "gaps_", "intervals.")):  # Of an earlier evaluation.
            stale.unlink()
    for name, table in tables.items():
        files.write_text(folder / "tables" / f"{name}.tex", latex.table(table, statement))
    for name, (caption, table) in groups.items():
        files.write_text(
            folder / "tables" / f"{name}.tex", latex.table(table, [caption, *statement])
        )
    page = pages.render(
        "run.html",
        title=title,
        metrics=metrics,
        statement=statement,
        headlines=text.headlines(metrics),
        titles=text.HEADLINES,
        tables=tables,
        groups=groups,
        calibration=text.calibration(metrics),
        plots=figures.save_all(
            folder / "figures", draw(metrics, predictions, examples, fs, excerpt, leads)
        ),
        captions=_CAPTIONS,
        settings=list(_flattened(metrics["training"].get("settings", {}))),
    )
    files.write_text(folder / "report.html", page)


def draw(
    metrics: Mapping[str, Any],
    predictions: Predictions | None,
    examples: Examples,
    fs: float | None,
    excerpt: Excerpt,
    leads: Sequence[str] = (),
) -> dict[str, Figure | None]:
    if predictions is None or predictions.is_number:
        return {
            "learning_curves": score_plots.learning_curves(metrics["training"]),
            "predicted_and_true": score_plots.predicted_and_true(predictions)
            if predictions
            else None,
            "raw_and_filtered": trace_plots.raw_and_filtered(excerpt),
        }
    matrix = None
    if "confusion" in metrics:
        matrix = score_plots.confusion_matrix(np.array(metrics["confusion"]), predictions.classes)
    means, beats = trace_plots.class_beats(examples, predictions, fs)
    return {
        "learning_curves": score_plots.learning_curves(metrics["training"]),
        "confusion_matrix": matrix,
        "areas": score_plots.areas(metrics),
        "roc": score_plots.roc(predictions, metrics),
        "precision_recall": score_plots.precision_recall(predictions),
        "reliability": score_plots.reliability(predictions, metrics.get("temperature")),
        "class_means": means,
        "class_beats": beats,
        "raw_and_filtered": trace_plots.raw_and_filtered(excerpt),
        "worst_mistakes": trace_plots.worst_mistakes(examples, predictions, fs, leads),
    }


def _flattened(settings: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Each field by the name that `--config.` takes."""
    for section, value in settings.items():
        fields = value.items() if isinstance(value, Mapping) else [("", value)]
        for name, each in fields:
            yield f"{section}.{name}".rstrip("."), json.dumps(each, ensure_ascii=False)
