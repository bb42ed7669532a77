"""Scores a model on examples, and writes metrics.json, predictions.csv and the report."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np
from etils import epath

from ecgjax.datasets import protocols, splits
from ecgjax.datasets.examples import Dataset, Examples
from ecgjax.evaluation import intervals, jackknife
from ecgjax.evaluation import metrics as scores
from ecgjax.evaluation.predictions import Predictions, as_matrix
from ecgjax.inference.saved_model import SavedModel
from ecgjax.parallel import devices
from ecgjax.reports import text
from ecgjax.runs import predictions_file, preview, scored
from ecgjax.system import files
from ecgjax.training import predict

_MOST_RECORDS_LISTED = 1000

log = logging.getLogger(__name__)


def _predictions(
    model: SavedModel, dataset: Dataset, examples: Examples, probabilities: np.ndarray
) -> Predictions:
    patients = {dataset.records[i]: dataset.patients[i] for i in np.unique(examples.record)}
    return Predictions(
        dataset.classes,
        np.array(dataset.records)[examples.record],
        examples.sample,
        as_matrix(examples.label, dataset.classes),
        as_matrix(model.decide(probabilities), dataset.classes),
        probabilities,
        dataset.multi_label,
        patients if splits.patients_are_known(dataset) else None,
    )


def _measure(
    model: SavedModel, dataset: Dataset, examples: Examples, predictions: Predictions
) -> dict[str, Any]:
    kind, notes = protocols.of(dataset, examples, model.provenance)
    if model.provenance.simulated and not dataset.simulated:
        notes.append("The model was trained on simulated data.")
    bounds = None
    if kind == protocols.INTER_PATIENT:
        estimates = jackknife.of_run(predictions)
        bounds = intervals.of_run(estimates, dataset.classes)
        notes += intervals.cautions(estimates)
    scored_records = len(predictions.by_record[0])
    is_listed = scored_records <= _MOST_RECORDS_LISTED and not dataset.multi_label
    return {
        "format_version": scored.FORMAT_VERSION,
        "dataset": dataset.name,
        "simulated": dataset.simulated,
        "protocol": kind,
        "records": len(dataset.records),
        "scored_records": scored_records,
        "examples": len(examples),
        "dropped": dict(dataset.dropped),
        "notes": [*dataset.notes, *notes],
        **scores.summarise(predictions),
        "thresholds": dict(zip(dataset.classes, model.thresholds, strict=False)),
        "intervals": bounds,
        "patients": predictions.patients,
        "per_record": scores.record_confusions(predictions) if is_listed else {},
    }


def score_and_report(
    model: SavedModel,
    dataset: Dataset,
    examples: Examples,
    out: epath.Path,
    *,
    title: str,
    subset: str,
    training: Mapping[str, Any],
) -> dict[str, Any]:
    each_lead = model.predict_examples(examples)
    examples, probabilities = predict.vote(examples, each_lead, model.preprocessing.vote)
    predictions = _predictions(model, dataset, examples, probabilities)
    metrics = _measure(model, dataset, examples, predictions)
    metrics |= {"subset": subset, "training": dict(training)}
    if devices.is_lead():
        from ecgjax.reports import run_report  # Training starts without waiting for Matplotlib.

        predictions_file.write(out / predictions_file.NAME, predictions)
        traces = preview.raw_and_filtered(dataset, model.preprocessing)
        run_report.write(out, title, metrics, predictions, examples, dataset.fs, traces)
        files.write_json(out / "metrics.json", metrics)  # Last: it marks the run as finished.
        log.info("\n%s\n\nReport: %s", text.summary(metrics), out / "report.html")
    return metrics
