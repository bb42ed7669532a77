"""The examples of a saved run, or of other databases, that a command's options name."""

import dataclasses
import logging
from collections.abc import Sequence

import numpy as np

from ecgjax.config.fields import Data, Settings, Split
from ecgjax.datasets import splits
from ecgjax.datasets.examples import Dataset, Examples
from ecgjax.datasets.sources.catalogue import DS1, DS2
from ecgjax.errors import EcgjaxError, lookup
from ecgjax.inference.saved_model import SavedModel, load_model
from ecgjax.runs import data, directory, input_columns
from ecgjax.system import files

log = logging.getLogger(__name__)


def settings_to_score(
    model: SavedModel, run: files.PathLike | None, databases: Sequence[str], unit: str = ""
) -> Settings:
    """The run's own, with any other databases and unit."""
    settings = directory.read_settings(run) if run else None
    if settings is None and not databases:
        raise EcgjaxError("A bare model has no split of its own. Name a --database to score.")
    if settings is None:
        model.require_target()
    settings = settings or Settings(
        data=Data(
            classes="nsv" if model.classes == ("N", "S", "V") else "aami",
            target="".join(model.classes) * model.is_number,
        ),
        preprocess=model.preprocessing,
    )
    chosen = dataclasses.replace(settings.data, unit=unit or settings.data.unit)
    if databases:
        chosen = dataclasses.replace(
            chosen, databases=tuple(databases), patient_pattern="", infer=True
        )
        chosen = dataclasses.replace(chosen, records=(), without_signals=())
    return dataclasses.replace(settings, data=chosen)


def _noting_change(dataset: Dataset, run: files.PathLike) -> Dataset:
    if directory.data_fingerprint(run) in ("", dataset.fingerprint):
        return dataset
    note = (
        f"The data of {dataset.name} has changed since this run was trained. Its sets are drawn "
        "again from the new data, so they are not the run's own, and the test set may hold "
        "examples that it trained on."
    )
    log.warning("%s", note)
    return dataclasses.replace(dataset, notes=(*dataset.notes, note))


def _subset(dataset: Dataset, how: Split, split: str) -> Examples:
    if split in ("all", "ds1", "ds2"):
        names = {"ds1": DS1, "ds2": DS2}.get(split)
        return _only(dataset, dataset.examples, [f"mitdb/{name}" for name in names or ()])
    return getattr(splits.split(dataset, how), split)


def _as_the_model_needs(dataset: Dataset, model: SavedModel) -> Dataset:
    if dataset.input_shapes != model.input_shapes:
        raise EcgjaxError(
            f"The model takes examples shaped {model.input_shapes}, but those of {dataset.name} "
            f"are {dataset.input_shapes}. Score it on data prepared as its training data was."
        )
    if dataset.is_arrays != model.from_arrays:
        note = "Only one of the training and the test data is arrays. They must be prepared alike."
        dataset = dataclasses.replace(dataset, notes=(*dataset.notes, note))
    if (dataset.classes, dataset.multi_label) == (model.classes, model.multi_label):
        return dataset
    examples = dataclasses.replace(dataset.examples, label=_model_labels(dataset, model))
    return dataclasses.replace(dataset, classes=model.classes, examples=examples)


def _model_labels(dataset: Dataset, model: SavedModel) -> np.ndarray:
    """Other data may lack some of the model's classes, or have them in another order."""
    place = {name: i for i, name in enumerate(model.classes)}
    if dataset.is_arrays and not place.keys() & set(dataset.classes):  # As `load_data` has them.
        place = {str(i): i for i in place.values()}
    if not place.keys() >= set(dataset.classes) or dataset.multi_label > model.multi_label:
        several = ", several an example" * dataset.multi_label
        raise EcgjaxError(
            f"{dataset.name} has classes {dataset.classes}{several}, not {model.classes}."
        )
    label, columns = dataset.examples.label, np.array([place[name] for name in dataset.classes])
    if not model.multi_label:
        return columns[label].astype(np.int32)
    flags = np.zeros((len(label), len(model.classes)), np.int32)
    flags[:, columns] = label if dataset.multi_label else label[:, None] == np.arange(len(columns))
    return flags


def _only(dataset: Dataset, examples: Examples, records: Sequence[str]) -> Examples:
    return examples.take(splits.in_records(dataset, examples, records)) if records else examples


def select_examples(
    run: files.PathLike | None,
    split: str | None,
    databases: Sequence[str],
    records: Sequence[str],
    unit: str = "",
    label_columns: Sequence[str] = (),
) -> tuple[SavedModel, Dataset, Examples, str]:
    """A saved model, and the examples that the options of `evaluate` name."""
    split = split or ("all" if databases or records else "test")
    lookup("split", split, dict.fromkeys(("train", "validation", "test", "all", "ds1", "ds2")))
    if databases and split in ("train", "validation", "test"):
        raise EcgjaxError(f"--split={split} is part of the run's own data; leave out --database.")
    model = load_model(run)
    settings = settings_to_score(model, run, databases, unit)
    if label_columns and model.is_number:
        raise EcgjaxError(f"This model predicts {model.classes[0]}. Leave out --label-columns.")
    if label_columns:
        task = dataclasses.replace(settings.data, label_columns=tuple(label_columns), labels=())
        settings = dataclasses.replace(settings, data=task)
    dataset = data.load_dataset(settings, for_training=False)
    dataset, _ = input_columns.added(dataset, settings.data, coding=model.input_columns)
    if label_columns and dataset.classes != model.classes:
        model = model.for_task(",".join(label_columns), dataset.classes)
    dataset = _as_the_model_needs(dataset, model)
    if run and not databases and not label_columns:  # The fingerprint covers the labels.
        dataset = _noting_change(dataset, run)
    examples = _only(dataset, _subset(dataset, settings.split, split), records)
    if not len(examples):
        raise EcgjaxError(f"The {split} split of {dataset.name} has no such examples.")
    return model, dataset, examples, split
