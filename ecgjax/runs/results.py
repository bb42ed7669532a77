"""Scores a model on examples, and writes metrics.json, predictions.csv and the report."""

import dataclasses
import itertools
import logging
from collections.abc import Mapping
from typing import Any

import numpy as np
from etils import epath

from ecgjax.config.fields import Loss
from ecgjax.datasets import protocols, splits, twins
from ecgjax.datasets.examples import Dataset, Examples
from ecgjax.errors import EcgjaxError, some
from ecgjax.evaluation import cinc_2021, groups, intervals, jackknife
from ecgjax.evaluation import metrics as scores
from ecgjax.evaluation.predictions import Predictions, as_matrix
from ecgjax.inference import input_checks, strips
from ecgjax.inference.saved_model import SavedModel
from ecgjax.network import targets
from ecgjax.parallel import devices
from ecgjax.reports import text
from ecgjax.runs import predictions_file, pretraining, preview, scored
from ecgjax.system import files
from ecgjax.training import predict

_MOST_RECORDS_LISTED = 1000

log = logging.getLogger(__name__)


def _predictions(
    model: SavedModel, dataset: Dataset, examples: Examples, probabilities: np.ndarray
) -> Predictions:
    alias = twins.aliases(dataset)
    patients = {dataset.records[i]: dataset.patients[i] for i in np.unique(examples.record)}
    patients = {record: alias.get(patient, patient) for record, patient in patients.items()}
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


def _with_whole_recordings(
    model: SavedModel, dataset: Dataset, examples: Examples, probabilities: np.ndarray
) -> tuple[Dataset, np.ndarray]:
    """Scores again, from end to end, those that are longer than their strips."""
    rows = np.flatnonzero(np.isin(examples.record, list(dataset.longer)))
    if not (len(rows) and model.crop.whole) or model.from_arrays:
        return dataset, probabilities
    whole = probabilities.copy()
    for row in rows:
        given = {k: x for k, x in examples.inputs(np.array([row])).items() if k == "columns"}
        each = []
        for inputs in strips.cut(model, dataset.longer[examples.record[row]]()):
            count = len(inputs["signal"])
            inputs |= {name: x.repeat(count, 0) for name, x in given.items()}
            each.append(model.predict_examples(Examples.from_arrays(inputs, np.zeros(count))))
        whole[row] = strips.joined(model, np.concatenate(each))
    note = (
        f"Scored to their ends, though training and validation use only a recording's first strip: "
        f"{len(rows):,} of the {len(examples):,} recordings."
    )
    return dataclasses.replace(dataset, notes=(*dataset.notes, note)), whole


def _facts(model: SavedModel, dataset: Dataset, examples: Examples) -> dict[str, Any]:
    """What the scores are of."""
    kind, notes = protocols.of(dataset, examples, model.provenance)
    if model.provenance.simulated and not dataset.simulated:
        notes.append("The model was trained on simulated data.")
    if doubt := model.amplitude_doubt(examples):
        log.warning("%s", doubt)
        notes.append(doubt)
    names = dataset.records_in(examples)
    return {
        "format_version": scored.FORMAT_VERSION,
        "dataset": dataset.name,
        "scored_dataset": scored.databases_of(dataset.name, names),
        "data_fingerprint": dataset.fingerprint,
        "simulated": dataset.simulated,
        "protocol": kind,
        "records": len(dataset.records),
        "scored_records": len(names),
        "examples": len(examples),
        "dropped": dict(dataset.dropped),
        "notes": [*dataset.notes, *notes],
    }


