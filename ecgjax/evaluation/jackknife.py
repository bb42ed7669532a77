"""How much each patient moves each score, found by leaving out one patient at a time."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from ecgjax.evaluation.counts import Counts, mean_of_defined, only, ratio
from ecgjax.evaluation.predictions import Predictions


@dataclasses.dataclass(frozen=True, eq=False)
class Estimate:
    """One score of one run, or a mean or difference of such scores."""

    value: float
    # For each patient, a share of the estimate's error. They sum to zero.
    influence: np.ndarray
    # Each patient's examples: for a class's score, those of the class.
    support: np.ndarray
    # Variance that the patients cannot show, where a few of them have most of a class.
    unseen: float = 0.0
    # Its value with each seed, less the mean, if it is a mean over seeds.
    seed_effects: tuple[float, ...] = ()
    # False for an error, which is in the target's unit and has no upper limit.
    is_fraction: bool = True

    @property
    def patients(self) -> int:
        """How many have an example that counts."""
        return int(np.count_nonzero(self.support))


@dataclasses.dataclass(frozen=True, eq=False)
class Estimates:
    patients: np.ndarray  # Sorted names.
    scores: dict[str, Estimate]  # Only those that are defined. A class's F1 is "f1_<class>".
    # Of a single run: "auc", "recall", "precision" or "specificity" -> class -> its estimate.
    by_class: dict[str, dict[str, Estimate]] = dataclasses.field(default_factory=dict)


def of_run(predictions: Predictions, among: np.ndarray | None = None) -> Estimates:
    """`among` marks the classes that count, if they are not those that always do."""
    names, patient = predictions.by_patient
    if predictions.is_number:
        return Estimates(names, _of_errors(predictions, patient))
    each = Counts.by_group(predictions.truth, predictions.called, patient)
    scores = of_counts(each, predictions.classes, predictions.multi_label, among)
    areas = np.array([curve.area() for curve in predictions.curves])
    areas = areas if among is None else np.where(among, areas, np.nan)
    columns = zip(predictions.truth.T, predictions.probabilities.T, strict=True)
    of_rest = np.stack([areas_without(*column, patient) for column in columns], 1)
    of_rest = _held(of_rest, areas) + 0 * areas
    if np.isfinite(area := mean_of_defined(areas)):
        scores["macro_auroc"] = estimate(area, mean_of_defined(of_rest), each.examples)
    rates, rates_of_rest = _rates(each)
    others = each.examples[:, None] - each.support
    # An area is as unsure as the fewer of its positives and its negatives make it.
    fewer = np.where((each.support > 0).sum(0) <= (others > 0).sum(0), each.support, others)
    trials = {"recall": each.support, "precision": each.calls, "specificity": others}
    by_class = {
        name: _by_class(predictions.classes, rates[name], rates_of_rest[name], weight)
        for name, weight in trials.items()
    }
    by_class["auc"] = _by_class(predictions.classes, areas, of_rest, fewer)
    return Estimates(names, scores, by_class)


def _of_errors(predictions: Predictions, patient: np.ndarray) -> dict[str, Estimate]:
    error = np.abs(predictions.called[:, 0].astype(np.float64) - predictions.truth[:, 0])
    counts, scores = np.bincount(patient), {}
    for name, power in (("mae", 1), ("rmse", 2)):
        sums = np.bincount(patient, error**power)
        without = ratio((sums.sum() - sums).clip(0), len(error) - counts) ** (1 / power)
        found = estimate((sums.sum() / len(error)) ** (1 / power), without, counts)
        scores[name] = dataclasses.replace(found, is_fraction=False)
    return scores


def _rates(each: Counts) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Of all the patients, and without each in turn."""
    whole, rest = _whole_and_rest(each)
    rates = whole.rates()
    return rates, {name: _held(values, rates[name]) for name, values in rest.rates().items()}


def _whole_and_rest(each: Counts) -> tuple[Counts, Counts]:
    whole = Counts._make(x.sum(0) for x in each)
    return whole, Counts._make(total - own for total, own in zip(whole, each, strict=True))


def _by_class(
    classes: Sequence[str], rate: np.ndarray, of_rest: np.ndarray, trials: np.ndarray
) -> dict[str, Estimate]:
    unseen = _unseen_deviation(rate, of_rest, trials) ** 2
    return {
        name: estimate(rate[i], of_rest[:, i], trials[:, i], unseen[i])
        for i, name in enumerate(classes)
        if np.isfinite(rate[i])
    }


def of_counts(
    each: Counts, classes: Sequence[str], multi_label: bool = False, among: np.ndarray | None = None
) -> dict[str, Estimate]:
    """The scores that follow from each patient's counts."""
    whole, rest = _whole_and_rest(each)
    among = whole.averaged(multi_label) if among is None else among
    rates, rates_of_rest = (only(values, among) for values in _rates(each))
    named = () if multi_label else classes
    values, without = whole.headline(named, rates), rest.headline(named, rates_of_rest)
    weights = {"f1": each.support + each.calls, "recall": each.support}
    unseen = {k: _unseen_deviation(rates[k], rates_of_rest[k], w) for k, w in weights.items()}
    # A row for each class gives its share in each mean. NaN still marks an undefined class.
    shares = whole.headline(named, {k: np.diag(sd) + 0 * rates[k] for k, sd in unseen.items()})
    shares["accuracy"] = np.zeros(())
    scores = {
        name: estimate(value, without[name], each.examples, (shares[name] ** 2).sum())
        for name, value in values.items()
    }
    for i, name in enumerate(classes):
        scores[f"f1_{name}"] = estimate(
            rates["f1"][i], rates_of_rest["f1"][:, i], each.support[:, i], unseen["f1"][i] ** 2
        )
    return {name: score for name, score in scores.items() if np.isfinite(score.value)}


