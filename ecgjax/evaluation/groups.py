"""Scores within groups of the examples, such as the sexes, and the gaps between the groups."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from ecgjax.evaluation import intervals, jackknife, metrics
from ecgjax.evaluation.predictions import Predictions

MISSING = "(missing)"  # The group of those without a value. It is scored, but not compared.


def summarise(predictions: Predictions, members: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """One entry of `by` in metrics.json. `members` marks each group's examples."""
    parts = {name: predictions.take(chosen) for name, chosen in members.items()}
    known = [name for name in parts if name != MISSING]
    reference = max(known, key=lambda name: len(parts[name]))
    groups = {name: _scores(part) for name, part in parts.items()}
    for name in known:
        if name != reference:
            groups[name] |= _gap(parts[reference], parts[name])
    units = "examples" if predictions.patients is None else "patients"
    return {"reference": reference, "units": units, "groups": groups}


def _scores(part: Predictions) -> dict[str, Any]:
    return {
        "examples": len(part),
        "count": len(part.by_patient[0]),
        **metrics.summarise(part),
        "intervals": intervals.of_run(jackknife.of_run(part), part.classes),
    }


def _gap(reference: Predictions, other: Predictions) -> dict[str, Any]:
    """Over the classes that both have, or a gap could come from which classes a mean is over."""
    among = np.minimum(reference.truth.sum(0), other.truth.sum(0)) > 0
    among |= reference.is_number
    first, second = (jackknife.of_run(part, among) for part in (reference, other))
    patients = np.union1d(first.patients, second.patients)  # One may be in two bands of age.
    gaps = {}
    for name, a in first.scores.items():
        if b := second.scores.get(name):
            influence = np.zeros(len(patients))
            influence[np.searchsorted(patients, first.patients)] -= _unbiased(a.influence)
            influence[np.searchsorted(patients, second.patients)] += _unbiased(b.influence)
            rarer = min(a, b, key=lambda estimate: estimate.patients)
            gap = dataclasses.replace(rarer, value=b.value - a.value, influence=influence)
            gaps[name] = {"difference": gap.value, "interval": intervals.of_difference(gap)}
    return {"gap": gaps, "gap_classes": np.array(reference.classes)[among].tolist()}


def _unbiased(influence: np.ndarray) -> np.ndarray:
    """A small group's spread is underestimated by more than the whole's."""
    return influence * np.sqrt(len(influence) / max(len(influence) - 1, 1))
