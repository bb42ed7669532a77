"""Results as plain text, for the terminal and for Markdown."""

from collections.abc import Mapping, Sequence
from typing import Any

_COLUMNS = ("precision", "recall", "specificity", "f1", "auc")
_PROTOCOLS = {
    "inter-patient": "The model has not seen these patients.",
    "intra-patient": "The model has seen other beats of these patients, so the scores overstate "
    "how it will do on a new one.",
}


def percent(fraction: float | None, digits: int = 2) -> str:
    return "-" if fraction is None else f"{100 * fraction:.{digits}f}"


def interval(bounds: Sequence[float] | None) -> str:
    return f"{percent(bounds[0], 1)} to {percent(bounds[1], 1)}" if bounds else "-"


def statement(metrics: Mapping[str, Any]) -> list[str]:
    """What the numbers were measured on, in plain sentences."""
    protocol = metrics["protocol"]
    meaning = _PROTOCOLS[protocol]
    if metrics["subset"] != "test":
        meaning = "These are not held-out test data unless the model was trained on others."
    lines = [
        f"Data: {metrics['dataset']} ({metrics['records']:,} records); scored on "
        f"{metrics['examples']:,} {metrics['subset']} examples from "
        f"{metrics['scored_records']:,} records.",
        f"Protocol: {protocol}. {meaning}",
    ]
    if metrics["simulated"]:
        lines.insert(0, "The data are simulated. These scores say nothing about real ECGs.")
    dropped = [f"{count:,} {reason}" for reason, count in metrics["dropped"].items()]
    return [*lines, f"Beats dropped: {'; '.join(dropped) or 'none'}.", *metrics["notes"]]


def aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in rows)


def markdown(rows: Sequence[Sequence[str]]) -> str:
    """A table whose first row is its header."""
    escapes = str.maketrans({"|": "\\|", "<": "&lt;", "\n": " "})
    lines = [rows[0], ["---"] * len(rows[0]), *rows[1:]]
    return "".join(f"| {' | '.join(c.translate(escapes) for c in line)} |\n" for line in lines)


def summary(metrics: Mapping[str, Any]) -> str:
    rows = [
        [name, *(percent(scores[column]) for column in _COLUMNS), f"{scores['support']:,}"]
        for name, scores in metrics["per_class"].items()
    ]
    totals = []
    for name in ("accuracy", "macro_f1", "mean_recall", "cinc_score"):
        if name in metrics:
            bounds = (metrics["intervals"] or {}).get(name)
            spread = f" (95% interval {interval(bounds)})" if bounds else ""
            totals.append(f"{name} {percent(metrics[name])}{spread}")
    table = aligned([["class", *_COLUMNS, "support"], *rows])
    return "\n".join([*statement(metrics), "", table, "", *totals])
