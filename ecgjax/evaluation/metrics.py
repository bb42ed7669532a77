"""Classification metrics, as fractions from 0 to 1. What is undefined is None."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.metrics import roc_auc_score

_CINC_CLASSES = ("N", "A", "O")
_RESAMPLES = 2000


def confusion_matrix(true: np.ndarray, predicted: np.ndarray, num_classes: int) -> np.ndarray:
    """Rows are true classes, and columns predicted ones."""
    cells = np.bincount(true * num_classes + predicted, minlength=num_classes**2)
    return cells.reshape(num_classes, num_classes)


def _ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return part / np.where(whole > 0, whole, np.nan)


def rates(confusion: np.ndarray) -> dict[str, np.ndarray]:
    """The scores of one confusion matrix or a stack of them, with NaN for undefined.

    As in scikit-learn, macro F1 is over the classes that occur or are predicted, and mean recall
    over those that occur.
    """
    hits = np.diagonal(confusion, axis1=-2, axis2=-1)
    support, called = confusion.sum(-1), confusion.sum(-2)
    others = support.sum(-1, keepdims=True) - support
    recall, f1 = _ratio(hits, support), _ratio(2 * hits, support + called)
    with warnings.catch_warnings(action="ignore"):  # The mean of no classes is rightly NaN.
        return {
            "accuracy": _ratio(hits.sum(-1), support.sum(-1)),
            "macro_f1": np.nanmean(f1, -1),
            "mean_recall": np.nanmean(recall, -1),
            "precision": _ratio(hits, called),
            "recall": recall,
            "specificity": _ratio(others - (called - hits), others),
            "f1": f1,
        }


def _number(value: float | np.ndarray) -> float | None:
    return float(value) if np.isfinite(value) else None


def headline(confusion: np.ndarray) -> dict[str, float]:
    scores = rates(confusion)
    return {name: float(scores[name]) for name in ("accuracy", "macro_f1", "mean_recall")}


def _auc(is_class: np.ndarray, probability: np.ndarray) -> float | None:
    return float(roc_auc_score(is_class, probability)) if 0 < is_class.mean() < 1 else None


def log_loss(true: np.ndarray, probabilities: np.ndarray) -> float:
    return float(-np.log(probabilities[np.arange(len(true)), true].clip(1e-12)).mean())


def calibration_error(true: np.ndarray, probabilities: np.ndarray, bins: int = 10) -> float:
    """The mean gap between confidence and accuracy, over equal bins of confidence."""
    confidence = probabilities.max(1)
    gap = (probabilities.argmax(1) == true) - confidence.astype(np.float64)
    bin_of = np.minimum((confidence * bins).astype(int), bins - 1)
    return float(np.abs(np.bincount(bin_of, gap)).sum() / len(true))


def summarise(
    true: np.ndarray, probabilities: np.ndarray, classes: Sequence[str]
) -> dict[str, Any]:
    confusion = confusion_matrix(true, probabilities.argmax(1), len(classes))
    scores = rates(confusion)
    per_class = {
        name: {
            **{k: _number(scores[k][i]) for k in ("precision", "recall", "specificity", "f1")},
            "auc": _auc(true == i, probabilities[:, i]),
            "support": int(confusion[i].sum()),
        }
        for i, name in enumerate(classes)
    }
    summary = {
        "classes": list(classes),
        **headline(confusion),
        "calibration_error": calibration_error(true, probabilities),
        "per_class": per_class,
        "confusion": confusion.tolist(),
    }
    if set(_CINC_CLASSES) <= set(classes):  # The challenge's score leaves the noisy class out.
        chosen = [classes.index(name) for name in _CINC_CLASSES]
        summary["cinc_score"] = _number(scores["f1"][chosen].mean())
    return summary


def grouped_confusions(
    true: np.ndarray, predicted: np.ndarray, group: np.ndarray, num_classes: int
) -> np.ndarray:
    """[groups, true, predicted], for the distinct values of `group` in order."""
    names, index = np.unique(group, return_inverse=True)
    cell = (index * num_classes + true) * num_classes + predicted
    counts = np.bincount(cell, minlength=len(names) * num_classes**2)
    return counts.reshape(len(names), num_classes, num_classes)


def patient_intervals(confusions: np.ndarray, classes: Sequence[str]) -> dict[str, Any]:
    """95% intervals from resampling whole patients, since one patient's beats are much alike."""
    patients, rng = len(confusions), np.random.default_rng(0)
    drawn = [confusions[rng.integers(patients, size=patients)].sum(0) for _ in range(_RESAMPLES)]
    scores = rates(np.stack(drawn))

    def interval(values: np.ndarray) -> list[float] | None:
        defined = values[np.isfinite(values)]
        return np.percentile(defined, (2.5, 97.5)).tolist() if len(defined) else None

    return {
        **{name: interval(scores[name]) for name in ("accuracy", "macro_f1", "mean_recall")},
        "f1": {name: interval(scores["f1"][:, i]) for i, name in enumerate(classes)},
    }
