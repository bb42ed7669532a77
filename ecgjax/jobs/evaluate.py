"""Scores a saved run on any split or database."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from etils import epath

from ecgjax.evaluation import cinc_2021
from ecgjax.runs import columns
from ecgjax.runs.results import score_and_report
from ecgjax.runs.selection import select_examples, settings_to_score
from ecgjax.system import files


def evaluate(
    run: files.PathLike | None = None,
    *,
    split: str | None = None,
    databases: Sequence[str] = (),
    records: Sequence[str] = (),
    out: files.PathLike | None = None,
    by: str | Sequence[str] = (),
    unit: str = "",
    cinc_weights: files.PathLike | None = None,
    label_columns: str | Sequence[str] = (),
) -> dict[str, Any]:
    """Scores a saved run, or the shipped model, on labelled data, and writes a report.

    Args:
        run: A run directory; by default the model that comes with the package.
        split: "train", "validation" or "test" of the run's own split, or "all", "ds1" or "ds2".
            The default is "test", or "all" if databases or records are named.
        databases: Names, folders or .npz files to score instead of the run's own.
        records: Only these records.
        out: Where the results go; by default a folder below the run's `evaluations/`.
        by: Columns, such as "sex", to give scores for each value of, with the gaps between them.
            Numbers are cut into bands; "age:40,65" says where.
        unit: The unit of files that state none, such as "uV"; by default the run's `data.unit`.
        cinc_weights: The CinC 2021 challenge's weights.csv, to give its score too.
        label_columns: Another task to score, on its own records: one of the run's
            `data.auxiliary_columns`, or columns whose labels are all among the model's.

    Returns:
        What it writes to metrics.json (docs/statistics.md).

    Example:
        >>> metrics = ecgjax.evaluate("runs/demo", split="validation", out="validation")
        >>> metrics["subset"], 0 <= metrics["macro_f1"] <= 1
        ('validation', True)
    """
    databases, records, by, task = (
        [x] if isinstance(x, str) else x for x in (databases, records, by, label_columns)
    )
    weights = cinc_2021.read_weights(Path(cinc_weights).expanduser()) if cinc_weights else None
    model, dataset, examples, split = select_examples(run, split, databases, records, unit, task)
    if weights:
        cinc_2021.require_scored(weights, model.classes)
    if by:
        model.require_target()
    settings = settings_to_score(model, run, databases)
    groups = {column: columns.groups(dataset, examples, settings.data, column) for column in by}
    name = "-".join([dataset.name, *task, split, *records[:3]]).replace("/", "_").replace("*", "")
    folder = epath.Path(out) if out else epath.Path(run or ".") / "evaluations" / name
    title = f"{epath.Path(run).name if run else 'Shipped model'} on {dataset.name}"
    subset = "selected" if split == "all" else split
    return score_and_report(
        model,
        dataset,
        examples,
        folder,
        title=title,
        subset=subset,
        training={},
        by=groups,
        cinc_weights=weights,
        temperature=settings.loss.temperature,
    )
