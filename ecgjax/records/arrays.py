"""Reads NumPy arrays of samples."""

import functools
import tokenize
from pathlib import Path

import numpy as np

from ecgjax.errors import EcgjaxError
from ecgjax.records.channel import Channel, check_channel_count


def _columns(path: Path) -> np.ndarray:
    """The file mapped as [samples, channels]; the longer axis is time. No pickle is loaded."""
    try:
        array = np.lib.format.open_memmap(path, mode="r")
    except (ValueError, TypeError, OverflowError, SyntaxError, tokenize.TokenError):
        raise EcgjaxError(
            f"{path} is truncated, or is no .npy array of numbers. Save it again with numpy.save."
        ) from None
    table = np.atleast_2d(np.squeeze(array))
    if table.ndim > 2 or table.dtype.kind not in "iuf":
        raise EcgjaxError(
            f"{path} holds {array.dtype.name} of shape {array.shape}. "
            "Save real numbers shaped [samples] or [samples, leads]."
        )
    return table.T if table.shape[0] < table.shape[1] else table


def _read(path: Path, column: int, start: int, stop: int) -> np.ndarray:
    # A fresh mapping each time, so that pages already read do not stay in memory.
    return np.array(_columns(path)[start:stop, column], np.float32)


def npy_channels(path: Path) -> list[Channel]:
    length, count = _columns(path).shape
    check_channel_count(path, count)
    return [
        Channel(f"#{i}", "", None, length, functools.partial(_read, path, i)) for i in range(count)
    ]
