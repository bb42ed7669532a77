"""A sweep's results as CSV, JSON, Markdown, and HTML with plots."""

from collections.abc import Mapping, Sequence
from typing import Any

from etils import epath
from matplotlib.figure import Figure

from ecgjax.evaluation.aggregate import flat_scores
from ecgjax.reports import figures, pages, text
from ecgjax.reports.colours import PALETTE
from ecgjax.system import files

Rows = Sequence[Mapping[str, Any]]
FORMAT_VERSION = 1


def _score_names(rows: Rows) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row["scores"]))


def mean_and_spread(score: Mapping[str, Any] | None) -> str:
    if score is None:
        return "-"
    spread = "" if score["sd"] is None else f" ± {text.percent(score['sd'], 1)}"
    return text.percent(score["mean"], 1) + spread


def as_table(rows: Rows) -> list[list[str]]:
    """Percentages, as mean ± standard deviation; the first row is the header."""
    names = _score_names(rows)
    has_intervals = any(row["macro_f1_interval"] for row in rows)
    header = [*rows[0]["variant"], "data", "protocol", "runs", *names]
    table = [header + ["macro_f1, 95% over patients"] * has_intervals]
    for row in rows:
        runs = f"{row['done']}" + (f" of {row['cells']}" if row["done"] < row["cells"] else "")
        table.append(
            [*row["variant"].values(), row["dataset"], row["protocol"], runs]
            + [mean_and_spread(row["scores"].get(name)) for name in names]
            + [text.interval(row["macro_f1_interval"])] * has_intervals
        )
    return table


def as_markdown(rows: Rows) -> str:
    return text.markdown(as_table(rows))


def _write_variants(path: epath.Path, rows: Rows) -> None:
    columns = [(name, part) for name in _score_names(rows) for part in ("mean", "sd")]
    facts = ("dataset", "protocol", "done", "failed")
    lines = (
        [*row["variant"].values(), *(row[fact] for fact in facts)]
        + [row["scores"].get(name, {}).get(part) for name, part in columns]
        for row in rows
    )
    files.write_csv(path, [*rows[0]["variant"], *facts, *map("_".join, columns)], lines)


def _write_cells(path: epath.Path, results: Rows, names: list[str]) -> None:
    facts = ("seed", "fold", "folder", "status", "error")
    scores = (flat_scores(cell["metrics"]) if "metrics" in cell else {} for cell in results)
    lines = (
        [*cell["variant"].values(), *map(cell.get, facts), *map(own.get, names)]
        for cell, own in zip(results, scores, strict=True)
    )
    files.write_csv(path, [*results[0]["variant"], *facts, *names], lines)


def _plot(rows: Rows, names: Sequence[str]) -> Figure:
    figure, axes = figures.grid(len(names), len(names), 0.9 + 0.32 * len(rows))
    labels = [", ".join(row["variant"].values()) or "base" for row in rows]
    for ax, name in zip(axes, names, strict=True):
        for place, row in enumerate(rows):
            if score := row["scores"].get(name):
                values = [100 * value for value in score["values"]]
                ax.plot(values, [place] * len(values), ".", color="grey")
                spread = 100 * (score["sd"] or 0)
                ax.errorbar(100 * score["mean"], place, xerr=spread, fmt="o", color=PALETTE[0])
        ax.set_yticks(range(len(rows)), labels if ax is axes[0] else [""] * len(rows))
        ax.set(title=f"{name}, %", ylim=(len(rows) - 0.5, -0.5))
        ax.grid(alpha=0.25)
    return figure


@figures.style()
def write(folder: epath.Path, title: str, rows: Rows, results: Rows) -> None:
    names = _score_names(rows)
    by_class = [name for name in names if name.startswith("f1_")]
    groups = {"Overall": [name for name in names if name not in by_class], "By class": by_class}
    plots = {name: figures.data_url(_plot(rows, group)) for name, group in groups.items() if group}
    _write_variants(folder / "results.csv", rows)
    _write_cells(folder / "cells.csv", results, names)
    files.write_json(folder / "results.json", {"format_version": FORMAT_VERSION, "rows": rows})
    files.write_text(folder / "results.md", as_markdown(rows))
    page = pages.render("sweep.html", title=title, table=as_table(rows), plots=plots, cells=results)
    files.write_text(folder / "results.html", page)
