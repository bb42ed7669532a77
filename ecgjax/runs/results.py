"""Scores a model on examples, and writes metrics.json, predictions.csv and report.html."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np
from etils import epath

from ecgjax.datasets import splits
from ecgjax.datasets.examples import Dataset, Examples
from ecgjax.evaluation import metrics as scores
from ecgjax.inference.saved_model import Model, Provenance
from ecgjax.reports import run_report, text
from ecgjax.system import files
from ecgjax.training import devices, predict

FORMAT_VERSION = 1


_MOST_RECORDS_LISTED = 1000


log = logging.getLogger(__name__)


def protocol(dataset: Dataset, examples: Examples, seen: Provenance) -> tuple[str, list[str]]:
    """Read off who was seen in training, never taken from the config's word."""
    shared, notes = splits.shared_patients(dataset, examples, set(seen.patients), set(seen.records))
    is_inter = not shared and splits.patients_are_known(dataset)
    return (splits.INTER_PATIENT if is_inter else splits.INTRA_PATIENT), notes


def _measure(
    model: Model, dataset: Dataset, examples: Examples, probabilities: np.ndarray
) -> dict[str, Any]:
    kind, notes = protocol(dataset, examples, model.provenance)
    if model.provenance.simulated and not dataset.simulated:
        notes.append("The model was trained on simulated data.")
    pair, classes = (examples.label, probabilities.argmax(1)), dataset.classes
    records, intervals, per_record = dataset.records_in(examples), None, {}
    if kind == splits.INTER_PATIENT and len(dataset.patients_in(examples)) > 1:
        by_patient = scores.grouped_confusions(*pair, dataset.patient_of(examples), len(classes))
        intervals = scores.patient_intervals(by_patient, classes)
    if len(records) <= _MOST_RECORDS_LISTED:
        by_record = scores.grouped_confusions(*pair, examples.record, len(classes))
        per_record = dict(zip(records, by_record.tolist(), strict=True))
    return {
        "format_version": FORMAT_VERSION,
        "dataset": dataset.name,
        "simulated": dataset.simulated,
        "protocol": kind,
        "records": len(dataset.records),
        "scored_records": len(records),
        "examples": len(examples),
        "dropped": dict(dataset.dropped),
        "notes": [*dataset.notes, *notes],
        **scores.summarise(examples.label, probabilities, classes),
        "intervals": intervals,
        "per_record": per_record,
    }


def _write_predictions(
    path: epath.Path, dataset: Dataset, examples: Examples, probabilities: np.ndarray
) -> None:
    classes = dataset.classes
    columns = (examples.record, examples.sample, examples.label, probabilities.argmax(1))
    rows = (
        (dataset.records[record], sample, classes[true], classes[predicted], *map(str, p))
        for record, sample, true, predicted, p in zip(*columns, probabilities, strict=True)
    )
    header = ["record", "sample", "true", "predicted", *(f"p_{name}" for name in classes)]
    files.write_csv(path, header, rows)


def score_and_report(
    model: Model,
    dataset: Dataset,
    examples: Examples,
    out: epath.Path,
    *,
    title: str,
    subset: str,
    training: Mapping[str, Any],
) -> dict[str, Any]:
    examples, probabilities = predict.vote(examples, model.predict_examples(examples))
    metrics = _measure(model, dataset, examples, probabilities)
    metrics |= {"subset": subset, "training": dict(training)}
    if devices.is_lead():
        _write_predictions(out / "predictions.csv", dataset, examples, probabilities)
        fs = model.preprocessing.fs
        page = run_report.render(title, metrics, dataset, examples, probabilities, fs)
        files.write_text(out / "report.html", page)
        files.write_json(out / "metrics.json", metrics)  # Last: it marks the run as finished.
        log.info("\n%s\n\nReport: %s", text.summary(metrics), out / "report.html")
    return metrics
