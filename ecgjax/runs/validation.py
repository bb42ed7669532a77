"""The validation scores of each epoch, and the thresholds and temperature fitted with them."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from ecgjax.config.fields import Settings, Train
from ecgjax.datasets.examples import Dataset, Examples
from ecgjax.datasets.splits import Splits
from ecgjax.errors import EcgjaxError, blaming, unknown
from ecgjax.evaluation import calibration, metrics, multi_label, regression
from ecgjax.evaluation.predictions import as_matrix
from ecgjax.inference import input_checks
from ecgjax.inference.saved_model import Task
from ecgjax.network import targets
from ecgjax.network.network import Network, Variables
from ecgjax.parallel import devices
from ecgjax.runs import auxiliary, pretraining
from ecgjax.runs.implied import CLASS_SCORES
from ecgjax.training import predict

# Users' own: f(labels, probabilities) gives a number, and higher is better.
METRICS: dict[str, Callable[[np.ndarray, np.ndarray], float]] = {}
_BUILT_IN = (*CLASS_SCORES, *regression.ERRORS)
RESERVED = (*_BUILT_IN, "loss", "last", "training_accuracy")


def requested_metrics(train: Train) -> list[str]:
    """The names of the scores that the config asks for, each of which must exist."""
    known = [*_BUILT_IN, *METRICS]
    if train.select not in (*known, "last"):
        raise unknown("train.select", train.select, (*known, "last"))
    for name in train.metrics:
        if name not in known:
            raise unknown("metric", name, known)
    return [name for name in (train.select, *train.metrics) if name != "last"]


class Validator:
    """Call it with replicated variables for their scores; none if there is no validation data."""

    def __init__(
        self, network: Network, sets: Splits, dataset: Dataset, settings: Settings
    ) -> None:
        self._network, self._examples, self._classes = network, sets.validation, dataset.classes
        self._dataset = dataset
        self._seen = _sample(sets.train, block=128 if network.context else 1)
        self._vote = settings.preprocess.vote
        self._requested = requested_metrics(settings.train)
        self._predictor = predict.Predictor(network)
        self._matcher = pretraining.Matcher(network, settings.loss.temperature)
        has_cinc_score = {"N", "A", "O"} <= set(dataset.classes) and not dataset.multi_label
        if "cinc_score" in self._requested and not has_cinc_score:
            raise EcgjaxError("cinc_score needs one label an example, from classes N, A and O.")
        errors = [name for name in self._requested if name in {*regression.ERRORS} - {*METRICS}]
        if errors and network.target is not targets.NUMBER:
            raise EcgjaxError(
                f"{errors[0]} is a score of numbers. Name their column in data.target."
            )
        self.selects_by_error = settings.train.select in errors

    def __call__(self, variables: Variables) -> dict[str, float]:
        if not len(self._examples):
            return {}
        if self._network.target is targets.NONE:
            return self._matcher(variables, self._examples)
        beats, probabilities = self._predict(variables)
        if not np.isfinite(probabilities).all():
            return {"loss": math.nan}
        own_outputs = np.s_[:, : len(self._classes)]
        labels, probabilities = beats.label, probabilities[own_outputs]
        on_seen = self._predictor(variables, self._seen)[own_outputs]
        own = {n: _registered(n, labels, probabilities) for n in self._requested if n in METRICS}
        if self._network.target is targets.NUMBER:
            on_training = regression.headline(self._seen.label, on_seen)["mae"]
            return regression.headline(labels, probabilities) | own | {"training_mae": on_training}
        if self._dataset.multi_label:
            thresholds = multi_label.fit_thresholds(labels, probabilities)
            scores = {"loss": multi_label.log_loss(labels, probabilities)}
            scores |= multi_label.headline(labels, probabilities, thresholds)
            right = (multi_label.decide(on_seen, thresholds) == self._seen.label).all(1)
        else:
            scores = self._single_label_scores(labels, probabilities)
            right = on_seen.argmax(1) == self._seen.label
        return scores | own | {"training_accuracy": float(right.mean())}

    def fitted(self, variables: Variables, columns: Mapping[str, auxiliary.Column]) -> list[Task]:
        """The model's own task and then those of `columns`, for unreplicated variables."""
        if isinstance(self._network.target, targets.Number):  # There is nothing to decide.
            return [Task(self._classes, ())]
        beats, probabilities = self._examples, np.zeros((0, self._network.num_classes))
        if len(beats):
            beats, probabilities = self._predict(devices.replicate(variables))
        truth = as_matrix(beats.label, self._classes)
        tasks = [self._task(self._classes, 0, truth, probabilities)]
        for column in columns.values():
            flags, first = column.flags[beats.record], tasks[-1].outputs[-1] + 1
            known = flags[:, 0] != auxiliary.UNKNOWN
            tasks.append(self._task(column.classes, first, flags[known], probabilities[known]))
        return tasks

    def _task(
        self, classes: tuple[str, ...], first: int, truth: np.ndarray, probabilities: np.ndarray
    ) -> Task:
        several, outputs = self._dataset.multi_label, tuple(range(first, first + len(classes)))
        if not len(truth):
            return Task(classes, outputs, (multi_label.DEFAULT_THRESHOLD,) * len(classes) * several)
        own = probabilities[:, first : first + len(classes)]
        thresholds = multi_label.fit_thresholds(truth, own) if several else ()
        return Task(classes, outputs, thresholds, calibration.fit_temperature(truth, own, several))

    def _predict(self, variables: Variables) -> tuple[Examples, np.ndarray]:
        each_lead = self._predictor(variables, self._examples)
        # Where none is finite, the weights are at fault, and the training loop says so.
        if np.isfinite(each_lead).any() and (
            fault := input_checks.not_finite(self._examples, each_lead, self._dataset)
        ):
            raise EcgjaxError(fault)
        return predict.vote(self._examples, each_lead, self._vote)

    def _single_label_scores(
        self, labels: np.ndarray, probabilities: np.ndarray
    ) -> dict[str, float]:
        count = len(self._classes)
        confusion = metrics.confusion_matrix(labels, probabilities.argmax(1), count)
        scores = metrics.headline(confusion, self._classes)
        if "macro_auroc" in self._requested:
            one_hot = labels[:, None] == np.arange(count)
            against_rest = multi_label.headline(one_hot, probabilities, [0.5] * count)
            scores["macro_auroc"] = against_rest["macro_auroc"]
        return {"loss": metrics.log_loss(labels, probabilities), **scores}


def _sample(train: Examples, block: int) -> Examples:
    """A fixed thirty-second of the real training set, which costs about 1% of an epoch to score.

    It is taken in runs of `block` examples, since a sequence model needs its neighbours.
    """
    real = train.take(train.view >= 0)
    stride = max(len(real) // int(np.clip(len(real) // 32, 128, 2048)), 1)
    return real.take(np.arange(len(real)) // block % stride == 0)


def _registered(name: str, labels: np.ndarray, probabilities: np.ndarray) -> float:
    with blaming(f"The metric '{name}' failed"):
        score = float(METRICS[name](labels.copy(), probabilities.copy()))
    if not math.isfinite(score):
        raise EcgjaxError(f"The metric '{name}' gave {score}, by which epochs cannot be ranked.")
    return score
