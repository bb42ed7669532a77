"""A run's learning curves, confusion matrix, and ROC, precision-recall and reliability curves."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ecgjax.evaluation import calibration, curves
from ecgjax.evaluation.predictions import Predictions
from ecgjax.reports import figures
from ecgjax.reports.colours import PALETTE
from ecgjax.reports.figures import LINE_HEIGHT, SMALL

_HISTORY = {
    "Loss": {"loss": "training objective", "validation_loss": "validation cross-entropy"},
    "Scores": {
        "training_accuracy": "training accuracy, on a sample",
        "validation_accuracy": "validation accuracy",
        "validation_macro_f1": "validation macro F1",
        "validation_mean_recall": "validation mean recall",
        "validation_macro_auroc": "validation macro AUROC",
        "validation_match_accuracy": "validation ends paired",
        "training_mae": "training MAE, on a sample",
        "validation_mae": "validation MAE",
        "validation_rmse": "validation RMSE",
    },
    "Learning rate": {"learning_rate": "mean of the epoch"},
}
_MOST_MARKED_EPOCHS = 30
_MOST_ROWS_WITH_ZEROS = 12
_MOST_POINTS = 5000
_CURVE_SIDE = 2.7
_AREA_COLUMNS = 3

Line = tuple[str, np.ndarray, np.ndarray, dict[str, Any]]  # Label, x, y and style.


def epoch_marker(epochs: int) -> str:
    return "." if epochs <= _MOST_MARKED_EPOCHS else ""


def learning_curves(training: Mapping[str, Any]) -> Figure | None:
    if not (history := training.get("history")):
        return None
    recorded = {key for entry in history for key in entry}
    panels = {
        title: shown
        for title, lines in _HISTORY.items()
        if (shown := {key: label for key, label in lines.items() if key in recorded})
    }
    pitch, entries = figures.PAGE_WIDTH / 3, max(map(len, panels.values()))
    figure = figures.blank(pitch * len(panels), 2.85 + LINE_HEIGHT * max(entries, 2))
    for i, (title, labels) in enumerate(panels.items()):
        ax = figures.panel(figure, (i * pitch + 0.7, 0.3, pitch - 0.85, 1.9), title, "epoch")
        for (key, label), colour in zip(labels.items(), PALETTE, strict=False):
            points = np.array(
                [(each["epoch"], each[key]) for each in history if key in each], float
            )
            ax.plot(*points.T, marker=epoch_marker(len(points)), color=colour, label=label)
        ax.axvline(training["selected_epoch"], color="grey", linestyle=":", label="selected epoch")
        ax.locator_params("x", integer=True, min_n_ticks=1)
        ax.ticklabel_format(axis="y", useOffset=False, scilimits=(-4, 5))
        lines = list(ax.lines)
        figures.legend(
            figure, lines if title == "Learning rate" else lines[:-1], i * pitch + 0.6, 2.7
        )
    return figure


def predicted_and_true(predictions: Predictions) -> Figure:
    """Of a number. Many examples are drawn as an even sample of them."""
    figure, name = figures.blank(5, 4.9), figures.one_line(predictions.classes[0])
    box = (0.8, 0.3, 4, 4)
    ax = figures.panel(figure, box, "Predicted against true", f"true {name}", f"predicted {name}")
    both = np.hstack([predictions.truth, predictions.called])
    shown = both[:: -(-len(both) // _MOST_POINTS)]
    faint = float(np.clip(300 / len(shown), 0.25, 1))
    ax.plot(*shown.T, ".", color=PALETTE[0], alpha=faint, markeredgewidth=0)
    ax.plot(*[[both.min(), both.max()]] * 2, color="black", linewidth=0.8)
    return figure


def confusion_matrix(confusion: np.ndarray, classes: Sequence[str]) -> Figure:
    """It grows with the classes and their names, which stand upright where they do not fit."""
    names, size = [figures.one_line(name) for name in classes], len(classes)
    cell = max(figures.width_of([f"{confusion.max():,}"]) + 0.1, _CURVE_SIDE / size, 0.2)
    longest, side = figures.width_of(names), cell * size
    is_turned = longest > cell - 0.08
    below = longest if is_turned else 0.12
    figure = figures.blank(longest + side + 0.7, side + below + 0.7)
    ax = figures.panel(
        figure, (longest + 0.45, 0.3, side, side), "Confusion matrix", "predicted", "true"
    )
    ax.xaxis.set_label_coords(0.5, -(below + 0.18) / side)
    ax.yaxis.set_label_coords(-(longest + 0.2) / side, 0.5)
    shares, edges = confusion / confusion.sum(1, keepdims=True).clip(1), np.arange(size + 1) - 0.5
    ax.pcolormesh(edges, edges, shares, cmap="Blues", vmin=0, vmax=1)
    ax.invert_yaxis()
    for (row, column), count in np.ndenumerate(confusion):
        if count or size <= _MOST_ROWS_WITH_ZEROS:
            colour = "white" if shares[row, column] > 0.6 else "black"
            ax.text(column, row, f"{count:,}", ha="center", va="center", color=colour, size=SMALL)
    # Anchored at their ends, so that they stay in place in a viewer with another font.
    turned: Any = {"rotation": 90, "rotation_mode": "anchor", "ha": "right", "va": "center"}
    ax.set_xticks(range(size), names, size=SMALL, **(turned if is_turned else {}))
    ax.set_yticks(range(size), names, size=SMALL)
    return figure


def roc(predictions: Predictions, metrics: Mapping[str, Any]) -> Figure | None:
    if not (classes := _drawable(predictions)):
        return None
    lines: list[Line] = [
        (label and f"{label} ({curve.area():.3f})", *curve.roc(), style)
        for label, curve, style in classes
    ]
    for kind, dashes, (x, y) in (
        ("micro", ":", predictions.micro_curve.roc()),
        ("macro", "--", curves.macro_roc(predictions.curves)),
    ):
        label = f"{kind} average ({metrics['averages'][kind]['auc']:.3f})"
        lines.append((label, x, y, {"color": "black", "linestyle": dashes}))
    return _unit_square(lines, "ROC (area under the curve)", "false positive rate", "recall")


def precision_recall(predictions: Predictions) -> Figure | None:
    if not (classes := _drawable(predictions)):
        return None
    pooled = ("micro average", predictions.micro_curve, {"color": "black", "linestyle": ":"})
    lines: list[Line] = []
    for name, curve, style in (*classes, pooled):
        precision, recall = curve.precision_recall()
        label = name and f"{name} ({curve.average_precision():.3f})"
        steps = style | {"drawstyle": "steps-pre"}
        lines.append((label, np.append(0, recall), np.append(precision[0], precision), steps))
    return _unit_square(lines, "Precision-recall (AUPRC)", "recall", "precision")


def areas(metrics: Mapping[str, Any]) -> Figure | None:
    """Each class's AUROC and its interval, the best first, where curves are too many to name."""
    each = {name: x for name, x in metrics["per_class"].items() if x["auc"] is not None}
    if len(metrics["classes"]) <= figures.MOST_LINES or not each:
        return None
    bounds = (metrics.get("intervals") or {}).get("auc", {})
    ranked = sorted(each, key=lambda name: -each[name]["auc"])
    rows, pitch = -(-len(ranked) // _AREA_COLUMNS), figures.PAGE_WIDTH / _AREA_COLUMNS
    labels = {n: f"{figures.fitted(n, 1.2)} ({each[n]['support']:,})" for n in ranked}
    left, height = figures.width_of(labels.values()) + 0.2, LINE_HEIGHT * rows
    least = min(0.5, *((bounds.get(name) or [each[name]["auc"]])[0] for name in ranked))
    figure = figures.blank(figures.PAGE_WIDTH, height + 0.6)
    for column, first in enumerate(range(0, len(ranked), rows)):
        box = (column * pitch + left, 0.1, pitch - left - 0.2, height)
        ax, names = figures.panel(figure, box, xlabel="AUROC"), ranked[first : first + rows]
        for place, name in enumerate(names):
            ax.plot(bounds.get(name) or [np.nan] * 2, [place] * 2, color=PALETTE[0], linewidth=1)
            face = PALETTE[0] if bounds.get(name) else "white"
            ax.plot(each[name]["auc"], place, "o", color=PALETTE[0], markersize=4, mfc=face)
        ax.set(xlim=(least - 0.03, 1.03), ylim=(rows - 0.5, -0.5))
        ax.set_yticks(range(len(names)), [labels[name] for name in names], size=SMALL)
        ax.grid(alpha=0.25)
    return figure


def reliability(predictions: Predictions, temperature: float | None) -> Figure:
    several = predictions.multi_label
    versions = {"as predicted": predictions.probabilities}
    if temperature:
        tempered = calibration.tempered(predictions.probabilities, temperature, several)
        versions[f"at temperature {temperature:.2f}"] = tempered
    lines: list[Line] = [("", np.arange(2), np.arange(2), {"color": "#b8c0c8", "linestyle": ":"})]
    each = [calibration.reliability(predictions.truth, p, several) for p in versions.values()]
    for label, bins, colour in zip(versions, each, PALETTE, strict=False):
        lines.append((label, bins.probability, bins.frequency, {"color": colour, "linewidth": 1}))
    what = "a label" if several else "the likeliest class"
    figure = _unit_square(
        lines, "Reliability (larger dots hold more)", f"probability of {what}", "share that is true"
    )
    for bins, colour in zip(each, PALETTE, strict=False):
        sizes = 4 + 14 * np.log10(bins.size)
        figure.axes[0].scatter(bins.probability, bins.frequency, sizes, colour, linewidths=0)
    return figure


def _drawable(predictions: Predictions) -> list[tuple[str, curves.Curve, dict[str, Any]]]:
    """Label, curve and style. Classes that are too many to tell apart are grey, and unlabelled."""
    is_crowd = len(predictions.classes) > figures.MOST_LINES
    grey = {"color": "#b8c0c8", "linewidth": 0.6}
    return [
        ("", curve, grey) if is_crowd else (figures.one_line(name), curve, figures.line_style(i))
        for i, (name, curve) in enumerate(zip(predictions.classes, predictions.curves, strict=True))
        if curve.is_defined
    ]


def _unit_square(lines: Sequence[Line], title: str, xlabel: str, ylabel: str) -> Figure:
    """With the legend beside it, where no name can cover a curve."""
    labels = [label for label, *_ in lines if label]
    width = _CURVE_SIDE + 0.85 + (figures.width_of(labels) + 0.45 if labels else 0)
    figure = figures.blank(width, max(_CURVE_SIDE + 0.82, 0.45 + LINE_HEIGHT * len(labels)))
    ax = figures.panel(figure, (0.7, 0.3, _CURVE_SIDE, _CURVE_SIDE), title, xlabel, ylabel)
    ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
    drawn = [ax.plot(x, y, label=label, **style)[0] for label, x, y, style in lines]
    if named := [line for line, (label, *_) in zip(drawn, lines, strict=True) if label]:
        figures.legend(figure, named, _CURVE_SIDE + 0.8, 0.3)
    return figure
