"""Made-up predictions, for the tests of scores, intervals and reports."""

import numpy as np

from ecgjax.evaluation import metrics
from ecgjax.evaluation.predictions import Predictions, as_matrix
from ecgjax.runs import predictions_file
from ecgjax.system import files


def predictions(true, probabilities, classes, patient=None):
    """Each patient has one record. Labels of two axes are several an example."""
    true, probabilities = np.asarray(true), np.asarray(probabilities, np.float32)
    record = np.array([f"r{p:03}" for p in ([0] * len(true) if patient is None else patient)])
    called = probabilities >= 0.5 if true.ndim == 2 else probabilities.argmax(1)
    return Predictions(
        tuple(classes),
        record,
        np.arange(len(true)),
        as_matrix(true, classes),
        as_matrix(called, classes),
        probabilities,
        true.ndim == 2,
        {name: f"ward/{name}" for name in record.tolist()},
    )


def random_predictions(seed, classes="NSV", patients=range(8), skill=0.3, several=False):
    """The labels follow from the patients, and the probabilities, with ties, from `seed`."""
    patient, size = np.repeat(patients, 30), len(classes)
    rng = np.random.default_rng(patients[0])
    true = (
        rng.random((len(patient), size)) < 0.4 if several else rng.integers(size, size=len(patient))
    )
    noise = np.random.default_rng(seed).random((len(patient), size))
    scores = (skill * as_matrix(true, classes) + (1 - skill) * noise).round(2)
    return predictions(true, scores, classes, patient)


def store(folder, scored, **changes):
    """Writes what `compare` and a sweep read of a run, and returns its metrics."""
    history = [{"epoch": 1, "loss": 1.0, "validation_macro_f1": 0.5}]
    stored = {
        "format_version": 2,
        "dataset": "ward",
        "simulated": False,
        "protocol": "inter-patient",
        "examples": len(scored),
        "patients": scored.patients,
        "training": {"history": history, "selected_epoch": 1},
        **metrics.summarise(scored),
        **changes,
    }
    predictions_file.write(folder / "predictions.csv", scored)
    files.write_json(folder / "metrics.json", stored)
    return stored
