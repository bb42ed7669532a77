"""What every reader returns: a signal that is read a stretch at a time, and its annotations."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from ecgjax.records.symbols import BEAT_SYMBOLS


@dataclasses.dataclass(frozen=True)
class Recording:
    """Chosen leads of one recording, at one sampling rate.

    `read(start, stop)` gives float32 [stop - start, leads] for 0 <= start <= stop <= length, in
    millivolts where the unit is known, with NaN in gaps. Reading by stretches keeps a 30-day
    Holter out of memory.
    """

    name: str
    fs: float
    leads: tuple[str, ...]
    length: int
    read: Callable[[int, int], np.ndarray]


@dataclasses.dataclass(frozen=True)
class Annotations:
    """WFDB annotations in time order: equally long arrays, `samples` at the rate `fs`."""

    samples: np.ndarray
    symbols: np.ndarray
    notes: np.ndarray
    fs: float | None

    @property
    def beats(self) -> np.ndarray:
        """The samples of the annotations that mark beats."""
        return self.samples[np.isin(self.symbols, list(BEAT_SYMBOLS))]


def from_array(
    signal: np.ndarray, fs: float, *, name: str = "signal", leads: Sequence[str] = ()
) -> Recording:
    """Wraps samples already in memory, shaped [length] or [length, leads]."""
    columns = signal[:, None] if signal.ndim == 1 else signal
    names = tuple(leads) or tuple(str(i) for i in range(columns.shape[1]))
    return Recording(
        name, float(fs), names, len(columns), lambda a, b: columns[a:b].astype(np.float32)
    )
