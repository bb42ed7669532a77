"""A config's split, preprocessed examples as plain arrays, for a user's own loop."""

from typing import Any

import numpy as np

from ecgjax.config import loading as configs
from ecgjax.config.combinations import check_combinations
from ecgjax.datasets import lazy, protocols, splits
from ecgjax.datasets.examples import Dataset, Examples
from ecgjax.runs import input_columns
from ecgjax.runs.data import Arrays, load_dataset, with_available_data


class SplitArrays(dict[str, dict[str, np.ndarray]]):
    """The "train", "validation" and "test" arrays, and what holds for all three."""

    classes: tuple[str, ...]
    fs: float | None
    protocol: str


def load_data(config: configs.ConfigLike, *, data: Arrays | None = None) -> SplitArrays:
    """The examples that `train` would use with this config, split and preprocessed.

    What the trainer does later is left to you: scaling `rr`, balancing the classes, and
    augmenting batches.

    Args:
        config: A config, or the name or path of one, with an optional ":preset".
        data: Arrays to split instead of `config.data.databases`, as for `train`.

    Returns:
        A dict of "train", "validation" and "test". Each is a dict of NumPy arrays with a row for
        each example: `signal` [n, length, leads], any further inputs such as `rr`, `label`,
        `patient`, `record`, `sample` (the place in the record) and `view` (0, 1, ... for leads
        that vote; negative for augmented copies). `label` is an index into the classes or, with
        several labels, 0 or 1 in a column a class. The dict also has the attributes `classes`,
        `fs` and `protocol`. If the inputs are larger than `train.memory_mb` they stay on disk, and
        indexing one, as in `signal[rows]`, reads only those rows.

    Example:
        >>> config = ecgjax.base_config()
        >>> config.data.databases = ("ward",)
        >>> config.split.kind = "patient_folds"
        >>> data = ecgjax.load_data(config)
        >>> data["train"]["signal"].shape[1:], data.classes, data.protocol
        ((187, 1), ('N', 'S', 'V', 'F', 'Q'), 'inter-patient')
        >>> set(data["train"]["patient"]) & set(data["test"]["patient"])
        set()
    """
    settings = configs.to_settings(config)
    check_combinations(settings)
    settings = with_available_data(settings, data)
    dataset, _ = input_columns.added(load_dataset(settings, arrays=data), settings.data, data)
    sets = splits.split(dataset, settings.split)
    seen = protocols.seen_in(dataset, sets.train, sets.validation)
    if settings.split.is_by_patient:
        protocols.refuse_leak(dataset, sets.test, seen)
    fits = dataset.examples.input_bytes <= settings.train.memory_mb * 2**20
    arrays = SplitArrays({name: _arrays(dataset, each, fits) for name, each in vars(sets).items()})
    arrays.classes, arrays.fs = dataset.classes, dataset.fs
    arrays.protocol = protocols.of(dataset, sets.test, seen).name
    return arrays


def _arrays(dataset: Dataset, examples: Examples, fits: bool) -> dict[str, Any]:
    unread = {name: lazy.taken(array, examples.row) for name, array in examples.store.items()}
    patients = dataset.patients
    if dataset.is_arrays:  # As the user gave them.
        patients = tuple(patient.partition("/")[2] for patient in patients)
    return {
        **(examples.inputs() if fits else unread),
        "label": examples.label,
        "patient": np.array(patients)[examples.record],
        "record": np.array(dataset.records)[examples.record],
        "sample": examples.sample,
        "view": examples.view,
    }
