"""The labels of `data.auxiliary_columns`, which a model learns beside its own.

Each column has outputs of its own, so labels of two columns may share a name.
"""

import dataclasses
from collections.abc import Mapping

import numpy as np

from ecgjax.config.fields import Data
from ecgjax.datasets.examples import Dataset, Examples
from ecgjax.datasets.sources import finding
from ecgjax.errors import EcgjaxError

UNKNOWN = -1  # In place of 0 or 1, for a record that a column leaves unlabelled.


@dataclasses.dataclass(frozen=True)
class Column:
    classes: tuple[str, ...]
    flags: np.ndarray  # [records, classes]


def read(dataset: Dataset, data: Data) -> dict[str, Column]:
    if data.auxiliary_columns and (dataset.is_arrays or not dataset.multi_label):
        raise EcgjaxError(
            "data.auxiliary_columns is for recordings that a table gives several labels each, and "
            f"{dataset.name} is not that. Leave it empty."
        )
    return {name: _column(dataset, data, name) for name in data.auxiliary_columns}


def _column(dataset: Dataset, data: Data, name: str) -> Column:
    labels: dict[str, tuple[str, ...] | None] = {}
    classes: dict[str, None] = {}
    task = dataclasses.replace(data, label_columns=(name,), labels=())
    for database in data.databases:
        listing = finding.survey(*finding.locate(database, task), task)
        classes |= dict.fromkeys(listing.database.classes)
        for source in listing.sources:
            own = (source.label,) if isinstance(source.label, str) else source.label
            labels[f"{listing.database.name}/{source.name}"] = own
    rows = {
        own: [UNKNOWN if own is None else each in own for each in classes]
        for own in {None, *labels.values()}
    }
    flags = [rows[labels.get(dataset.qualified(record))] for record in dataset.records]
    return Column(tuple(classes), np.array(flags, np.int32))


def appended(examples: Examples, columns: Mapping[str, Column]) -> Examples:
    """With the columns' labels after their own."""
    if not columns:
        return examples
    further = (column.flags[examples.record] for column in columns.values())
    return dataclasses.replace(examples, label=np.concatenate([examples.label, *further], 1))
