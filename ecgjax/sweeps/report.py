"""A sweep's results as text, CSV, JSON, Markdown, LaTeX, and HTML with plots."""

from collections.abc import Mapping, Sequence
from typing import Any

from etils import epath

from ecgjax.reports import latex, pages, text
from ecgjax.sweeps import aggregate
from ecgjax.system import files

Rows = Sequence[Mapping[str, Any]]
# Format 2 added "difference" and "notes" to a row, and made its interval that of the mean.
# Format 3 added "intervals", "selected_by", "subset" and "test_dataset".
FORMAT_VERSION = 3
_CAPTIONS = {
    "differences": "Paired differences from the first variant, with 95% intervals",
    "scores": "Mean ± 1 SD; grey dots are single runs",
    "class_scores": "F1 by class",
    "learning_curves": "Each variant's mean over its runs, for as long as all of them trained",
}
_MOST_CLASS_COLUMNS = 15


def _score_names(rows: Rows) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row["scores"]))


def _has_errors(rows: Rows) -> bool:
    return "mae" in _score_names(rows)


def _differences(row: Mapping[str, Any]) -> Mapping[str, Any]:
    return (row.get("difference") or {}).get("scores", {})


def _paired_names(rows: Rows) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in _differences(row)))


def _overall(names: Sequence[str]) -> list[str]:
    return [name for name in names if name in aggregate.HEADLINE or name.startswith("validation_")]


def _by_class(names: Sequence[str]) -> list[str]:
    return [name for name in names if name.startswith("f1_")]


def _many_classes(rows: Rows) -> list[str]:
    """The classes' scores if they are too many to take a column each, and else none."""
    names = _by_class(_score_names(rows))
    return names if len(names) > _MOST_CLASS_COLUMNS else []


def _selected_by(rows: Rows) -> list[str]:
    return list(dict.fromkeys(filter(None, (row.get("selected_by") for row in rows)))) or [
        "macro_f1"
    ]


def _bounds(row: Mapping[str, Any], name: str) -> list[float] | None:
    """A row of format 2 has that of macro F1 alone."""
    return row.get("intervals", {"macro_f1": row["macro_f1_interval"]}).get(name)


def _bounded(rows: Rows) -> list[str]:
    """The scores whose intervals a table shows: those that the runs select by."""
    return [name for name in _selected_by(rows) if name in aggregate.HEADLINE] or ["macro_f1"]


def _subset(rows: Rows) -> str:
    """What the runs were scored on, by `train.score_on`."""
    each = (row.get("subset", "").split(" and ") for row in rows)
    return " and ".join(sorted({name for names in each for name in names if name})) or "test"


def _about_means(rows: Rows) -> str:
    what = "errors, in the target's unit" if _has_errors(rows) else "scores in percent"
    return f"{_subset(rows).capitalize()} {what}: mean ± standard deviation over seeds and folds."


def statement(rows: Rows) -> list[str]:
    """What the scores are of, and which to choose by."""
    tested = dict.fromkeys(filter(None, (row.get("test_dataset") for row in rows)))
    subset = _subset(rows)
    lines = [f"The {subset} sets are from {' and '.join(tested)}."] if tested else []
    done = [row for row in rows if row["done"]]
    columns = (f"validation_{name}" for name in (*_selected_by(rows), "macro_f1"))
    shared = next((name for name in columns if all(name in row["scores"] for row in done)), None)
    if done and shared:
        caveat = " Only the validation columns are not from the test set." * ("test" in subset)
        lines.append(f"Choose among variants by {shared}.{caveat}")
    return lines


def mean_and_spread(score: Mapping[str, Any] | None, name: str = "") -> str:
    if score is None:
        return "-"
    spread = "" if score["sd"] is None else f" ± {text.percent(score['sd'], 1, name)}"
    return text.percent(score["mean"], 1, name) + spread


def as_table(rows: Rows, names: Sequence[str] = ()) -> text.Table:
    """Percentages, as mean ± standard deviation; by default of all scores but the averages."""
    apart = (*aggregate.AVERAGES, *_many_classes(rows))
    names = names or [name for name in _score_names(rows) if name not in apart]
    bounded = [n for n in _bounded(rows) if n in names and any(_bounds(row, n) for row in rows)]
    header = [*rows[0]["variant"], "data", "protocol", "runs", *names]
    table = [header + [f"{name}, 95% over patients" for name in bounded]]
    for row in rows:
        runs = f"{row['done']}" + (f" of {row['cells']}" if row["done"] < row["cells"] else "")
        data, tested = row["dataset"], row.get("test_dataset")
        data += (
            f", tested on {tested}"
            if tested and tested != data.removesuffix(" (simulated)")
            else ""
        )
        table.append(
            [*row["variant"].values(), data, row["protocol"], runs]
            + [mean_and_spread(row["scores"].get(name), name) for name in names]
            + [text.interval(_bounds(row, name), name) for name in bounded]
        )
    return table


