"""Reads tables with an example and its label in each row, as Kaggle's beats and UCR's sets are."""

import contextlib
import re
from pathlib import Path

import numpy as np

from ecgjax.errors import EcgjaxError
from ecgjax.records.encoding import detect_encoding
from ecgjax.records.paths import PathLike, reading

BEAT_LENGTH = 187


def _is_heading(cells: list[str]) -> bool:
    """Whether a first row holds names, or the column numbers that pandas writes for names."""
    values = []
    for cell in (inner := cells[1:-1][-BEAT_LENGTH:]):
        with contextlib.suppress(ValueError):
            values.append(float(cell))
    return len(values) <= len(inner) / 2 or bool((np.diff(values) == 1).all())


def read_rows(path: Path, expected: str) -> np.ndarray:
    """The numbers below any heading, float32 [rows, columns]. `expected` ends an error."""
    with reading(path):
        with path.open("rb") as raw:
            encoding = detect_encoding(raw.read(4096))
        with path.open(encoding=encoding, errors="replace") as file:
            lines = [line for line in file if line.strip(' \t\n,;"\x1a')]
    separator = next((mark for mark in ";\t," if lines and mark in lines[-1]), None)
    if separator and all(line.rstrip("\n").endswith(separator) for line in lines):
        lines = [line.rstrip("\n")[:-1] for line in lines]
    if separator != ",":
        lines = [line.replace(",", ".") for line in lines]
    if lines and _is_heading(lines[0].replace('"', "").split(separator)):
        del lines[0]
    if not lines:
        raise EcgjaxError(f"{path} holds no beats. {expected}")
    try:
        return np.loadtxt(lines, np.float32, None, separator, quotechar='"', ndmin=2)
    except ValueError as error:
        cause = re.sub(
            r"string .* to \w+", "text to a number", str(error).split(";")[0].rstrip(".")
        )
        raise EcgjaxError(f"{path} is truncated or no beat table: {cause}. {expected}") from None


def read_beat_table(path: PathLike) -> tuple[np.ndarray, np.ndarray]:
    """Beats, float32 [n, 187], and their labels, int64 [n], from rows of 187 values and a label.

    A heading row and an index column, which pandas adds on saving, are passed over.
    """
    path = Path(path)
    expected = f"A row should hold {BEAT_LENGTH} samples and a whole-number label."
    table = read_rows(path, expected)
    index, beats, labels = np.split(table, [-BEAT_LENGTH - 1, -1], axis=1)
    indexed = index.shape[1] <= 2 and (index == np.rint(index)).all()
    if beats.shape[1] != BEAT_LENGTH or not indexed:
        raise EcgjaxError(f"{path} has {table.shape[1]} columns. {expected}")
    valid = np.isfinite(table).all(axis=1) & (labels == np.rint(labels).clip(0, 2**15))[:, 0]
    if not valid.all():
        raise EcgjaxError(f"{path}: beat {valid.argmin() + 1} is not valid. {expected}")
    return np.ascontiguousarray(beats), labels[:, 0].astype(np.int64)
