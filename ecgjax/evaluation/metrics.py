"""Classification metrics, as fractions from 0 to 1. What is undefined is None."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ecgjax.evaluation import calibration, regression
from ecgjax.evaluation.counts import Counts, mean_of_defined, only, ratio
from ecgjax.evaluation.curves import Curve
from ecgjax.evaluation.predictions import Predictions


def confusion_matrix(true: np.ndarray, predicted: np.ndarray, num_classes: int) -> np.ndarray:
    """Rows are true classes, and columns predicted ones."""
    cells = np.bincount(true * num_classes + predicted, minlength=num_classes**2)
    return cells.reshape(num_classes, num_classes)


def headline(confusion: np.ndarray, classes: Sequence[str] = ()) -> dict[str, float]:
    """Accuracy, macro F1 and mean recall; and CinC's scores, where `classes` define them."""
    scores = Counts.of_confusion(confusion).headline(classes)
    return {name: float(value) for name, value in scores.items() if np.isfinite(value)}


def log_loss(true: np.ndarray, probabilities: np.ndarray) -> float:
    return float(-np.log(probabilities[np.arange(len(true)), true].clip(1e-12)).mean())


def number(value: float | np.ndarray) -> float | None:
    """As JSON holds it."""
    return float(value) if np.isfinite(value) else None


def summarise(predictions: Predictions) -> dict[str, Any]:
    """The scores of metrics.json."""
    if predictions.is_number:
        return regression.summarise(predictions)
    classes, several = predictions.classes, predictions.multi_label
    counts = Counts.of(predictions.truth, predictions.called)
    rates = counts.rates() | {
        "auc": np.array([curve.area() for curve in predictions.curves]),
        "auprc": np.array([curve.average_precision() for curve in predictions.curves]),
        "brier": calibration.brier_by_class(predictions.truth, predictions.probabilities),
    }
    averaged = only(rates, counts.averaged(several))
    averages = _averages(counts, averaged, predictions.micro_curve)
    summary = {
        "classes": list(classes),
        "multi_label": several,
        **_numbers(counts.headline(() if several else classes, averaged)),
        "macro_auroc": averages["macro"]["auc"],
        "macro_auprc": averages["macro"]["auprc"],
        **of_calibration(predictions, predictions.probabilities),
        "per_class": {
            name: _numbers({rate: values[i] for rate, values in rates.items()})
            | {"support": int(counts.support[i])}
            for i, name in enumerate(classes)
        },
        "averages": averages,
    }
    if several:
        return summary
    true, predicted = predictions.truth.argmax(1), predictions.called.argmax(1)
    return summary | {"confusion": confusion_matrix(true, predicted, len(classes)).tolist()}


def of_calibration(predictions: Predictions, probabilities: np.ndarray) -> dict[str, float | None]:
    """Of `probabilities` for the same examples, which may have been tempered."""
    given = predictions.truth, probabilities, predictions.multi_label
    error = calibration.reliability(*given).error()
    return _numbers({"brier": calibration.brier(*given), "calibration_error": error})


def _numbers(values: Mapping[str, Any]) -> dict[str, float | None]:
    return {name: number(value) for name, value in values.items()}


def _averages(
    counts: Counts, rates: Mapping[str, np.ndarray], pooled: Curve
) -> dict[str, dict[str, float | None]]:
    # As in scikit-learn, a class that occurs but is never called has a precision of 0.
    precision = np.where(counts.support > 0, np.nan_to_num(rates["precision"]), rates["precision"])
    each = {"precision": precision} | {
        name: rates[name] for name in ("recall", "f1", "auc", "auprc")
    }
    hits, support, calls = counts.hits.sum(), counts.support.sum(), counts.calls.sum()
    averages: dict[str, Mapping[str, Any]] = {
        "macro": {name: mean_of_defined(values) for name, values in each.items()},
        "weighted": {
            name: ratio(np.nansum(values * counts.support), counts.support @ np.isfinite(values))
            for name, values in each.items()
        },
        "micro": {
            "precision": ratio(hits, calls),
            "recall": ratio(hits, support),
            "f1": ratio(2 * hits, support + calls),
            "auc": pooled.area(),
            "auprc": pooled.average_precision(),
        },
    }
    return {kind: _numbers(scores) for kind, scores in averages.items()}


def record_confusions(predictions: Predictions) -> dict[str, list[list[int]]]:
    """Each record's confusion matrix, for one label an example."""
    (names, record), size = predictions.by_record, len(predictions.classes)
    cell = (record * size + predictions.truth.argmax(1)) * size + predictions.called.argmax(1)
    counts = np.bincount(cell, minlength=len(names) * size**2).reshape(-1, size, size)
    return dict(zip(names.tolist(), counts.tolist(), strict=True))