def _held(of_rest: np.ndarray, of_all: np.ndarray) -> np.ndarray:
    """A class that leaves with a patient keeps its score, so a mean stays over the same classes."""
    return np.where(np.isnan(of_rest), of_all, of_rest)


def _unseen_deviation(rate: np.ndarray, of_rest: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """What each class's rate lacks of the least deviation that it is given.

    That is how far one more patient would move it, who had a typical share of the class and was
    all right or all wrong.
    """
    equal_patients = ratio(weight.sum(0) ** 2.0, (weight**2.0).sum(0))
    least = rate * (1 - rate) / (equal_patients + 1) ** 2
    return np.sqrt(np.fmax(least - (len(of_rest) - 1) * of_rest.var(0), 0))


def estimate(
    value: np.ndarray, without: np.ndarray, support: np.ndarray, unseen: float = 0.0
) -> Estimate:
    """From a score, and its values without each patient in turn."""
    without, patients = _held(without, value), len(without)
    influence = (without.mean() - without) * (patients - 1) / patients
    return Estimate(float(value), influence, support, float(unseen))


def areas_without(is_positive: np.ndarray, score: np.ndarray, patient: np.ndarray) -> np.ndarray:
    """The AUC with each patient left out: the share of the other pairs that are ranked rightly."""
    rank = np.unique(score, return_inverse=True)[1]
    won = _pairs_won(is_positive, rank, np.zeros_like(patient))
    won_within = _pairs_won(is_positive, rank, patient) * is_positive
    positives, negatives = np.bincount(patient, is_positive), np.bincount(patient, ~is_positive)
    # A pair within one patient is in `won` for both its ends.
    remaining = won[is_positive].sum() - np.bincount(patient, won - won_within)
    return ratio(remaining, (positives.sum() - positives) * (negatives.sum() - negatives))


def _pairs_won(is_positive: np.ndarray, rank: np.ndarray, group: np.ndarray) -> np.ndarray:
    """For each example, its rightly ranked pairs within its group. A tie counts half."""
    span = int(rank.max()) + 1
    start = group.astype(np.int64) * span
    key = start + rank
    negatives, positives = np.sort(key[~is_positive]), np.sort(key[is_positive])

    def place(keys: np.ndarray) -> np.ndarray:
        return (np.searchsorted(keys, key) + np.searchsorted(keys, key, "right")) / 2

    below = place(negatives) - np.searchsorted(negatives, start)
    return np.where(is_positive, below, np.searchsorted(positives, start + span) - place(positives))


def difference(first: Estimates, second: Estimates) -> Estimates:
    """The second less the first, of two runs on the same patients."""
    scores = {
        name: Estimate(
            b.value - a.value,
            b.influence - a.influence,
            np.maximum(a.support, b.support),
            is_fraction=a.is_fraction,
        )
        for name, a in first.scores.items()
        if (b := second.scores.get(name))
    }
    return Estimates(first.patients, scores)


def mean(runs: Sequence[Estimates], seeds: Sequence[int]) -> Estimates:
    """The mean over seeds and folds. A patient counts once, in however many runs."""
    patients = np.unique(np.concatenate([run.patients for run in runs]))
    places = [np.searchsorted(patients, run.patients) for run in runs]
    test_sets: dict[bytes, int] = {}
    folds = [test_sets.setdefault(place.tobytes(), len(test_sets)) for place in places]
    scores = {}
    for name in dict.fromkeys(name for run in runs for name in run.scores):
        own = {i: run.scores[name] for i, run in enumerate(runs) if name in run.scores}
        values = np.array([estimate.value for estimate in own.values()])
        influence, support = np.zeros((2, len(patients)))
        for i, estimate in own.items():
            # A fold's distance from the mean is its patients' doing too.
            offset = (estimate.value - values.mean()) / len(places[i])
            influence[places[i]] += (estimate.influence + offset) / len(own)
            support[places[i]] = np.maximum(support[places[i]], estimate.support)
        effects = _seed_effects(values, np.take(seeds, list(own)), np.take(folds, list(own)))
        unseen = sum(estimate.unseen for estimate in own.values()) / len(own) / len(test_sets) ** 2
        is_fraction = all(estimate.is_fraction for estimate in own.values())
        scores[name] = Estimate(
            float(values.mean()), influence, support, unseen, effects, is_fraction
        )
    return Estimates(patients, scores)


def _seed_effects(values: np.ndarray, seeds: np.ndarray, folds: np.ndarray) -> tuple[float, ...]:
    """Measured within folds, since a seed of an unfinished sweep may have only the easy ones."""
    within = values - [values[folds == fold].mean() for fold in folds]
    return tuple(float(within[seeds == seed].mean()) for seed in np.unique(seeds))
