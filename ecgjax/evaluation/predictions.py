"""What a model called each example beside what it is, for one label an example or several."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence

import numpy as np

from ecgjax.evaluation.curves import Curve, by_class, micro_average


@dataclasses.dataclass(frozen=True, eq=False)
class Predictions:
    classes: tuple[str, ...]
    record: np.ndarray  # Each example's record name.
    sample: np.ndarray
    truth: np.ndarray  # This and the next two are [examples, classes].
    called: np.ndarray
    probabilities: np.ndarray
    multi_label: bool = False
    patients: Mapping[str, str] | None = None  # Record -> patient, if the patients are known.

    def __len__(self) -> int:
        return len(self.sample)

    @property
    def is_number(self) -> bool:
        """Then its one column is of floats: the truth, and twice the prediction."""
        return self.truth.dtype.kind == "f"

    def take(self, chosen: np.ndarray) -> "Predictions":
        columns = ("record", "sample", "truth", "called", "probabilities")
        return dataclasses.replace(self, **{name: getattr(self, name)[chosen] for name in columns})

    @functools.cached_property
    def curves(self) -> list[Curve]:
        return by_class(self.truth, self.probabilities)

    @functools.cached_property
    def micro_curve(self) -> Curve:
        return micro_average(self.truth, self.probabilities)

    @functools.cached_property
    def by_record(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct record names, and each example's index among them."""
        return np.unique(self.record, return_inverse=True)

    @functools.cached_property
    def by_patient(self) -> tuple[np.ndarray, np.ndarray]:
        """The same for patients. Where they are unknown, each example stands for one."""
        records, record = self.by_record
        if self.patients is None:
            return np.unique(self.record + "/" + self.sample.astype(str), return_inverse=True)
        names, patient = np.unique([self.patients[r] for r in records], return_inverse=True)
        return names, patient[record]


def as_matrix(labels: np.ndarray, classes: Sequence[str]) -> np.ndarray:
    """Class indices, or a 0/1 matrix, as booleans [examples, classes]. Numbers are one column."""
    if labels.dtype.kind == "f":
        return labels[:, None]
    return labels.astype(bool) if labels.ndim == 2 else labels[:, None] == np.arange(len(classes))
