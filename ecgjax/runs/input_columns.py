"""The columns of `data.input_columns`, such as age and sex, as a further input called "columns"."""

import dataclasses
import logging
from collections.abc import Mapping, Sequence

import numpy as np

from ecgjax.config.fields import Data
from ecgjax.datasets.examples import Dataset, Examples
from ecgjax.errors import EcgjaxError
from ecgjax.records.labels.label_table import in_order
from ecgjax.runs import columns
from ecgjax.runs.data import Arrays

# Column -> the values that each get a feature of 0 or 1. One of numbers has none, and one feature.
Coding = Mapping[str, Sequence[str]]
_MOST_VALUES = 60

log = logging.getLogger(__name__)


def added(
    dataset: Dataset, data: Data, arrays: Arrays | None = None, coding: Coding | None = None
) -> tuple[Dataset, dict[str, tuple[str, ...]]]:
    """With a trained model's `coding`, the data may lack a column, which is then missing."""
    examples, features, found = dataset.examples, [], {}
    notes = list(dataset.notes)
    for name in data.input_columns if coding is None else coding:
        try:
            cells = columns.cells(dataset, examples, data, name, arrays)
        except columns.Absent:
            if coding is None:
                raise
            cells = np.full(len(examples), "")
        found[name] = _values(cells, name) if coding is None else tuple(coding[name])
        features.append(_features(cells, name, found[name]))
        if missing := int(np.isnan(features[-1][:, 0]).sum()):
            notes.append(f"The input {name} is missing for {missing:,} of {len(cells):,} examples.")
            log.info("%s", notes[-1])
    if not features:
        return dataset, {}
    examples = _with_input(examples, np.concatenate(features, 1))
    return dataclasses.replace(dataset, examples=examples, notes=tuple(notes)), found


def _values(cells: np.ndarray, name: str) -> tuple[str, ...]:
    texts = columns.plain(cells)
    if not (filled := int((texts != "").sum())):
        raise EcgjaxError(f"The column {name} of data.input_columns is empty. Leave it out.")
    if 2 * np.isfinite(columns.numbers(cells, name)).sum() > filled:
        return ()
    if len(values := in_order(filter(None, texts.tolist()))) > _MOST_VALUES:
        raise EcgjaxError(
            f"The column {name} of data.input_columns has {len(values):,} different texts. Give "
            f"numbers, or up to {_MOST_VALUES} categories."
        )
    return values


def _features(cells: np.ndarray, name: str, values: Sequence[str]) -> np.ndarray:
    if not values:
        return columns.numbers(cells, name)[:, None]
    flags = columns.plain(cells)[:, None] == np.array(values)
    return np.where(flags.any(1, keepdims=True), flags, np.nan)


def _with_input(examples: Examples, features: np.ndarray) -> Examples:
    stored = np.full((len(examples.store["signal"]), features.shape[1]), np.nan, np.float32)
    stored[examples.row] = features
    return dataclasses.replace(examples, store={**examples.store, "columns": stored})
