"""Arrays whose rows stay in files until they are asked for."""

import functools
import itertools
import math
import pickle
from collections.abc import Callable, Iterator, Sequence
from typing import IO, Any

import cloudpickle
import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

_VALUES_PER_PIECE = 2**22
_ALIGNMENT = 64  # Bytes.


class LazyArray(NDArrayOperatorsMixin):
    """Float32 rows that are read when indexed. Any other use reads them all, as `np.asarray` does.

    >>> squares = LazyArray((10**9, 1), lambda rows: rows[:, None].astype(np.float32) ** 2)
    >>> squares[[3, 4], 0].tolist(), squares[5].tolist(), len(squares)
    ([9.0, 16.0], [25.0], 1000000000)
    """

    dtype = np.dtype(np.float32)

    def __init__(self, shape: Sequence[int], read: Callable[[np.ndarray], np.ndarray]) -> None:
        """`read` is given distinct row numbers, in order, and returns those rows."""
        self.shape, self._read = tuple(map(int, shape)), read
        self.ndim, self.size = len(self.shape), math.prod(self.shape)
        self.nbytes = 4 * self.size

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> np.ndarray:
        first, *rest = key if isinstance(key, tuple) and key else (key,)
        if first is Ellipsis or first is None:
            return np.asarray(self)[key]
        if isinstance(first, slice):
            return self._rows(np.arange(*first.indices(len(self))))[:, *rest]
        rows = self._numbers(np.asarray(first))
        distinct, places = np.unique(rows, return_inverse=True)
        found = self._rows(distinct)
        if rest or not rows.ndim:
            return found[places.reshape(rows.shape), *rest]
        if np.array_equal(rows, distinct):
            return found
        out = aligned((*rows.shape, *self.shape[1:]), found.dtype)
        return found.take(places.reshape(rows.shape), 0, out, mode="clip")  # Which buffers nothing.

    def _numbers(self, index: np.ndarray) -> np.ndarray:
        if index.dtype == bool and index.shape == self.shape[:1]:
            return np.flatnonzero(index)
        if index.size and (
            index.dtype.kind not in "iu" or not -len(self) <= index.min() <= index.max() < len(self)
        ):
            raise IndexError(f"An index must be a whole number within the {len(self):,} rows.")
        return index.astype(np.int64) % max(len(self), 1)

    def _rows(self, rows: np.ndarray) -> np.ndarray:
        if not len(rows):
            return np.empty((0, *self.shape[1:]), np.float32)
        return self._read(rows) if rows[0] <= rows[-1] else self._read(rows[::-1])[::-1]

    def __iter__(self) -> Iterator[np.ndarray]:
        return itertools.chain.from_iterable(pieces(self))

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, /, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(each, LazyArray) for each in options.get("out", ())):
            return NotImplemented  # The files are never written to.
        read = (np.asarray(x) if isinstance(x, LazyArray) else x for x in inputs)
        return getattr(ufunc, method)(*read, **options)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        return getattr(np.asarray(self), name)

    def __reduce__(self) -> tuple[Any, ...]:
        """A data loader's processes get the means to read, and no rows."""
        return _unpickled, (self.shape, cloudpickle.dumps(self._read))

    def __repr__(self) -> str:
        return f"LazyArray(shape={self.shape}, dtype=float32)"


Array = np.ndarray | LazyArray


def aligned(shape: Sequence[int], dtype: np.dtype) -> np.ndarray:
    """An empty array that JAX's CPU can use in place, without a copy."""
    size = math.prod(shape) * dtype.itemsize
    block = np.empty(size + _ALIGNMENT, np.uint8)
    return block[-block.ctypes.data % _ALIGNMENT :][:size].view(dtype).reshape(shape)


def _unpickled(shape: tuple[int, ...], read: bytes) -> LazyArray:
    return LazyArray(shape, pickle.loads(read))


def pieces(array: Any) -> Iterator[np.ndarray]:
    """All the rows of an array, some megabytes at a time."""
    step = max(_VALUES_PER_PIECE // max(math.prod(array.shape[1:]), 1), 1)
    return (array[start : start + step] for start in range(0, len(array), step))


def taken(array: Array, rows: np.ndarray) -> LazyArray:
    """`array[rows]`, unread."""
    return LazyArray((len(rows), *array.shape[1:]), lambda chosen: array[rows[chosen]])


def joined(arrays: Sequence[Array]) -> Array:
    """`np.concatenate`, unread."""
    if len(arrays) == 1:
        return arrays[0]
    starts = np.cumsum([0, *map(len, arrays)])
    return LazyArray((starts[-1], *arrays[0].shape[1:]), functools.partial(_among, arrays, starts))


def _among(arrays: Sequence[Array], starts: np.ndarray, rows: np.ndarray) -> np.ndarray:
    shares = np.split(rows, np.searchsorted(rows, starts[1:-1]))
    found = [x[own - at] for x, own, at in zip(arrays, shares, starts, strict=False) if len(own)]
    return found[0] if len(found) == 1 else np.concatenate(found)


def spans(*columns: np.ndarray) -> list[tuple[int, int]]:
    """(start, stop) of each stretch in which no column changes.

    >>> spans(np.array([7, 7, 8]))
    [(0, 2), (2, 3)]
    """
    changes = np.flatnonzero(functools.reduce(np.logical_or, (x[1:] != x[:-1] for x in columns)))
    return list(itertools.pairwise([0, *(changes + 1).tolist(), len(columns[0])]))


def fill(file: IO[bytes], offset: int, target: memoryview) -> None:
    """Reads, where a memory map would leave its pages piled up in the process."""
    file.seek(offset)
    while len(target):
        if not (count := file.readinto(target)):  # type: ignore[attr-defined]
            raise EOFError("it is cut short")
        target = target[count:]