def _measure(
    model: SavedModel, dataset: Dataset, examples: Examples, predictions: Predictions
) -> dict[str, Any]:
    facts = _facts(model, dataset, examples)
    notes = facts["notes"]
    absent = list(itertools.compress(dataset.classes, predictions.truth.sum(0) == 0))
    if absent and dataset.multi_label:
        notes.append(
            f"Left out of every macro mean, as no scored example has them: {some(absent)}."
        )
    bounds = None
    if facts["protocol"] == protocols.INTER_PATIENT:
        estimates = jackknife.of_run(predictions)
        bounds = intervals.of_run(estimates, dataset.classes)
        notes += intervals.cautions(estimates)
    is_listed = facts["scored_records"] <= _MOST_RECORDS_LISTED and model.target is targets.CLASS
    return {
        **facts,
        **scores.summarise(predictions),
        "temperature": model.temperature,
        "calibrated": model.temperature
        and scores.of_calibration(predictions, model.calibrated(predictions.probabilities)),
        "thresholds": dict(zip(dataset.classes, model.thresholds, strict=False)),
        "intervals": bounds,
        "patients": predictions.patients,
        "per_record": scores.record_confusions(predictions) if is_listed else {},
    }


def _add_cinc_2021(
    metrics: dict[str, Any], predictions: Predictions, weights: cinc_2021.Weights
) -> None:
    score, notes = cinc_2021.summarise(predictions, weights)
    metrics[cinc_2021.NAME] = score["value"]
    metrics["notes"] += notes
    if metrics["intervals"]:
        metrics["intervals"][cinc_2021.NAME] = score["interval"]


def score_and_report(
    model: SavedModel,
    dataset: Dataset,
    examples: Examples,
    out: epath.Path,
    *,
    title: str,
    subset: str,
    training: Mapping[str, Any],
    by: Mapping[str, Mapping[str, np.ndarray]] | None = None,
    cinc_weights: cinc_2021.Weights | None = None,
    temperature: float = Loss.temperature,
) -> dict[str, Any]:
    """`by` is column -> group -> which of `examples` are in it. `temperature` is the loss's."""
    if model.target is targets.NONE:
        matcher = pretraining.Matcher(model.network, temperature)
        found = matcher(devices.replicate(model.variables), examples)
        metrics: dict[str, Any] = _facts(model, dataset, examples)
        metrics |= {"intervals": None, "per_record": {}}
        metrics |= {"contrastive_loss": found.pop("loss"), **found}
        metrics |= {"subset": subset, "training": dict(training)}
        return _written(model, dataset, examples, None, metrics, out, title)
    each_lead = model.predict_examples(examples)
    if fault := input_checks.not_finite(examples, each_lead, dataset):
        raise EcgjaxError(fault)
    voted, probabilities = predict.vote(examples, each_lead, model.preprocessing.vote)
    dataset, probabilities = _with_whole_recordings(model, dataset, voted, probabilities)
    predictions = _predictions(model, dataset, voted, probabilities)
    metrics = _measure(model, dataset, voted, predictions)
    if cinc_weights:
        _add_cinc_2021(metrics, predictions, cinc_weights)
    for column, members in (by or {}).items():
        of_voted = {name: np.isin(voted.row, examples.row[each]) for name, each in members.items()}
        metrics.setdefault("by", {})[column] = groups.summarise(predictions, of_voted)
    metrics |= {"subset": subset, "training": dict(training)}
    return _written(model, dataset, voted, predictions, metrics, out, title)


def _written(
    model: SavedModel,
    dataset: Dataset,
    examples: Examples,
    predictions: Predictions | None,
    metrics: dict[str, Any],
    out: epath.Path,
    title: str,
) -> dict[str, Any]:
    if devices.is_lead():
        from ecgjax.reports import run_report  # Training starts without waiting for Matplotlib.

        if predictions:
            predictions_file.write(out / predictions_file.NAME, predictions)
        traces = preview.raw_and_filtered(dataset, model.preprocessing)
        leads = () if dataset.is_arrays else model.preprocessing.leads
        run_report.write(out, title, metrics, predictions, examples, dataset.fs, traces, leads)
        files.write_json(out / "metrics.json", metrics)  # Last: it marks the run as finished.
        log.info("\n%s\n\nReport: %s", text.summary(metrics), out / "report.html")
    return metrics
