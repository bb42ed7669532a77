"""Scores of a predicted number, in its own unit."""

from typing import Any

import numpy as np

from ecgjax.evaluation.predictions import Predictions

ERRORS = ("mae", "rmse")  # Lower is better.


def headline(truth: np.ndarray, predicted: np.ndarray) -> dict[str, float]:
    """The mean absolute error, and the root of the mean squared error."""
    error = predicted.astype(np.float64).ravel() - truth.ravel()
    return {"mae": float(np.abs(error).mean()), "rmse": float(np.sqrt(np.square(error).mean()))}


def summarise(predictions: Predictions) -> dict[str, Any]:
    """The scores of metrics.json. `bias` is the mean of predicted less true."""
    truth, predicted = predictions.truth.astype(np.float64), predictions.called
    scores = headline(truth, predicted)
    return {
        "target": predictions.classes[0],
        **scores,
        "bias": float((predicted - truth).mean()),
        "r2": float(1 - scores["rmse"] ** 2 / truth.var()) if np.ptp(truth) else None,
    }
