"""The model card's tables, from the results of the shipped model and of its twin."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecgjax.evaluation import intervals, jackknife
from ecgjax.evaluation.counts import Counts
from ecgjax.evaluation.holter import ECTOPIC
from ecgjax.reports import text

Result = Mapping[str, Any]
TESTS = {"shipped": "DS2", "shipped_held_out": "SVDB held out (twin)"}
_BINS = (0.0, 0.1, 0.3, 0.5, 0.7, 0.9, 1.0)


def reliability(predictions: Path) -> dict[str, list[list[int]]]:
    """For S and V: the beats in each bin of its probability, and those truly of that class."""
    rows = pd.read_csv(predictions)
    return {
        name: [
            np.histogram(beats[f"p_{name}"].clip(0, 1), _BINS)[0].tolist()
            for beats in (rows, rows[rows["true"] == name])
        ]
        for name in ECTOPIC
    }


def _scores(results: Mapping[str, Result]) -> list[list[str]]:
    rows = [["test set", "class", "beats", "Se", "+P", "F1", "95% interval of F1"]]
    for test, result in results.items():
        # Each of these records is one patient's.
        counts = Counts.of_confusion(np.array(list(result["per_record"].values())))
        estimates = jackknife.of_counts(counts, result["classes"])
        for name, each in result["per_class"].items():
            rates = (text.percent(each[rate], 1) for rate in ("recall", "precision", "f1"))
            bounds = text.interval(intervals.of_score(estimates[f"f1_{name}"]))
            rows.append([TESTS[test], name, f"{each['support']:,}", *rates, bounds])
    return rows


def _calibration(results: Mapping[str, Result]) -> list[list[str]]:
    rows = [["probability given", *map("{:g} to {:g}".format, _BINS, _BINS[1:])]]
    for test, result in results.items():
        for name, (counts, right) in result["reliability"].items():
            shares = (f"{k / max(n, 1):.1%} of {n:,}" for n, k in zip(counts, right, strict=True))
            rows.append([f"{name}, {TESTS[test]}", *shares])
    return rows


def _records(results: Mapping[str, Result]) -> list[list[str]]:
    rows = [
        ["record", "beats", *(f"{c} {n}" for c in ECTOPIC for n in ("found", "missed", "false"))]
    ]
    for result in results.values():
        for record, table in result["per_record"].items():
            confusion = np.array(table)
            found = confusion.diagonal()
            counts = np.stack([found, confusion.sum(1) - found, confusion.sum(0) - found], 1)
            ectopic = counts[[result["classes"].index(name) for name in ECTOPIC]]
            rows.append([record, *map("{:,}".format, (confusion.sum(), *ectopic.flat))])
    return rows


def tables(results: Mapping[str, Result]) -> dict[str, str]:
    makers = {"scores": _scores, "calibration": _calibration, "records": _records}
    return {name: text.markdown(make(results)) for name, make in makers.items()}
