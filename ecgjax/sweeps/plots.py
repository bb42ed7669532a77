"""A sweep's figures: its variants' scores, paired differences and learning curves."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from etils import epath
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecgjax.reports import figures, text
from ecgjax.reports.colours import PALETTE
from ecgjax.reports.score_plots import epoch_marker
from ecgjax.sweeps import aggregate

Rows = Sequence[Mapping[str, Any]]

_COLUMNS = 5
_MOST_PANELS = 15
_CURVES = {
    "loss": "Training objective",
    "validation_loss": "Validation cross-entropy",
    "training_accuracy": "Training accuracy, on a sample",
    "validation_accuracy": "Validation accuracy",
    "validation_macro_f1": "Validation macro F1",
    "validation_macro_auroc": "Validation macro AUROC",
    "validation_mae": "Validation MAE",
}


@figures.style()
def save(
    folder: epath.Path, rows: Rows, cells: Rows, overall: list[str], by_class: list[str]
) -> dict[str, str]:
    plots = {
        "scores": _scores(rows, overall),
        "class_scores": _scores(rows, by_class),
        "differences": _differences(rows),
        "learning_curves": _learning_curves(cells),
    }
    return figures.save_all(folder, plots)


def _panels(rows: Rows, names: Sequence[str], unit: str) -> Iterator[tuple[str, Axes]]:
    """A panel for each score, with a line for each variant."""
    labels = [figures.one_line(aggregate.label(row)) for row in rows]
    left, height = figures.width_of(labels) + 0.25, 0.15 + 0.27 * len(rows)
    columns = min(len(names), _COLUMNS)
    pitch = min(max((figures.PAGE_WIDTH - left) / columns, 1.6), 3)
    figure = figures.blank(left + pitch * columns, -(-len(names) // columns) * (height + 0.8))
    for i, name in enumerate(names):
        line, column = divmod(i, columns)
        box = (left + column * pitch, 0.3 + line * (height + 0.8), pitch - 0.3, height)
        ax = figures.panel(figure, box, xlabel="" if text.is_error(name) else unit)
        ax.set_title(figures.fitted(name, pitch - 0.1, 9), size=9)
        ax.set_yticks(
            range(0 if column else len(rows)), () if column else labels, size=figures.SMALL
        )
        ax.set_ylim(len(rows) - 0.5, -0.5)
        ax.locator_params("x", nbins=3)
        ax.ticklabel_format(axis="x", useOffset=False)
        ax.grid(axis="x", alpha=0.25)
        yield name, ax


def _scale(name: str) -> int:
    return 1 if text.is_error(name) else 100


def _point(ax: Axes, name: str, place: int, value: float, bounds: Sequence[float] | None) -> None:
    if bounds:
        ax.plot(_scale(name) * np.array(bounds), [place] * 2, color=PALETTE[0])
    ax.plot(_scale(name) * value, place, "o", color=PALETTE[0], markersize=5)


def _scores(rows: Rows, names: Sequence[str]) -> Figure | None:
    if not 0 < len(names) <= _MOST_PANELS:
        return None
    for name, ax in (panels := list(_panels(rows, names, "%"))):
        for place, row in enumerate(rows):
            if score := row["scores"].get(name):
                values = _scale(name) * np.array(score["values"])
                mean, spread = score["mean"], score["sd"]
                ax.plot(values, [place] * len(values), ".", color="grey")
                _point(ax, name, place, mean, spread and (mean - spread, mean + spread))
    return panels[0][1].get_figure(root=True)


def _differences(rows: Rows) -> Figure | None:
    if not (paired := [row for row in rows if row["difference"]]):
        return None
    names = [n for n in aggregate.HEADLINE if any(n in r["difference"]["scores"] for r in paired)]
    for name, ax in (panels := list(_panels(paired, names, "difference, points"))):
        ax.axvline(0, color="black", linewidth=0.8)
        for place, row in enumerate(paired):
            if score := row["difference"]["scores"].get(name):
                _point(ax, name, place, score["difference"], score["interval"])
    return panels[0][1].get_figure(root=True)


def _learning_curves(cells: Rows) -> Figure | None:
    """Each variant's mean over its runs, for as many epochs as all of them have."""
    groups = aggregate.grouped(cells)[: figures.MOST_LINES]
    histories = [[c["metrics"]["training"]["history"] for c in g if "metrics" in c] for g in groups]
    recorded = {key for runs in histories for run in runs for entry in run for key in entry}
    keys = [key for key in _CURVES if key in recorded]
    if not keys:
        return None
    labels = [figures.one_line(aggregate.label(group[0]), 44) for group in groups]
    pitch, lines = figures.PAGE_WIDTH / 3, {}
    last_line, last_column = divmod(len(keys), 3)  # The legend takes the place after the panels.
    bottom = max(
        -(-len(keys) // 3) * 2.7, last_line * 2.7 + 0.5 + figures.LINE_HEIGHT * len(groups)
    )
    figure = figures.blank(figures.PAGE_WIDTH, bottom)
    for place, key in enumerate(keys):
        box = (place % 3 * pitch + 0.7, place // 3 * 2.7 + 0.3, pitch - 0.85, 1.9)
        ax = figures.panel(figure, box, _CURVES[key], "epoch")
        ax.locator_params("x", integer=True, min_n_ticks=1)
        ax.ticklabel_format(axis="y", useOffset=False)
        for i, runs in enumerate(histories):
            if runs:
                epochs = zip(*runs, strict=False)
                means = [np.mean([entry.get(key, np.nan) for entry in each]) for each in epochs]
                at = np.flatnonzero(np.isfinite(means))  # Not every epoch need be validated.
                style: Any = figures.line_style(i) | {"marker": epoch_marker(len(at))}
                (lines[i],) = ax.plot(at + 1, np.take(means, at), label=labels[i], **style)
    figures.legend(figure, list(lines.values()), last_column * pitch + 0.2, last_line * 2.7 + 0.3)
    return figure
