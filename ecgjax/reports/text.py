"""Results as sentences and tables of text, for the terminal, the pages and LaTeX."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from ecgjax.evaluation.regression import ERRORS

Table = list[list[str]]  # The first row is the header.

HEADLINES = {
    "accuracy": "Accuracy",
    "macro_f1": "Macro F1",
    "mean_recall": "Mean recall",
    "macro_auroc": "Macro AUROC",
    "macro_auprc": "Macro AUPRC",
    "cinc_2021_score": "CinC 2021 score",
    "cinc_score": "CinC score",
    "cinc_accuracy": "Mean recall of N, A, O",
    "match_accuracy": "Strips whose ends are paired",
    "mae": "Mean absolute error",
    "rmse": "Root mean squared error",
}
_FEWEST_EXAMPLES = 5
_RATES = ("precision", "recall", "specificity", "accuracy", "f1", "auc", "auprc")
_WITH_INTERVALS = {
    "auc": "AUROC",
    "recall": "Sensitivity",
    "specificity": "Specificity",
    "precision": "Positive predictive value",
}
_PROTOCOLS = {
    "inter-patient": "The model has not seen these patients.",
    "intra-patient": "The model has seen other beats of these patients, so the scores overstate "
    "how it will do on a new one.",
    "unknown": "The scores may overstate how the model will do on a new patient.",
}


def is_error(name: str) -> bool:
    """Such a score is shown in its target's unit, and any other in percent."""
    return name.removeprefix("validation_") in ERRORS


def percent(fraction: float | None, digits: int = 2, name: str = "") -> str:
    """Here and below, `name` is the score's."""
    if fraction is None:
        return "-"
    return _in_unit(fraction) if is_error(name) else f"{100 * fraction:.{digits}f}"


def _in_unit(value: float, sign: str = "") -> str:
    """Three digits or more, since the unit may be years or seconds."""
    return f"{value:{sign}z.0f}" if abs(value) >= 99.95 else f"{value:{sign}z#.3g}"


def points(difference: float, digits: int = 2, name: str = "") -> str:
    """A difference of fractions, in percentage points with its sign."""
    return _in_unit(difference, "+") if is_error(name) else f"{100 * difference:+z.{digits}f}"


def interval(bounds: Sequence[float] | None, name: str = "") -> str:
    return " to ".join(percent(end, 1, name) for end in bounds) if bounds else "-"


def signed_interval(bounds: Sequence[float] | None, digits: int = 2, name: str = "") -> str:
    return " to ".join(points(end, digits, name) for end in bounds) if bounds else "-"


def aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)).rstrip() for row in rows)


def markdown_text(text: str) -> str:
    return text.translate(str.maketrans({"|": "\\|", "<": "&lt;", "\n": " "}))


def markdown(rows: Sequence[Sequence[str]]) -> str:
    """A table whose first row is its header."""
    lines = [rows[0], ["---"] * len(rows[0]), *rows[1:]]
    return "".join(f"| {' | '.join(map(markdown_text, line))} |\n" for line in lines)


def statement(metrics: Mapping[str, Any]) -> list[str]:
    """What the numbers were measured on, in plain sentences."""
    protocol, training = metrics["protocol"], metrics["training"]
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
    if metrics.get("multi_label"):
        lines.append("An example may have several labels; accuracy is the share with all right.")
    dropped = [f"{count:,} {reason}" for reason, count in metrics["dropped"].items()]
    lines.append(f"Examples dropped: {'; '.join(dropped) or 'none'}.")
    notes = list(dict.fromkeys([*metrics["notes"], *training.get("notes", ())]))
    if (source := training.get("init_from")) and not any(f"from {source}" in n for n in notes):
        lines.append(f"Fine-tuned from {source}.")
    return lines + notes


def headlines(metrics: Mapping[str, Any]) -> list[tuple[str, float | None, list[float] | None]]:
    """The name, value and any interval of each overall score."""
    bounds = metrics["intervals"] or {}
    return [(name, metrics[name], bounds.get(name)) for name in HEADLINES if name in metrics]


