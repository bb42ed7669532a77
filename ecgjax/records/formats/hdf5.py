"""Reads HDF5: a file of one recording, or a stack of them as in CODE-15.

A recording in a stack is named as if the file were a folder: `exams_part0.hdf5/1007`.
"""

import contextlib
import dataclasses
import functools
import math
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ecgjax.errors import EcgjaxError, unknown
from ecgjax.records.channel import Channel
from ecgjax.records.formats.packed import check_unpacked
from ecgjax.records.formats.variables import MAX_ARRAY_BYTES, MAX_VARIABLES, variable_channels

MAGIC = b"\x89HDF\r\n\x1a\n"
SUFFIXES = (".h5", ".hdf5", ".hdf")
ROW = "row-"  # With its number, the name of a recording in a stack that gives none.
_NAMES = re.compile(
    r"(?i)(.*\.)?((exam|ecg|record|recording|study|file)_?(id|name)?|id|name|id_exam)s?"
)
_MOST_SETTINGS = 64  # The size of an array that describes a stack, such as its leads' names.


@dataclasses.dataclass(frozen=True)
class Stack:
    key: str  # Of the dataset, [recordings, samples, leads] or [recordings, leads, samples].
    rows: Mapping[str, int]  # By name.
    settings: Mapping[str, np.ndarray]


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        import h5py
    except ImportError:
        raise EcgjaxError(
            f"{path} is in the format HDF5. To read it: pip install 'ecgjax[hdf5]'"
        ) from None
    path.open("rb").close()  # The system's own refusal is clearer than the library's.
    try:
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except EcgjaxError:
        raise
    except (OSError, ValueError, TypeError, LookupError, RuntimeError):
        raise EcgjaxError(f"{path} is truncated or is no HDF5 file. Copy it again.") from None


def _datasets(path: Path, file: Any) -> dict[str, Any]:
    """Those that the file itself holds, by names such as "group.signal"."""
    found = {}

    def visit(name: str, node: Any) -> None:
        if getattr(node, "shape", None) is not None and not (node.external or node.is_virtual):
            found[name.replace("/", ".")] = node
        if len(found) > MAX_VARIABLES:
            raise EcgjaxError(f"{path} has too many datasets. Save the recordings as one array.")

    file.visititems(visit)
    return found


def _plain(values: Any) -> np.ndarray:
    """Text of any length comes as objects."""
    array = np.asarray(values)
    if array.dtype.kind not in "OS":
        return array
    texts = (x.decode(errors="replace") if isinstance(x, bytes) else str(x) for x in array.flat)
    return np.array(list(texts), str)


def _loaded(path: Path, datasets: Mapping[str, Any], described: list[Any]) -> dict[str, np.ndarray]:
    """The values of `datasets`, and the attributes of the nodes in `described`."""
    check_unpacked(path, sum(node.nbytes for node in datasets.values()), MAX_ARRAY_BYTES)
    attributes = {key: _plain(value) for node in described for key, value in node.attrs.items()}
    return attributes | {key: _plain(node[()]) for key, node in datasets.items()}


def stack_in(path: Path) -> Stack | None:
    """None if the file is one recording."""
    status = path.stat()
    return _stack_in(path.absolute(), status.st_size, status.st_mtime_ns)


@functools.lru_cache(32)
def _stack_in(path: Path, *stamp: int) -> Stack | None:
    with _opened(path) as file:
        datasets = _datasets(path, file)
        stacks = [d for d in datasets.values() if d.ndim == 3 and d.dtype.kind in "iuf"]
        if not stacks:
            return None
        signals = max(stacks, key=lambda node: node.size)
        count = len(signals)
        check_unpacked(path, max(math.prod(signals.shape[1:]), count) * 8, MAX_ARRAY_BYTES)
        columns = {k: d for k, d in datasets.items() if d.shape in ((count,), (count, 1))}
        ids = [{key: node} for key, node in columns.items() if _NAMES.fullmatch(key)]
        numbers = (f"{ROW}{row}" for row in range(count))
        names = next(iter(_loaded(path, ids[0], []).values())).ravel() if ids else numbers
        rows: dict[str, int] = {}
        for row, value in enumerate(names):
            name = re.sub(r"[/\\]|^\.*$", "_", str(value).strip().removesuffix(".0"))
            rows[f"{name} (row {row})" if name in rows else name] = row
        small = {key: node for key, node in datasets.items() if node.size <= _MOST_SETTINGS}
        return Stack(signals.name, rows, _loaded(path, small, [file, signals]))


def stack_of(path: Path) -> Path | None:
    """The file that holds `path`, if that names a recording in a stack."""
    parent = os.path.dirname(path)
    return Path(parent) if parent.lower().endswith(SUFFIXES) and os.path.isfile(parent) else None


def hdf5_channels(path: Path) -> list[Channel]:
    file_path = stack_of(path) or path
    stack = stack_in(file_path)
    if stack is None and file_path == path:
        with _opened(path) as file:
            datasets = _datasets(path, file)
            return variable_channels(path, _loaded(path, datasets, [file, *datasets.values()]))
    if stack is None or not stack.rows:
        raise EcgjaxError(f"{file_path} is no stack of recordings, so {path} does not exist.")
    if file_path == path and len(stack.rows) > 1:
        raise EcgjaxError(
            f"{path} holds {len(stack.rows):,} recordings. Name one, as in "
            f"{path / next(iter(stack.rows))}, or give their folder."
        )
    if file_path != path and path.name not in stack.rows:
        raise unknown(f"recording in {file_path}:", path.name, ())
    with _opened(file_path) as file:
        signal = file[stack.key][stack.rows.get(path.name, 0)]
    return variable_channels(path, {"signal": signal}, stack.settings)
