"""A sweep's results as text, CSV, JSON, Markdown, LaTeX, and HTML with plots."""

from collections.abc import Mapping, Sequence
from typing import Any

from etils import epath

from ecgjax.reports import latex, pages, text
from ecgjax.sweeps import aggregate
from ecgjax.system import files

Rows = Sequence[Mapping[str, Any]]
# Format 2 added "difference" and "notes" to a row, and made its interval that of the mean.
FORMAT_VERSION = 2
_CAPTIONS = {
    "differences": "Paired differences from the first variant, with 95% intervals",
    "scores": "Mean ± 1 SD; grey dots are single runs",
    "class_scores": "F1 by class",
    "learning_curves": "Each variant's mean over its runs, for as long as all of them trained",
}
_MEANS = "Test scores in percent: mean ± standard deviation over seeds and folds."


def _score_names(rows: Rows) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row["scores"]))


def _differences(row: Mapping[str, Any]) -> Mapping[str, Any]:
    return (row.get("difference") or {}).get("scores", {})


def _paired_names(rows: Rows) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in _differences(row)))


def _overall(names: Sequence[str]) -> list[str]:
    return [name for name in names if name in (*aggregate.VALIDATION, *aggregate.HEADLINE)]


def _by_class(names: Sequence[str]) -> list[str]:
    return [name for name in names if name.startswith("f1_")]


def mean_and_spread(score: Mapping[str, Any] | None) -> str:
    if score is None:
        return "-"
    spread = "" if score["sd"] is None else f" ± {text.percent(score['sd'], 1)}"
    return text.percent(score["mean"], 1) + spread


def as_table(rows: Rows, names: Sequence[str] = ()) -> text.Table:
    """Percentages, as mean ± standard deviation; by default of all scores but the averages."""
    names = names or [name for name in _score_names(rows) if name not in aggregate.AVERAGES]
    has_intervals = "macro_f1" in names and any(row["macro_f1_interval"] for row in rows)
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


def difference_table(rows: Rows, names: Sequence[str]) -> text.Table:
    """Empty if no variant is paired with the first."""

    def cell(score: Mapping[str, Any] | None) -> str:
        if score is None:
            return "-"
        bounds = f" ({text.signed_interval(score['interval'])})" if score["interval"] else ""
        return text.points(score["difference"]) + bounds

    body = [[*r["variant"].values(), *(cell(_differences(r).get(n)) for n in names)] for r in rows]
    return [[*rows[0]["variant"], *names], *body[1:]] if names else []


def _about_differences(rows: Rows) -> str:
    paired = [row["difference"] for row in rows if row.get("difference")]
    over = " or ".join(dict.fromkeys(each["units"] for each in paired))
    seeds = " and seeds" if any(each["seeds"] > 1 for each in paired) else ""
    return (
        f"Paired difference from the first variant ({aggregate.label(rows[0])}) in percentage "
        f"points, with its 95% interval over {over}{seeds}."
    )


def notes(rows: Rows) -> list[str]:
    """Each once, with the variants that it is about unless it is about all."""
    about: dict[str, list[str]] = {}
    for row in rows:
        for note in row.get("notes", ()):
            about.setdefault(note, []).append(aggregate.label(row))
    return [n if len(who) == len(rows) else f"{'; '.join(who)}: {n}" for n, who in about.items()]


def as_markdown(rows: Rows) -> str:
    parts = [text.markdown(as_table(rows))]
    if table := difference_table(rows, _overall(_paired_names(rows))):
        parts += [text.markdown_text(_about_differences(rows)) + "\n", text.markdown(table)]
    return "\n".join([*parts, *(text.markdown_text(note) + "\n" for note in notes(rows))])


def as_text(rows: Rows) -> str:
    """For the terminal."""
    parts = [_MEANS, text.aligned(as_table(rows, _overall(_score_names(rows))))]
    if table := difference_table(rows, _overall(_paired_names(rows))):
        parts += ["", _about_differences(rows), text.aligned(table)]
    return "\n".join([*parts, "", *notes(rows)]).rstrip() + "\n"


def _write_variants(path: epath.Path, rows: Rows) -> None:
    columns = [(name, part) for name in _score_names(rows) for part in ("mean", "sd")]
    facts = ("dataset", "protocol", "done", "failed")
    header = [*rows[0]["variant"], *facts, *map("_".join, columns), "macro_f1_low", "macro_f1_high"]
    paired = _paired_names(rows)
    header += [f"{name}_difference{end}" for name in paired for end in ("", "_low", "_high")]
    lines = []
    for row in rows:
        line = [*row["variant"].values(), *(row[fact] for fact in facts)]
        line += [row["scores"].get(name, {}).get(part) for name, part in columns]
        line += row["macro_f1_interval"] or [None, None]
        for score in (_differences(row).get(name, {}) for name in paired):
            line += [score.get("difference"), *(score.get("interval") or [None, None])]
        lines.append(line)
    files.write_csv(path, header, lines)


def _write_cells(path: epath.Path, cells: Rows, names: list[str]) -> None:
    facts = ("seed", "fold", "folder", "status", "error")
    scores = (aggregate.flat_scores(cell["metrics"]) if "metrics" in cell else {} for cell in cells)
    lines = (
        [*cell["variant"].values(), *map(cell.get, facts), *map(own.get, names)]
        for cell, own in zip(cells, scores, strict=True)
    )
    files.write_csv(path, [*cells[0]["variant"], *facts, *names], lines)


def _tables(rows: Rows) -> dict[str, tuple[str, text.Table]]:
    """File name -> a caption, and a table that may be empty."""
    averages = [name for name in _score_names(rows) if name in aggregate.AVERAGES]
    paired, about = _paired_names(rows), _about_differences(rows)
    return {
        "results": (_MEANS, as_table(rows)),
        "differences": (about, difference_table(rows, _overall(paired))),
        "class_differences": (about, difference_table(rows, _by_class(paired))),
        "averages": (_MEANS, as_table(rows, averages) if averages else []),
    }


def write(folder: epath.Path, title: str, rows: Rows, cells: Rows, *, draw: bool = True) -> None:
    names, tables, drawn = _score_names(rows), _tables(rows), {}
    _write_variants(folder / "results.csv", rows)
    _write_cells(folder / "cells.csv", cells, names)
    files.write_json(folder / "results.json", {"format_version": FORMAT_VERSION, "rows": rows})
    files.write_text(folder / "results.md", as_markdown(rows))
    for name, (caption, table) in tables.items():
        path, labels = folder / "tables" / f"{name}.tex", max(len(rows[0]["variant"]), 1)
        if table:
            files.write_text(path, latex.table(table, [caption, *notes(rows)], labels))
        else:
            path.unlink(missing_ok=True)
    if draw:
        from ecgjax.sweeps import plots

        drawn = plots.save(folder / "figures", rows, cells, _overall(names), _by_class(names))
    page = pages.render(
        "sweeps/sweep.html",
        title=title,
        tables=tables,
        notes=notes(rows),
        plots=drawn,
        captions=_CAPTIONS,
        cells=cells,
    )
    files.write_text(folder / "results.html", page)