def difference_table(rows: Rows, names: Sequence[str]) -> text.Table:
    """Empty if no variant is paired with the first."""
    body = [
        [
            *row["variant"].values(),
            *(text.with_signed_interval(_differences(row).get(n), 2, n) for n in names),
        ]
        for row in rows[1:]
    ]
    return [[*rows[0]["variant"], *names], *body] if names else []


def _about_differences(rows: Rows) -> str:
    paired = [row["difference"] for row in rows if row.get("difference")]
    over = " or ".join(dict.fromkeys(each["units"] for each in paired))
    seeds = " and seeds" if any(each["seeds"] > 1 for each in paired) else ""
    unit = "the target's unit" if _has_errors(rows) else "percentage points"
    return (
        f"Paired difference from the first variant ({aggregate.label(rows[0])}) in {unit}, "
        f"with its 95% interval over {over}{seeds}."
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
    return "\n".join(
        [*parts, *(text.markdown_text(note) + "\n" for note in (*statement(rows), *notes(rows)))]
    )


def as_text(rows: Rows) -> str:
    """For the terminal."""
    parts = [_about_means(rows), text.aligned(as_table(rows, _overall(_score_names(rows))))]
    if table := difference_table(rows, _overall(_paired_names(rows))):
        parts += ["", _about_differences(rows), text.aligned(table)]
    return "\n".join([*parts, "", *statement(rows), *notes(rows)]).rstrip() + "\n"


def _write_variants(path: epath.Path, rows: Rows) -> None:
    columns = [(name, part) for name in _score_names(rows) for part in ("mean", "sd")]
    facts = ("dataset", "protocol", "done", "failed")
    bounded = list(dict.fromkeys(["macro_f1", *_bounded(rows)]))
    header = [*rows[0]["variant"], *facts, *map("_".join, columns)]
    header += [f"{name}_{end}" for name in bounded for end in ("low", "high")]
    paired = _paired_names(rows)
    header += [f"{name}_difference{end}" for name in paired for end in ("", "_low", "_high")]
    lines = []
    for row in rows:
        line = [*row["variant"].values(), *(row[fact] for fact in facts)]
        line += [row["scores"].get(name, {}).get(part) for name, part in columns]
        line += [end for name in bounded for end in _bounds(row, name) or (None, None)]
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
    classes, differences = [], difference_table(rows, _by_class(paired))
    if many := _many_classes(rows):
        labels = [aggregate.label(row) for row in rows]
        classes = [["score", *labels]]
        classes += [[n, *(mean_and_spread(row["scores"].get(n)) for row in rows)] for n in many]
        turned = [list(line) for line in zip(*differences, strict=True)][len(rows[0]["variant"]) :]
        differences = turned and [["score", *labels[1:]], *turned]
    return {
        "results": (_about_means(rows), as_table(rows)),
        "differences": (about, difference_table(rows, _overall(paired))),
        "class_scores": (_about_means(rows), classes),
        "class_differences": (about, differences),
        "averages": (_about_means(rows), as_table(rows, averages) if averages else []),
    }


def write(folder: epath.Path, title: str, rows: Rows, cells: Rows, *, draw: bool = True) -> None:
    names, tables, drawn = _score_names(rows), _tables(rows), {}
    _write_variants(folder / "results.csv", rows)
    _write_cells(folder / "cells.csv", cells, names)
    files.write_json(folder / "results.json", {"format_version": FORMAT_VERSION, "rows": rows})
    files.write_text(folder / "results.md", as_markdown(rows))
    for name, (caption, table) in tables.items():
        path = folder / "tables" / f"{name}.tex"
        if table:
            labels = 1 if table[0][0] == "score" else max(len(rows[0]["variant"]), 1)
            files.write_text(
                path, latex.table(table, [caption, *statement(rows)[:1], *notes(rows)], labels)
            )
        else:
            path.unlink(missing_ok=True)
    if draw:
        from ecgjax.sweeps import plots

        drawn = plots.save(folder / "figures", rows, cells, _overall(names), _by_class(names))
    page = pages.render(
        "sweeps/sweep.html",
        title=title,
        tables=tables,
        notes=[*statement(rows), *notes(rows)],
        plots=drawn,
        captions=_CAPTIONS,
        cells=cells,
    )
    files.write_text(folder / "results.html", page)
