"""The score of the PhysioNet/CinC Challenge 2021 (Reyna et al.), which credits near misses."""

import csv
import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ecgjax.errors import EcgjaxError
from ecgjax.evaluation import intervals, jackknife
from ecgjax.evaluation.counts import ratio
from ecgjax.evaluation.predictions import Predictions
from ecgjax.records.encoding import decode
from ecgjax.records.paths import reading

NAME = "cinc_2021_score"
_SINUS_RHYTHM = frozenset({"426783006", "nsr"})


@dataclasses.dataclass(frozen=True, eq=False)
class Weights:
    codes: tuple[frozenset[str], ...]  # Those that count as each scored class.
    credit: np.ndarray  # [true class, called class]

    def membership(self, classes: Sequence[str]) -> np.ndarray:
        """Booleans [classes, scored classes]."""
        return np.array([[bool(_codes(name) & each) for each in self.codes] for name in classes])


def _codes(text: str) -> frozenset[str]:
    return frozenset(code.strip().casefold() for code in text.split("|"))


def read_weights(path: Path) -> Weights:
    """The challenge's weights.csv, or weights_abbreviations.csv, also as a spreadsheet saves it."""
    with reading(path):
        text = decode(path.read_bytes())
    separator = max("\t;,", key=text.count) if ";" not in text else ";"
    try:
        rows = csv.reader(text.splitlines(), delimiter=separator, skipinitialspace=True)
        filled = [cells for row in rows if len(cells := [c.strip() for c in row if c.strip()]) > 1]
        body = [
            row
            for row in filled
            if all(re.fullmatch(r"[01]([.,]\d*)?|[.,]\d+", c) for c in row[1:])
        ]
        heading = filled[filled.index(body[0]) - 1][-len(body) :]
        column = [[_codes(name) for name in heading].index(_codes(row[0])) for row in body]
        credit = np.array([[float(cell.replace(",", ".")) for cell in row[1:]] for row in body])
        is_whole = credit.shape[1] == len(set(column)) == len(body)
    except (ValueError, IndexError, csv.Error):
        is_whole = False
    if not is_whole or not any(_codes(row[0]) & _SINUS_RHYTHM for row in body):
        raise EcgjaxError(
            f"{path} is not a square table of weights from 0 to 1, with the same codes above and "
            "beside it, sinus rhythm (426783006) among them. Use the challenge's weights.csv."
        )
    return Weights(tuple(_codes(row[0]) for row in body), credit[:, column])


def require_scored(weights: Weights, classes: Sequence[str]) -> None:
    if not weights.membership(classes).any():
        raise EcgjaxError(
            f"None of the model's classes, such as {classes[0]}, is in the table of weights, whose "
            f"first is {min(weights.codes[0])}. Name them by its codes with data.labels."
        )


def summarise(predictions: Predictions, weights: Weights) -> tuple[dict[str, Any], list[str]]:
    """The score and its interval, and a note if the model lacks some of the scored classes."""
    member = weights.membership(predictions.classes)
    truth, called = predictions.truth @ member, predictions.called @ member
    sinus = np.broadcast_to([bool(each & _SINUS_RHYTHM) for each in weights.codes], truth.shape)

    def credit(answers: np.ndarray) -> np.ndarray:
        earned = ((truth @ weights.credit) * answers).sum(1)
        return np.bincount(predictions.by_patient[1], earned / (truth | answers).sum(1).clip(1))

    gained, possible = credit(called) - credit(sinus), credit(truth) - credit(sinus)
    value = np.nan_to_num(ratio(gained.sum(), possible.sum()))  # The challenge gives 0 for 0 / 0.
    without = ratio(gained.sum() - gained, possible.sum() - possible)
    bounds = intervals.of_difference(jackknife.estimate(value, without, np.ones(len(gained))))
    has, scored = int(member.any(0).sum()), len(weights.codes)
    note = f"The CinC 2021 score is over the {has} of its {scored} classes that the model has."
    return {"value": float(value), "interval": bounds}, [note] * (has < scored)
