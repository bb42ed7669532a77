"""Reads NumPy's files. No pickle is loaded."""

import functools
import io
import math
import tokenize
import warnings
import zipfile
import zlib
from pathlib import Path

import numpy as np

from ecgjax.errors import EcgjaxError
from ecgjax.records.channel import Channel, check_channel_count
from ecgjax.records.formats.packed import check_unpacked
from ecgjax.records.formats.variables import MAX_ARRAY_BYTES, MAX_VARIABLES, as_columns

_BAD_ARRAY = (ValueError, TypeError, LookupError, OverflowError, SyntaxError, tokenize.TokenError)
_BAD_ARCHIVE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError)


def _columns(path: Path) -> np.ndarray:
    """The file mapped as [samples, channels]."""
    try:
        with warnings.catch_warnings(action="ignore"):  # About headers that Python 2 wrote.
            array = np.lib.format.open_memmap(path, mode="r")
    except _BAD_ARRAY:
        raise EcgjaxError(
            f"{path} is truncated, or is no .npy array of numbers. Save it again with numpy.save."
        ) from None
    table = as_columns(array)
    if table.ndim > 2 or table.dtype.kind not in "iuf":
        raise EcgjaxError(
            f"{path} holds {array.dtype.name} of shape {array.shape}. "
            "Save real numbers shaped [samples] or [samples, leads]."
        )
    return table


def _read(path: Path, column: int, start: int, stop: int) -> np.ndarray:
    # A fresh mapping each time, so that pages already read do not stay in memory.
    return np.array(_columns(path)[start:stop, column], np.float32)


def npy_channels(path: Path) -> list[Channel]:
    length, count = _columns(path).shape
    check_channel_count(path, count)
    return [
        Channel(f"#{i}", "", None, length, functools.partial(_read, path, i)) for i in range(count)
    ]


def _member(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> np.ndarray:
    """A view of the unpacked bytes: numpy.load would allocate whatever the header claims."""
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(entry.compress_type)
    with archive.open(entry) as file:
        content = file.read(entry.file_size)
    stream, npy = io.BytesIO(content), np.lib.format
    is_first = npy.read_magic(stream) == (1, 0)
    header = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
    shape, by_column, dtype = header(stream)
    if dtype.kind not in "iufUS" or not dtype.itemsize:
        return np.zeros(0)
    values = np.frombuffer(content, dtype, math.prod(shape), stream.tell())
    return values.reshape(shape, order="F" if by_column else "C")


def npz_variables(path: Path) -> dict[str, np.ndarray]:
    try:
        with zipfile.ZipFile(path) as archive, warnings.catch_warnings(action="ignore"):
            entries = [entry for entry in archive.infolist() if entry.filename.endswith(".npy")]
            check_unpacked(path, sum(entry.file_size for entry in entries), MAX_ARRAY_BYTES)
            if len(entries) > MAX_VARIABLES:
                raise EcgjaxError(f"{path} has too many arrays. Save the ECG alone.")
            return {entry.filename[:-4][:80]: _member(archive, entry) for entry in entries}
    except EcgjaxError:
        raise
    except (*_BAD_ARRAY, *_BAD_ARCHIVE):
        raise EcgjaxError(
            f"{path} is truncated or is no .npz archive. Save it again with numpy.savez."
        ) from None
