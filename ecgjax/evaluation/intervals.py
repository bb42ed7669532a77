"""95% intervals over patients, since one patient's beats are much alike (docs/statistics.md)."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from ecgjax.evaluation.jackknife import Estimate, Estimates

FEWEST_PATIENTS = 5
_ENOUGH_PATIENTS = 20
_NO_VARIANCE = 1e-24  # What rounding leaves of zero.


def of_score(estimate: Estimate) -> list[float] | None:
    """Wilson's interval, for as many independent trials as would give the same variance."""
    if estimate.patients < FEWEST_PATIENTS:
        return None
    value, (variance, quantile) = estimate.value, _variance_and_quantile(estimate)
    if not estimate.is_fraction:  # Student's, on the logarithm, as errors are skewed.
        factor = math.exp(min(quantile * math.sqrt(variance) / value, 20)) if value else 1
        return [value / factor, value * factor]
    variance, spread = variance + estimate.unseen, value * (1 - value)
    # A perfect score has no variance, and is no surer than one trial a patient makes it.
    trials = spread / variance if min(spread, variance) > _NO_VARIANCE else estimate.patients
    weight = quantile**2 / float(trials)
    centre, half = value + weight / 2, math.sqrt(weight * spread + weight**2 / 4)
    low, high = (centre - half) / (1 + weight), (centre + half) / (1 + weight)
    return [min(max(low, 0.0), value), max(min(high, 1.0), value)]


def of_difference(estimate: Estimate) -> list[float] | None:
    """Student's interval."""
    if estimate.patients < FEWEST_PATIENTS:
        return None
    variance, quantile = _variance_and_quantile(estimate)
    half = quantile * math.sqrt(variance)
    if not estimate.is_fraction:
        return [estimate.value - half, estimate.value + half]
    return [max(estimate.value - half, min(estimate.value, -1.0)), min(estimate.value + half, 1.0)]


def _variance_and_quantile(estimate: Estimate) -> tuple[float, float]:
    """The variance from patients and from seeds, and Student's quantile after Satterthwaite."""
    squares, patients = estimate.influence**2, len(estimate.influence)
    parts = []
    if squares.sum() > _NO_VARIANCE:
        # A variance that a few patients dominate is itself uncertain: fewer degrees of freedom.
        unevenness = (squares**2).sum() / squares.sum() ** 2 - 1 / patients
        freedom = 2 / max(unevenness, 2 / (patients - 1))
        parts.append((squares.sum() * patients / (patients - 1), freedom))
    if (seeds := len(estimate.seed_effects)) > 1:
        parts.append((np.var(estimate.seed_effects, ddof=1) / seeds, seeds - 1))
    variance = float(sum(part for part, _ in parts))
    if variance <= _NO_VARIANCE:
        return 0.0, float(scipy.special.stdtrit(patients - 1, 0.975))
    freedom = variance**2 / sum(part**2 / own_freedom for part, own_freedom in parts)
    return variance, float(scipy.special.stdtrit(freedom, 0.975))


def of_run(estimates: Estimates, classes: Sequence[str]) -> dict[str, Any] | None:
    """The `intervals` of metrics.json."""
    if len(estimates.patients) < FEWEST_PATIENTS:
        return None
    bounds = {name: of_score(estimate) for name, estimate in estimates.scores.items()}
    if "mae" in bounds:  # A number has no classes.
        return bounds
    by_class = {name: bounds.pop(f"f1_{name}", None) for name in classes}
    rates = {
        rate: {name: of_score(each[name]) if name in each else None for name in classes}
        for rate, each in estimates.by_class.items()
    }
    return {**bounds, "f1": by_class, **rates}


def cautions(estimates: Estimates, units: str = "patients") -> list[str]:
    """Sentences that say where there are too few patients."""
    count = len(estimates.patients)
    if count < FEWEST_PATIENTS:
        return [f"Too few {units} for an interval: {count}, and {FEWEST_PATIENTS} are needed."]
    notes = []
    if count < _ENOUGH_PATIENTS:
        notes.append(f"With only {count} {units}, the intervals may be too narrow.")
    rare, held = [], []
    for name, estimate in estimates.scores.items():
        if name == (label := name.removeprefix("f1_")):
            continue
        if estimate.patients < FEWEST_PATIENTS:
            rare.append(f"{label} ({estimate.patients})")
        elif (share := estimate.support.max() / estimate.support.sum()) > 0.5:
            held.append(f"{label} ({share:.0%})")
    if rare:
        notes.append(
            f"Too few {units} for an interval of F1 in class {_listed(rare)}, "
            "so that of a mean over classes may be too narrow."
        )
    if held:
        notes.append(f"One patient has most of class {_listed(held)}, and sways its scores.")
    return notes


def _listed(names: Sequence[str], most: int = 6) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
