"""What every reader returns: a signal that is read a stretch at a time, and its annotations."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ecgjax.records.symbols import BEAT_SYMBOLS, UNCLASSIFIED, class_indices


@dataclasses.dataclass(frozen=True)
class Recording:
    """Chosen leads of one recording, at one sampling rate.

    `read(start, stop)` gives float32 [stop - start, leads] for 0 <= start <= stop <= length, in
    millivolts where the unit is known, with NaN in gaps. Reading by stretches keeps a 30-day
    Holter out of memory. `warnings` are sentences on what was damaged or had to be assumed.
    """

    name: str
    fs: float
    leads: tuple[str, ...]
    length: int
    read: Callable[[int, int], np.ndarray]
    warnings: tuple[str, ...] = ()


@dataclasses.dataclass(frozen=True)
class Annotations:
    """WFDB annotations in time order: equally long arrays, `samples` at the rate `fs`.

    `subtypes` is None where the file has no such field, as in a table.
    """

    samples: np.ndarray
    symbols: np.ndarray
    notes: np.ndarray
    fs: float | None
    warnings: tuple[str, ...] = ()
    subtypes: np.ndarray | None = None

    @property
    def beats(self) -> np.ndarray:
        """The samples of the annotations that mark beats."""
        return self.samples[np.isin(self.symbols, list(BEAT_SYMBOLS))]

    def classes(self, class_map: Mapping[str, str]) -> np.ndarray:
        """Each one's position in `class_map`, or -1. A table may give a class by its name."""
        indices = class_indices(self.symbols, class_map)
        for index, name in enumerate(class_map):
            indices[(self.symbols == UNCLASSIFIED) & (self.notes == name)] = index
        return indices

    def at_rate(self, fs: float) -> "Annotations":
        """The same moments as samples at `fs`, which is taken as their rate if they have none."""
        samples = np.rint(self.samples * (fs / (self.fs or fs))).astype(np.int64)
        return dataclasses.replace(self, samples=samples, fs=fs)


def from_array(
    signal: np.ndarray, fs: float, *, name: str = "signal", leads: Sequence[str] = ()
) -> Recording:
    """Wraps samples already in memory, shaped [length] or [length, leads]."""
    columns = signal[:, None] if signal.ndim == 1 else signal
    names = tuple(leads) or tuple(str(i) for i in range(columns.shape[1]))
    return Recording(
        name, float(fs), names, len(columns), lambda a, b: columns[a:b].astype(np.float32)
    )
