"""Text files with an example and its label in each row, as in the UCR archive."""

import itertools
import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ecgjax.config.fields import Data
from ecgjax.datasets.sources import finding
from ecgjax.datasets.sources.catalogue import DATABASES
from ecgjax.errors import EcgjaxError
from ecgjax.records.beat_table import read_rows
from ecgjax.records.encoding import decode
from ecgjax.records.paths import TEXT_SUFFIXES, reading
from ecgjax.system import environment

_PART = re.compile(r"(?i)(.*[_ -])?(train|test|val|valid|validation)(\.(txt|tsv|csv))?")
_FEWEST_COLUMNS = 24  # More than a recording has leads.
_MOST_ENTRIES = 32  # A larger folder holds recordings, one of which happens to be called "test".
_MOST_CLASSES = 100
_LABEL_TABLES = {"labels", "reference"}
_EXPECTED = "A row should hold a whole-number label, first or last, and the samples of one example."


def _has_wide_rows(path: Path) -> bool:
    with reading(path), path.open("rb") as file:
        lines = [line for line in decode(file.read(2**20)).splitlines() if line.strip()]
    number = re.compile(r"[-+]?\d*\.?\d+(?:e[-+]?\d+)?", re.IGNORECASE)
    return len(lines) > 1 and len(number.findall(lines[1])) >= _FEWEST_COLUMNS


def _files(name: str) -> list[Path]:
    data = environment.data_folder()
    places = (Path(name).expanduser(), *([data / name] if data else []))
    if name in DATABASES or (path := next(filter(Path.exists, places), None)) is None:
        return []
    if path.is_file():
        return [path] if path.suffix.lower() in TEXT_SUFFIXES and _has_wide_rows(path) else []
    with reading(path), os.scandir(path) as scan:
        entries = sorted(Path(entry) for entry in itertools.islice(scan, _MOST_ENTRIES + 1))
    # The archive has the same rows as .tsv and as .txt.
    parts = {each.stem: each for each in entries if _PART.fullmatch(each.name) and each.is_file()}
    if len(entries) > _MOST_ENTRIES or _LABEL_TABLES & {each.stem.lower() for each in entries}:
        return []
    is_own = bool(parts) and finding.locate(name)[0].name not in DATABASES
    return list(parts.values()) if is_own and all(map(_has_wide_rows, parts.values())) else []


def find(data: Data) -> list[Path]:
    """The files of `data.databases`, if all of those are such tables, or folders of them."""
    if not data.infer or data.label_pattern or data.label_file not in ("", Data.label_file):
        return []
    found = [_files(name) for name in data.databases]
    return list(itertools.chain(*found)) if all(found) else []


def _without_row_numbers(table: np.ndarray) -> np.ndarray:
    return table[:, 1:] if len(table) > 3 and (np.diff(table[:, 0]) == 1).all() else table


def _label_column(paths: Sequence[Path], tables: Sequence[np.ndarray], data: Data) -> int:
    ends = {"first": 0, "last": -1}
    if len(data.label_columns) == 1 and data.label_columns[0] in ends:
        return ends[data.label_columns[0]]
    values = {at: np.unique(np.concatenate([t[:, at] for t in tables])) for at in ends.values()}
    fitting = [at for at, v in values.items() if 1 < len(v) <= _MOST_CLASSES and not (v % 1).any()]
    if len(fitting) != 1:
        raise EcgjaxError(
            f"{paths[0]} has an example in each row, but {'both' if fitting else 'neither'} of its "
            "outer columns could be the label. Set --config.data.label_columns=first or =last."
        )
    return fitting[0]


def read(paths: Sequence[Path], data: Data) -> dict[str, dict[str, np.ndarray]]:
    """Each file's arrays, as an .npz would hold them, by the file's name."""
    if len({path.stem for path in paths}) < len(paths):
        raise EcgjaxError(f"data.databases {list(data.databases)} must have distinct file names.")
    tables = [_without_row_numbers(read_rows(path, _EXPECTED)) for path in paths]
    at = _label_column(paths, tables, data)
    rate = {"fs": np.array(data.fs)} if data.fs else {}
    return {
        path.stem: {"signal": np.delete(table, at, axis=1), "label": table[:, at], **rate}
        for path, table in zip(paths, tables, strict=True)
    }
