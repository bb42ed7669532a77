"""Paired differences: two runs, or two variants of a sweep, on the same patients."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ecgjax.evaluation import intervals, jackknife
from ecgjax.evaluation.predictions import Predictions


@dataclasses.dataclass(frozen=True, eq=False)
class ScoredRun:
    predictions: Predictions
    seed: int = 0
    notes: tuple[str, ...] = ()  # Doubts about who its patients are.

    @functools.cached_property
    def estimates(self) -> jackknife.Estimates:
        return jackknife.of_run(self.predictions)


def mean(runs: Sequence[ScoredRun]) -> jackknife.Estimates:
    return jackknife.mean([run.estimates for run in runs], [run.seed for run in runs])


def mismatch(a: Predictions, b: Predictions) -> str:
    """How the test examples differ, or "" if they are the same, in any order."""
    if lone := sorted(set(a.by_record[0]) ^ set(b.by_record[0])):
        more = f", as are {len(lone) - 1:,} more" if len(lone) > 1 else ""
        return f"record {lone[0]} is in only one of them{more}"
    if len(a) != len(b):
        return f"one has {len(a):,} examples and the other {len(b):,}"
    in_a, in_b = (np.lexsort((p.sample, p.by_record[1])) for p in (a, b))
    moved = (a.sample[in_a] != b.sample[in_b]) | (a.by_record[1][in_a] != b.by_record[1][in_b])
    if moved.any():
        return f"those of record {a.record[in_a[moved.argmax()]]} are at other samples"
    if set(a.classes) != set(b.classes) or a.multi_label != b.multi_label:
        return f"one has the classes {', '.join(a.classes)} and the other {', '.join(b.classes)}"
    columns = [b.classes.index(name) for name in a.classes]
    if (changed := (a.truth[in_a] != b.truth[in_b][:, columns]).any(1)).any():
        at = in_a[changed.argmax()]
        return f"record {a.record[at]} has another label at sample {a.sample[at]}"
    return ""


def with_same_patients(a: ScoredRun, b: ScoredRun) -> tuple[ScoredRun, ScoredRun]:
    """Two runs on the same examples, with the patients of the one that groups them more."""
    if a.predictions.patients == b.predictions.patients:
        return a, b
    known = min(a, b, key=lambda run: (len(run.predictions.by_patient[0]), len(run.notes)))

    def regrouped(run: ScoredRun) -> ScoredRun:
        predictions = dataclasses.replace(run.predictions, patients=known.predictions.patients)
        return ScoredRun(predictions, run.seed, known.notes)

    return regrouped(a), regrouped(b)


def have_same_patients(a: ScoredRun, b: ScoredRun) -> bool:
    return np.array_equal(a.estimates.patients, b.estimates.patients)


def compare(pairs: Sequence[tuple[ScoredRun, ScoredRun]]) -> dict[str, Any]:
    """Each score's mean for the first and second of the pairs, their difference and its interval.

    The two runs of a pair must have the same patients.
    """
    differences = [jackknife.difference(a.estimates, b.estimates) for a, b in pairs]
    overall = jackknife.mean(differences, [b.seed for _, b in pairs])
    units = "examples" if pairs[0][0].predictions.patients is None else "patients"
    scores = {}
    for name, estimate in overall.scores.items():
        both = (pair for pair, own in zip(pairs, differences, strict=True) if name in own.scores)
        a, b = np.mean([[run.estimates.scores[name].value for run in pair] for pair in both], 0)
        scores[name] = {
            "a": float(a),
            "b": float(b),
            "difference": estimate.value,
            "interval": intervals.of_difference(estimate),
        }
    notes = [note for pair in pairs for run in pair for note in run.notes]
    if units == "examples":
        notes.append(
            "The patients are unknown, so the intervals are over examples: too narrow, if a "
            "patient gave several."
        )
    if any(a.estimates.scores.keys() != b.estimates.scores.keys() for a, b in pairs):
        notes.append(
            "Macro F1 is over different classes: one occurs or is called on one side only."
        )
    return {
        "runs": len(pairs),
        "seeds": len({b.seed for _, b in pairs}),
        "units": units,
        "count": len(overall.patients),
        "scores": scores,
        "notes": [*dict.fromkeys(notes), *intervals.cautions(overall, units)],
    }