def headline_table(metrics: Mapping[str, Any]) -> Table:
    rows = [
        [HEADLINES[n], percent(x, 2, n), interval(bounds, n)] for n, x, bounds in headlines(metrics)
    ]
    table = [["Score", metrics.get("target", "%"), "95% interval"], *rows]
    return table if metrics["intervals"] else [row[:2] for row in table]


def class_table(metrics: Mapping[str, Any]) -> Table:
    """Each class against the rest, then the averages over classes, in percent."""
    bounds, thresholds = (metrics["intervals"] or {}).get("f1"), metrics["thresholds"]
    header = ["Label" if metrics["multi_label"] else "Class"]
    header += ["Precision", "Recall", "Specificity", "Accuracy", "F1", "AUROC", "AUPRC", "Examples"]
    table = [header + ["F1, 95% interval"] * bool(bounds) + ["Threshold"] * bool(thresholds)]
    for name, scores in metrics["per_class"].items():
        row = [name, *(percent(scores[rate]) for rate in _RATES), f"{scores['support']:,}"]
        row += [interval(bounds[name])] if bounds else []
        table.append(row + ([f"{thresholds[name]:.3f}"] if thresholds else []))
    for kind, scores in metrics["averages"].items():
        row = [f"{kind} average", *(percent(scores[r]) if r in scores else "" for r in _RATES)]
        table.append(row + [""] * (len(table[0]) - len(row)))
    return table


def with_interval(value: float | None, bounds: Sequence[float] | None, name: str = "") -> str:
    return percent(value, 1, name) + (f" ({interval(bounds, name)})" if bounds else "")


def with_signed_interval(score: Mapping[str, Any] | None, digits: int = 2, name: str = "") -> str:
    """Of a dict with a "difference" and its "interval"."""
    if score is None:
        return "-"
    bounds = f" ({signed_interval(score['interval'], digits, name)})" if score["interval"] else ""
    return points(score["difference"], digits, name) + bounds


def interval_table(metrics: Mapping[str, Any]) -> Table:
    """Each class's diagnostic scores with their 95% intervals; empty if the result has none."""
    if "auc" not in (bounds := metrics["intervals"] or {}):
        return []
    rows = [
        [name, f"{scores['support']:,}"]
        + [with_interval(scores[rate], bounds[rate][name]) for rate in _WITH_INTERVALS]
        for name, scores in metrics["per_class"].items()
    ]
    return [
        ["Label" if metrics["multi_label"] else "Class", "Examples", *_WITH_INTERVALS.values()],
        *rows,
    ]


def calibration(metrics: Mapping[str, Any]) -> str:
    if "contrastive_loss" in metrics:
        return (
            "Each end of a strip must pick its other end from those of about 128 strips, or of all "
            f"if there are fewer. The contrastive loss is {metrics['contrastive_loss']:.3f}."
        )
    if "target" in metrics:
        explained = "" if metrics["r2"] is None else f" R² is {metrics['r2']:.3f}."
        bias = _in_unit(metrics["bias"], "+")
        return f"Predicted less true {metrics['target']} is {bias} on average.{explained}"

    def scores(of: Mapping[str, Any]) -> str:
        brier = "-" if of["brier"] is None else f"{of['brier']:.4f}"
        return f"Brier score {brier}, calibration error {percent(of['calibration_error'])}%"

    if not metrics.get("calibrated"):
        return f"{scores(metrics)}."
    fitted = f"At the temperature {metrics['temperature']:.2f}, fitted on validation data"
    return f"{scores(metrics)}. {fitted}: {scores(metrics['calibrated'])}."


def _has_rare_class(group: Mapping[str, Any]) -> bool:
    supports = (each["support"] for each in group.get("per_class", {}).values())
    return bool(group["intervals"]) and any(0 < count < _FEWEST_EXAMPLES for count in supports)


