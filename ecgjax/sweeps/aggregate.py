"""Each variant of a sweep over its seeds and folds: mean, spread, and difference from the first."""

import re
import statistics
from collections.abc import Mapping, Sequence
from typing import Any

from ecgjax.evaluation import intervals, paired
from ecgjax.runs import scored

Cell = Mapping[str, Any]
HEADLINE = (
    *("accuracy", "macro_f1", "mean_recall", "macro_auroc", "macro_auprc"),
    *("cinc_score", "cinc_accuracy", "mae", "rmse", "match_accuracy"),
)
_VALIDATED = ("macro_f1", "macro_auroc", "cinc_score", "mae")
AVERAGES = (
    *("macro_precision", "macro_auc"),
    *("weighted_precision", "weighted_recall", "weighted_f1", "weighted_auc"),
)


def selected_by(metrics: Mapping[str, Any]) -> str:
    """The score that chose a run's epoch, or the field's usual one if it took its last."""
    usual = "macro_auroc" if metrics.get("multi_label") else "macro_f1"
    usual = next((name for name in ("mae", "match_accuracy") if name in metrics), usual)
    return metrics["training"].get("selected_by", "").partition("validation ")[2] or usual


def flat_scores(metrics: Mapping[str, Any]) -> dict[str, float]:
    """A run's test scores, and the validation score of its selected epoch to choose by."""
    training = metrics["training"]
    selected = training["history"][training["selected_epoch"] - 1]
    validated = (f"validation_{name}" for name in (selected_by(metrics), *_VALIDATED))
    scores = {name: selected.get(name) for name in validated}
    scores |= {name: metrics.get(name) for name in HEADLINE}
    scores |= {f"f1_{name}": each["f1"] for name, each in metrics.get("per_class", {}).items()}
    if metrics.get("multi_label"):  # Format 2 counted a label without a positive in macro F1.
        each = [label["f1"] for label in metrics["per_class"].values() if label["support"]]
        scores["macro_f1"] = statistics.fmean(each) if each else None
    if averages := metrics.get("averages"):  # Format 1 has none.
        scores |= {name: averages[name.split("_")[0]][name.split("_")[1]] for name in AVERAGES}
        scores["macro_auroc"] = scores["macro_auc"]
    return {name: value for name, value in scores.items() if value is not None}


def label(row: Mapping[str, Any]) -> str:
    """A name for the variant of a cell or a row, in words.

    >>> label({"variant": {"loss.name": "focal", "loss.gamma": "2.0", "train.batch_size": "64"}})
    'loss focal, gamma 2, batch size 64'
    """
    variant = row["variant"]
    ends = [axis.removesuffix(".name").removesuffix(".kind").rpartition(".")[2] for axis in variant]
    words = []
    for (axis, value), end in zip(variant.items(), ends, strict=True):
        title = re.sub(r"[._]", " ", end if ends.count(end) == 1 else axis)
        value = re.sub(r"^(-?\d+)\.0$", r"\1", value)
        # The labels of a titled axis are their author's words already, unless they are bare.
        is_worded = "." not in axis and (" " in value or title in value)
        words.append(value if is_worded else f"{title} {value}")
    return ", ".join(words) or "base"


def grouped(cells: Sequence[Cell]) -> list[list[Cell]]:
    """The cells of each variant. Every variant has the same seeds and folds, in the same order."""
    groups: dict[tuple[str, ...], list[Cell]] = {}
    for cell in cells:
        groups.setdefault(tuple(cell["variant"].values()), []).append(cell)
    return list(groups.values())


def by_variant(
    cells: Sequence[Cell], runs: Mapping[str, paired.ScoredRun] | None = None
) -> list[dict[str, Any]]:
    """A row for each variant. Intervals and differences need `runs`, by their cells' folders."""
    groups, runs = grouped(cells), runs or {}
    rows = []
    for group in groups:
        bounds, notes = _intervals(group, runs)
        difference, more = (None, []) if group is groups[0] else _difference(groups[0], group, runs)
        row = _means(group) | {"macro_f1_interval": bounds.get("macro_f1"), "intervals": bounds}
        row |= {"difference": difference}
        rows.append(row | {"notes": list(dict.fromkeys(notes + more))})
    return rows


def _spread(values: list[float]) -> dict[str, Any]:
    deviation = statistics.stdev(values) if len(values) > 1 else None
    return {"mean": statistics.fmean(values), "sd": deviation, "values": values}


def _means(cells: list[Cell]) -> dict[str, Any]:
    done = [cell["metrics"] for cell in cells if cell["status"] == "done"]
    runs = [flat_scores(metrics) for metrics in done]
    names = dict.fromkeys(name for scores in runs for name in scores)
    data = (m["dataset"] + (" (simulated)" if m["simulated"] else "") for m in done)
    return {
        "variant": cells[0]["variant"],
        "dataset": ", ".join(dict.fromkeys(data)),
        "test_dataset": ", ".join(dict.fromkeys(map(_test_dataset, done))),
        "subset": " and ".join(dict.fromkeys(metrics.get("subset", "test") for metrics in done)),
        "selected_by": selected_by(done[0]) if done else None,
        "protocol": ", ".join(dict.fromkeys(metrics["protocol"] for metrics in done)),
        "cells": len(cells),
        "done": len(done),
        "failed": sum(cell["status"] == "failed" for cell in cells),
        "scores": {n: _spread([scores[n] for scores in runs if n in scores]) for n in names},
    }


def _test_dataset(metrics: Mapping[str, Any]) -> str:
    records = metrics.get("patients") or metrics.get("per_record") or ()  # Before format 3.
    return metrics.get("scored_dataset") or scored.databases_of(metrics["dataset"], records)


def _intervals(
    cells: list[Cell], runs: Mapping[str, paired.ScoredRun]
) -> tuple[dict[str, list[float] | None], list[str]]:
    """Of the mean of each overall score, from all the patients of all the folds."""
    done = [cell for cell in cells if cell["status"] == "done"]
    if not done or not all(
        cell["folder"] in runs and cell["metrics"]["protocol"] == "inter-patient" for cell in done
    ):
        return {}, []
    own = [runs[cell["folder"]] for cell in done]
    estimates = paired.mean(own)
    notes = [note for run in own for note in run.notes] + intervals.cautions(estimates)
    scores = estimates.scores
    return {name: intervals.of_score(scores[name]) for name in HEADLINE if name in scores}, notes


def _difference(
    first: list[Cell], cells: list[Cell], runs: Mapping[str, paired.ScoredRun]
) -> tuple[dict[str, Any] | None, list[str]]:
    folders = ((a["folder"], b["folder"]) for a, b in zip(first, cells, strict=False))
    pairs = [(runs[a], runs[b]) for a, b in folders if a in runs and b in runs]
    if not pairs:
        return None, []
    mismatches = [paired.mismatch(a.predictions, b.predictions) for a, b in pairs]
    if not any(mismatches):
        pairs = [paired.with_same_patients(*pair) for pair in pairs]
    elif not all(a.predictions.patients and paired.have_same_patients(a, b) for a, b in pairs):
        why = next(filter(None, mismatches))
        return None, [f"Not paired with the first variant, whose test set differs: {why}."]
    difference = paired.compare(pairs)
    notes = difference.pop("notes")
    if any(mismatches):
        notes.append("Paired with the first variant by patient, though examples or labels differ.")
    if len(pairs) < len(cells):
        notes.append(f"The difference is over {len(pairs)} of the {len(cells)} runs.")
    return difference, notes
