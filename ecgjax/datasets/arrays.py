"""A user's own examples, from .npz files or from memory. They are used as they are."""

import hashlib
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ecgjax.datasets import array_checks
from ecgjax.datasets.examples import Dataset, Examples
from ecgjax.datasets.sources import record_labels
from ecgjax.errors import EcgjaxError
from ecgjax.records.labels.label_table import in_order
from ecgjax.system import environment

# In front of every array's patients, so that train.npz and test.npz cannot hide a shared one.
NAME = "arrays"


def is_npz(name: str) -> bool:
    return name.lower().endswith(".npz") and not Path(name).expanduser().is_dir()


def find_npz(name: str) -> Path:
    """The file `name`, here or in ECGJAX_DATA."""
    data = environment.data_folder()
    for path in (Path(name).expanduser(), *([data / name] if data else [])):
        if path.is_file():
            return path
    raise EcgjaxError(f"data.databases names the file {name}, which does not exist.")


def names_in(source: str | Mapping[str, Any]) -> dict[str, set[str]]:
    """The distinct values of "patient" and "record", where the arrays or the file have them."""
    keys, where = ("patient", "record"), source if isinstance(source, str) else "data"
    arrays = _read_npz(find_npz(source), keys) if isinstance(source, str) else _mapping(source)
    return {
        k: set(array_checks.names(arrays[k], k, where).tolist())
        for k in keys
        if arrays.get(k) is not None
    }


def _mapping(arrays: object) -> Mapping[str, Any]:
    if not isinstance(arrays, Mapping):
        raise EcgjaxError("data must be a dict of arrays: {'signal': ..., 'label': ...}.")
    return arrays


def _read_npz(path: Path, keys: Sequence[str] = array_checks.KEYS) -> dict[str, Any]:
    """All its arrays by name, with None for those that are not among `keys`."""
    arrays: dict[str, Any] = {}
    key = ""
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file) as archive:
            for key in archive.files:
                arrays[key] = archive[key] if key in keys else None
    except (ValueError, OSError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error) as error:
        if "allow_pickle" in str(error):
            raise EcgjaxError(
                f"{path}: '{key}' holds Python objects, and loading those could run code. Save "
                f"text as np.asarray({key}, dtype=str), and signals at one length."
            ) from error
        raise EcgjaxError(f"Cannot read {path}: {error}. Save it again with np.savez.") from error
    return arrays


def from_files(names: Sequence[str], labels: Sequence[str] = ()) -> Dataset:
    """The examples of one or more .npz files. `labels` is `data.labels`."""
    paths = [find_npz(name) for name in names]
    parts = {path.stem: array_checks.check(_read_npz(path), str(path)) for path in paths}
    if len(parts) < len(paths):
        raise EcgjaxError(f"data.databases {list(names)} must have distinct file names.")
    return _dataset(parts, labels)


def from_memory(arrays: Mapping[str, Any], labels: Sequence[str] = ()) -> Dataset:
    """The examples in a mapping with the keys of an .npz. `labels` is `data.labels`."""
    return _dataset({NAME: array_checks.check(_mapping(arrays), "data")}, labels)


def _joined(arrays: list[np.ndarray]) -> np.ndarray:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _dataset(parts: Mapping[str, array_checks.Checked], wanted: Sequence[str]) -> Dataset:
    title, each = "+".join(parts), list(parts.values())
    layouts = {
        (tuple((k, x.shape[1:]) for k, x in p.inputs.items()), p.label.ndim, p.classes, p.fs)
        for p in each
    }
    if len(layouts) > 1:
        raise EcgjaxError(f"The files of {title} differ in their shapes, 'classes' or 'fs'.")
    store = {key: _joined([p.inputs[key] for p in each]) for key in each[0].inputs}
    label, classes = _encoded(_joined([p.label for p in each]), each[0].classes, wanted)
    record = _joined(
        [np.char.add(f"{name}/" if len(each) > 1 else "", p.record) for name, p in parts.items()]
    )
    patient = np.char.add(f"{NAME}/", _joined([p.patient for p in each]))
    records, first, number = np.unique(record, return_index=True, return_inverse=True)
    if (shared := patient != patient[first][number]).any():
        raise EcgjaxError(f"{title}: record {record[shared][0]} has two patients. Rename one's.")
    sample = _joined([np.arange(len(p.label)) for p in each])
    rows, view = np.arange(len(label)), np.zeros(len(label), np.int32)
    examples = Examples(store, rows, label, number.astype(np.int32), sample, view)
    unwanted = label < 0 if label.ndim == 1 else np.zeros(len(label), bool)
    digest = hashlib.sha256(repr((classes, records.tolist(), patient[first].tolist())).encode())
    for array in (*store.values(), label, examples.record):
        digest.update(np.ascontiguousarray(array).data)
    notes = [f"The arrays of {title} are used as they are: config.preprocess is not applied."]
    notes += [f"Not read from {n}: {', '.join(p.ignored)}." for n, p in parts.items() if p.ignored]
    return Dataset(
        name=title,
        classes=classes,
        records=tuple(records.tolist()),
        patients=tuple(patient[first].tolist()),
        examples=examples.take(~unwanted),
        dropped={"of a label outside data.labels": int(unwanted.sum())} if unwanted.any() else {},
        notes=tuple(notes),
        fingerprint=digest.hexdigest(),
        is_arrays=True,
        fs=each[0].fs,
    )


def _encoded(
    label: np.ndarray, classes: tuple[str, ...], wanted: Sequence[str]
) -> tuple[np.ndarray, tuple[str, ...]]:
    """`Examples.label`, with -1 for a row that is not wanted, and the classes."""
    classes = classes or in_order(label.tolist())
    merged = record_labels.groups(classes, wanted) if wanted else {c: [c] for c in classes}
    if label.ndim == 2:
        columns = [label[:, np.isin(classes, members)].any(1) for members in merged.values()]
        return np.stack(columns, 1).astype(np.int32), tuple(merged)
    index = {k: list(merged).index(c) for k, c in record_labels.one_class_each(merged).items()}
    return np.array([index.get(name, -1) for name in label.tolist()], np.int32), tuple(merged)
