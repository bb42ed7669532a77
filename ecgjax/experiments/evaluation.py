"""Scores a model on examples, and writes metrics.json, predictions.csv and report.html."""

import dataclasses
import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from etils import epath

from ecgjax import files
from ecgjax.datasets import splits
from ecgjax.datasets.examples import Dataset, Examples
from ecgjax.errors import EcgjaxError, lookup
from ecgjax.evaluation import metrics as scores
from ecgjax.experiments import data, workdir
from ecgjax.inference.saved_model import Model, Provenance, load_model
from ecgjax.reports import run_report, text
from ecgjax.settings import Data, Settings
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


def _select(
    model: Model, settings: Settings | None, split: str, databases: Sequence[str]
) -> tuple[Dataset, Examples]:
    if settings is None and not databases:
        raise EcgjaxError("A bare model has no split of its own. Name a --database to score.")
    settings = settings or Settings(
        data=Data(classes="nsv" if model.classes == ("N", "S", "V") else "aami"),
        preprocess=model.preprocessing,
    )
    if databases:
        chosen = dataclasses.replace(settings.data, databases=tuple(databases), patient_pattern="")
        settings = dataclasses.replace(settings, data=chosen)
    dataset = data.load_dataset(settings, for_training=False)
    if dataset.classes != model.classes:
        raise EcgjaxError(f"{dataset.name} has classes {dataset.classes}, not {model.classes}.")
    if split in ("all", "ds1", "ds2"):
        names = {"ds1": splits.DS1, "ds2": splits.DS2}.get(split)
        return dataset, _only(dataset, dataset.examples, [f"mitdb/{n}" for n in names or ()])
    return dataset, getattr(splits.split(dataset, settings.split), split)


def _only(dataset: Dataset, examples: Examples, records: Sequence[str]) -> Examples:
    return examples.take(splits.in_records(dataset, examples, records)) if records else examples


def select_examples(
    run: files.PathLike | None, split: str | None, databases: Sequence[str], records: Sequence[str]
) -> tuple[Model, Dataset, Examples, str]:
    """A saved model, and the examples that the options of `evaluate` name."""
    split = split or ("all" if databases or records else "test")
    lookup("split", split, dict.fromkeys(("train", "validation", "test", "all", "ds1", "ds2")))
    if databases and split in ("train", "validation", "test"):
        raise EcgjaxError(f"--split={split} is part of the run's own data; leave out --database.")
    model = load_model(run)
    settings = workdir.read_settings(run) if run else None
    dataset, examples = _select(model, settings, split, databases)
    examples = _only(dataset, examples, records)
    if not len(examples):
        raise EcgjaxError(f"The {split} split of {dataset.name} has no such examples.")
    return model, dataset, examples, split


def evaluate(
    run: files.PathLike | None = None,
    *,
    split: str | None = None,
    databases: Sequence[str] = (),
    records: Sequence[str] = (),
    out: files.PathLike | None = None,
) -> dict[str, Any]:
    """Scores a saved run, or the shipped model, at the annotated beats. Returns metrics.json.

    Args:
        run: A run directory.
        split: "train", "validation" or "test" of the run's own split, or "all", "ds1" or "ds2".
            The default is "test", or "all" if databases or records are named.
        databases: Names or folders to score instead of the run's own.
        records: Only these records.
        out: Where the results go; by default a folder below the run's `evaluations/`.
    """
    databases, records = ([x] if isinstance(x, str) else x for x in (databases, records))
    model, dataset, examples, split = select_examples(run, split, databases, records)
    name = "-".join([dataset.name, split, *records[:3]]).replace("/", "_").replace("*", "")
    folder = epath.Path(out) if out else epath.Path(run or ".") / "evaluations" / name
    title = f"{epath.Path(run).name if run else 'Shipped model'} on {dataset.name}"
    subset = "selected" if split == "all" else split
    return score_and_report(
        model, dataset, examples, folder, title=title, subset=subset, training={}
    )
