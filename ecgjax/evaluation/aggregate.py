"""The mean and spread of scores over the seeds and folds of each variant of a sweep."""

import statistics
from collections.abc import Mapping, Sequence
from typing import Any


def flat_scores(metrics: Mapping[str, Any]) -> dict[str, float]:
    """A run's test scores, and the validation score of its selected epoch to choose by."""
    names = ("accuracy", "macro_f1", "mean_recall", "cinc_score")
    training = metrics["training"]
    selected = training["history"][training["selected_epoch"] - 1]
    scores = {"validation_macro_f1": selected.get("validation_macro_f1")}
    scores |= {name: metrics.get(name) for name in names}
    scores |= {f"f1_{name}": each["f1"] for name, each in metrics["per_class"].items()}
    return {name: value for name, value in scores.items() if value is not None}


def _spread(values: list[float]) -> dict[str, Any]:
    deviation = statistics.stdev(values) if len(values) > 1 else None
    return {"mean": statistics.fmean(values), "sd": deviation, "values": values}


def _row(cells: list[Mapping[str, Any]]) -> dict[str, Any]:
    done = [cell["metrics"] for cell in cells if cell["status"] == "done"]
    runs = [flat_scores(metrics) for metrics in done]
    names = dict.fromkeys(name for scores in runs for name in scores)
    bounds = [metrics["intervals"]["macro_f1"] for metrics in done if metrics["intervals"]]
    data = (m["dataset"] + (" (simulated)" if m["simulated"] else "") for m in done)
    return {
        "variant": cells[0]["variant"],
        "dataset": ", ".join(dict.fromkeys(data)),
        "protocol": ", ".join(dict.fromkeys(metrics["protocol"] for metrics in done)),
        "cells": len(cells),
        "done": len(done),
        "failed": sum(cell["status"] == "failed" for cell in cells),
        "scores": {n: _spread([scores[n] for scores in runs if n in scores]) for n in names},
        # The runs' own intervals over patients, averaged end by end.
        "macro_f1_interval": [statistics.fmean(end) for end in zip(*bounds, strict=True)] or None,
    }


def by_variant(results: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    groups: dict[tuple[str, ...], list[Mapping[str, Any]]] = {}
    for result in results:
        groups.setdefault(tuple(result["variant"].values()), []).append(result)
    return [_row(cells) for cells in groups.values()]
