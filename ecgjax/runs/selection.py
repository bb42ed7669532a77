"""The examples of a saved run, or of other databases, that a command's options name."""

import dataclasses
from collections.abc import Sequence

from ecgjax.config.fields import Data, Settings
from ecgjax.datasets import splits
from ecgjax.datasets.examples import Dataset, Examples
from ecgjax.errors import EcgjaxError, lookup
from ecgjax.inference.saved_model import Model, load_model
from ecgjax.runs import data, directory
from ecgjax.system import files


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
    settings = directory.read_settings(run) if run else None
    dataset, examples = _select(model, settings, split, databases)
    examples = _only(dataset, examples, records)
    if not len(examples):
        raise EcgjaxError(f"The {split} split of {dataset.name} has no such examples.")
    return model, dataset, examples, split
