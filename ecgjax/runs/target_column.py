"""A dataset whose labels are the numbers of the column `data.target`, or nothing."""

import dataclasses
import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from ecgjax.config.fields import NO_TARGET, Data
from ecgjax.datasets.examples import Dataset
from ecgjax.errors import EcgjaxError, some
from ecgjax.runs import columns

_MOST_NUMBERED_CLASSES, _LARGEST_MEASUREMENT = 10, 10_000  # Codes, such as SNOMED's, are larger.


def labelled(dataset: Dataset, data: Data, arrays: Mapping[str, Any] | None = None) -> Dataset:
    """Examples without a number are dropped. Their records keep their places in the folds."""
    examples, name = dataset.examples, data.target
    if name == NO_TARGET:
        blank = dataclasses.replace(examples, label=np.zeros((len(examples), 0), np.float32))
        return dataclasses.replace(dataset, classes=(), examples=blank)
    cells = columns.cells(dataset, examples, data, name, arrays)
    values = columns.numbers(cells, name).astype(np.float32)
    is_known = np.isfinite(values)
    texts = np.unique(cells[~is_known & (columns.plain(cells) != "")]).tolist()
    if not is_known.any():
        holds = f"text, such as {some(texts, 3)}" if texts else "nothing"
        raise EcgjaxError(
            f"data.target must name a column of numbers, and {name} of {dataset.name} holds "
            f"{holds}. For classes, use data.label_columns."
        )
    notes = [f"Not taken as a value of {name}: {some(texts)}."] * bool(texts)
    lacking = int((~is_known & (examples.view == 0)).sum())
    return dataclasses.replace(
        dataset,
        classes=(name,),
        examples=dataclasses.replace(examples, label=values).take(is_known),
        dropped={**dataset.dropped, **({f"with no {name}": lacking} if lacking else {})},
        notes=(*dataset.notes, *notes),
        fingerprint=hashlib.sha256(
            dataset.fingerprint.encode() + values[examples.view == 0].tobytes()
        ).hexdigest(),
    )


def doubt(dataset: Dataset) -> str:
    """A sentence if the classes look like measurements, and else nothing."""
    if len(dataset.classes) <= _MOST_NUMBERED_CLASSES:
        return ""
    values = np.sort(columns.numbers(np.array(dataset.classes), ""))
    are_indices = values[0] in (0, 1) and (np.diff(values) == 1).all()
    if are_indices or not (np.abs(values) < _LARGEST_MEASUREMENT).all():
        return ""
    return (
        f"The labels of {dataset.name} look like measurements, from {values[0]:g} to "
        f"{values[-1]:g}, yet are taken as {len(values):,} classes. To predict them as a number, "
        f"set --config.data.target={'label' if dataset.is_arrays else 'COLUMN'}."
    )
