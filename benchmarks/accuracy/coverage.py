"""How often the 95% intervals hold the true score, by simulation (docs/statistics.md).

    python -m benchmarks.accuracy.coverage [--trials=1000]

A population is a pool of patients, each with a confusion matrix under two models. A trial draws a
test set from the pool, and the true score is that of the whole pool.
"""

import argparse
import collections
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ecgjax.evaluation import intervals, jackknife
from ecgjax.evaluation.counts import Counts
from ecgjax.reports import text
from ecgjax.system import files

CLASSES = ("N", "S", "V")
_POOL = 20_000
_RESAMPLES = 400

Pool = np.ndarray  # [models, patients, true, predicted]


def _called(rng: np.random.Generator, support: np.ndarray, spread: float) -> Pool:
    """Some patients are hard for both models, and each model has its own luck besides."""
    hardness = rng.normal(0, spread, support.shape) + rng.normal(0, spread / 2, (2, *support.shape))
    logit = np.array([[3.5, 0.8, 2.0], [3.5, 1.2, 2.2]])[:, None] + hardness
    recall = 1 / (1 + np.exp(-logit[..., None]))
    return rng.multinomial(support, np.where(np.eye(3), recall, (1 - recall) / 2))


def records(rng: np.random.Generator) -> Pool:
    """One labelled strip a patient."""
    return _called(rng, rng.multinomial(1, [0.6, 0.15, 0.25], _POOL), 1.0)


def even(rng: np.random.Generator) -> Pool:
    """500 beats a patient, of all classes."""
    return _called(rng, rng.multinomial(500, rng.dirichlet([16, 2, 2], _POOL)), 0.7)


def uneven(rng: np.random.Generator) -> Pool:
    """2,000 beats a patient. Half have no S beats, and a few have most of them."""
    weights = rng.lognormal([0, -4.5, -3.5], [0, 1.8, 1.5], (_POOL, 3))
    weights *= rng.random((_POOL, 3)) < [1, 0.5, 0.7]
    return _called(rng, rng.multinomial(2000, weights / weights.sum(1, keepdims=True)), 1.0)


def recorded() -> Pool:
    """The beat model of ecgjax 0.1.0, on the records of DS2. There is no second model."""
    per_record = files.read_json(Path(__file__).with_name("ds2_confusions.json"))
    return np.array([list(per_record.values())])


def _estimates(confusions: np.ndarray, first: int = 0) -> jackknife.Estimates:
    scores = jackknife.of_counts(Counts.of_confusion(confusions), CLASSES)
    return jackknife.Estimates(first + np.arange(len(confusions)), scores)


def _bootstrap(rng: np.random.Generator, confusions: np.ndarray) -> list[float]:
    """The usual percentile interval of macro F1, for comparison."""
    size = len(confusions)
    drawn = confusions[rng.integers(size, size=(_RESAMPLES, size))].sum(1)
    return np.percentile(Counts.of_confusion(drawn).headline()["macro_f1"], (2.5, 97.5)).tolist()


def coverage(pool: Pool, patients: int, trials: int, seed: int = 0) -> dict[str, float]:
    """Interval -> the share of those given that held the truth."""
    rng = np.random.default_rng(seed)
    held: dict[str, list[bool]] = collections.defaultdict(list)
    truths = [{name: e.value for name, e in _estimates(own).scores.items()} for own in pool]
    true, firsts = truths[0]["macro_f1"], []
    for trial in range(trials):
        drawn = pool[:, rng.integers(pool.shape[1], size=patients)]
        runs = [_estimates(confusions, trial * patients) for confusions in drawn]
        firsts.append(runs[0])
        found: dict[str, tuple[list[float] | None, float]] = {
            name: (intervals.of_score(runs[0].scores[name]), truths[0][name])
            for name in ("accuracy", "macro_f1", "f1_S")
            if name in runs[0].scores
        }
        if len(runs) == 2:
            difference = jackknife.difference(*runs).scores["macro_f1"]
            found["difference"] = intervals.of_difference(difference), truths[1]["macro_f1"] - true
        found["bootstrap"] = _bootstrap(rng, drawn[0]), true
        for name, (bounds, truth) in found.items():
            held[name] += [bounds[0] <= truth <= bounds[1]] if bounds else []
    held["five folds"] = list(_folds_hold(rng, pool[0], firsts))
    return {name: float(np.mean(each)) for name, each in held.items() if each}


def _folds_hold(
    rng: np.random.Generator, pool: np.ndarray, runs: list[jackknife.Estimates]
) -> Iterator[bool]:
    """For the mean macro F1 of five test sets at a time, against that mean in the long run."""
    patients = len(runs[0].patients)
    many = pool[rng.integers(len(pool), size=(5000, patients))].sum(1)
    truth = Counts.of_confusion(many).headline()["macro_f1"].mean()
    for _ in runs:
        folds = [runs[i] for i in rng.choice(len(runs), 5, replace=False)]
        only = [jackknife.Estimates(f.patients, {"mean": f.scores["macro_f1"]}) for f in folds]
        if bounds := intervals.of_score(jackknife.mean(only, [0] * 5).scores["mean"]):
            yield bounds[0] <= truth <= bounds[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=1000)
    trials, rng = parser.parse_args().trials, np.random.default_rng(0)
    settings = {
        "one strip each": (records(rng), (20, 200)),
        "even beats": (even(rng), (5, 10, 22)),
        "uneven beats": (uneven(rng), (5, 10, 22, 100)),
        "DS2's records": (recorded(), (22,)),
    }
    names = ("accuracy", "macro_f1", "f1_S", "difference", "five folds", "bootstrap")
    rows = [["population", "patients", *names]]
    for title, (pool, sizes) in settings.items():
        for patients in sizes:
            shares = coverage(pool, patients, trials)
            rows.append([title, str(patients), *(text.percent(shares.get(n), 0) for n in names)])
    print(text.markdown(rows), end="")


if __name__ == "__main__":
    main()