def group_tables(metrics: Mapping[str, Any]) -> dict[str, tuple[str, Table]]:
    """A name fit for a file -> a caption and a table: two for each column of `evaluate --by`."""
    tables, is_number = {}, "target" in metrics
    for by, result in metrics.get("by", {}).items():
        column, groups, units = by.rpartition(":")[0] or by, result["groups"], result["units"]
        names = [name for name in HEADLINES if name in groups[result["reference"]]]
        titles, stem = [HEADLINES[name] for name in names], re.sub(r"\W+", "_", by)[:60]
        rows = [
            [value, f"{each['examples']:,}", f"{each['count']:,}"]
            + [
                with_interval(each[name], (each["intervals"] or {}).get(name), name)
                for name in names
            ]
            for value, each in groups.items()
        ]
        unit = "" if is_number else " in percent"
        caption = f"Scores by {column}{unit}, with 95% intervals over {units}."
        if thin := [value for value, each in groups.items() if _has_rare_class(each)]:
            which = "every group" if len(thin) == len(groups) else f"{column} {'; '.join(thin)}"
            caption += f" A class is rare in {which}, so the intervals of means may be too narrow."
        table = [[column, "Examples", "Patients", *titles], *rows]
        tables[f"by_{stem}"] = (
            caption,
            [row[:2] + row[2 + (units != "patients") :] for row in table],
        )
        compared = {value: each for value, each in groups.items() if "gap" in each}
        names = [name for name in names if any(name in each["gap"] for each in compared.values())]
        rows = [
            [value, *[str(len(each["gap_classes"]))] * (not is_number)]
            + [with_signed_interval(each["gap"].get(name), 1, name) for name in names]
            for value, each in compared.items()
        ]
        caption = (
            f"Gap from the largest group ({column} {result['reference']}) in percentage points, "
            "with its 95% interval. Means are over the classes that both groups have."
        )
        if is_number:
            caption = f"{caption.partition(' in percentage')[0]}, with its 95% interval."
        if rows:
            tables[f"gaps_{stem}"] = (
                caption,
                [[column, *["Classes"] * (not is_number), *(HEADLINES[n] for n in names)], *rows],
            )
    return tables


def confusion_table(metrics: Mapping[str, Any]) -> Table:
    rows = zip(metrics["classes"], metrics["confusion"], strict=True)
    counts = [[name, *(f"{count:,}" for count in row)] for name, row in rows]
    return [["True / predicted", *metrics["classes"]], *counts]


def summary(metrics: Mapping[str, Any]) -> str:
    lines = statement(metrics)
    if training := metrics["training"]:
        versions = ", ".join(f"{name} {training['versions'][name]}" for name in ("ecgjax", "jax"))
        lines.append(f"Trained with seed {training['seed']} on {training['devices']}; {versions}.")
    totals = [
        f"{name} {percent(value, 2, name)}"
        + (f" (95% interval {interval(bounds, name)})" if bounds else "")
        for name, value, bounds in headlines(metrics)
    ]
    classes = [aligned(class_table(metrics)), ""] if "per_class" in metrics else []
    groups = [f"\n{caption}\n{aligned(table)}" for caption, table in group_tables(metrics).values()]
    return "\n".join([*lines, "", *classes, *totals, calibration(metrics), *groups])


def comparison_statement(result: Mapping[str, Any]) -> list[str]:
    whose = f" of {result['count']:,} patients" if result["units"] == "patients" else ""
    scored = f"Both were scored on the same {result['examples']:,} examples{whose}."
    scored += " Lower is better." if "mae" in result["scores"] else " In percent."
    return [f"A: {result['a']}", f"B: {result['b']}", scored, *result["notes"]]


def comparison_table(result: Mapping[str, Any]) -> Table:
    rows = [
        [
            name,
            percent(s["a"], 2, name),
            percent(s["b"], 2, name),
            points(s["difference"], 2, name),
            signed_interval(s["interval"], 2, name),
        ]
        for name, s in result["scores"].items()
    ]
    return [["score", "A", "B", "difference, B - A", f"95% interval over {result['units']}"], *rows]


def comparison(result: Mapping[str, Any]) -> str:
    caveat = "Each run is one seed. To allow for the luck of training too, sweep over seeds."
    table = aligned(comparison_table(result))
    return "\n".join([*comparison_statement(result), "", table, "", caveat])
