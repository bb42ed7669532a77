"""A user's own examples, from .npz or HDF5 files or from memory. They are used as they are."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ecgjax.datasets import array_checks, array_files, array_scan, lazy
from ecgjax.datasets.examples import UNKNOWN_PATIENT, Dataset, Examples
from ecgjax.datasets.sources import record_labels
from ecgjax.errors import EcgjaxError
from ecgjax.records.labels.label_table import in_order
from ecgjax.system import environment

# In front of every array's patients, so that train.npz and test.npz cannot hide a shared one.
NAME = "arrays"


def is_file(name: str) -> bool:
    return name.lower().endswith(array_files.SUFFIXES) and not Path(name).expanduser().is_dir()


def find_file(name: str) -> Path:
    """The file `name`, here or in ECGJAX_DATA."""
    data = environment.data_folder()
    for path in (Path(name).expanduser(), *([data / name] if data else [])):
        if path.is_file():
            return path
    raise EcgjaxError(f"data.databases names the file {name}, which does not exist.")


def names_in(source: str | Mapping[str, Any]) -> dict[str, set[str]]:
    """The distinct values of "patient" and "record", where the arrays or the file have them."""
    keys, where = ("patient", "record"), source if isinstance(source, str) else "data"
    arrays = _mapping(
        array_files.arrays_in(find_file(source), keys) if isinstance(source, str) else source
    )
    array_files.check_expansion([arrays.get(key) for key in keys])
    return {
        k: set(array_checks.names(arrays[k], k, where).tolist())
        for k in keys
        if arrays.get(k) is not None
    }


def _mapping(arrays: object) -> Mapping[str, Any]:
    if not isinstance(arrays, Mapping):
        raise EcgjaxError("data must be a dict of arrays: {'signal': ..., 'label': ...}.")
    return arrays


def from_files(
    names: Sequence[str], labels: Sequence[str] = (), unit: str = "", target: str = ""
) -> Dataset:
    """The examples of one or more files. The other arguments are fields of `config.data`."""
    paths = [find_file(name) for name in names]
    if len({path.stem for path in paths}) < len(paths):
        raise EcgjaxError(f"data.databases {list(names)} must have distinct file names.")
    arrays = {path.stem: array_files.arrays_in(path, array_checks.READ) for path in paths}
    arrays = {name: _unlabelled(each) if target else each for name, each in arrays.items()}
    return from_mappings(arrays, labels, unit, places=[str(path) for path in paths])


def _unlabelled(arrays: Mapping[str, Any]) -> dict[str, Any]:
    """All of one class, for a target whose numbers are read later."""
    kept = {k: x for k, x in arrays.items() if k in array_checks.READ and k != "classes"}
    return kept | {"label": np.zeros(array_checks.length(arrays.get("signal", ())), int)}


def from_memory(
    arrays: Mapping[str, Any], labels: Sequence[str] = (), unit: str = "", target: str = ""
) -> Dataset:
    """The examples in a mapping with the keys of an .npz."""
    arrays = _unlabelled(_mapping(arrays)) if target else _mapping(arrays)
    return from_mappings({NAME: arrays}, labels, unit, places=["data"])


def from_mappings(
    named: Mapping[str, Mapping[str, Any]],
    labels: Sequence[str] = (),
    unit: str = "",
    *,
    places: Sequence[str] = (),
) -> Dataset:
    """Several such mappings as one dataset. Messages call them `places`, or else by their names."""
    places = places or list(named)
    checked = (
        array_checks.check(x, at, unit) for x, at in zip(named.values(), places, strict=True)
    )
    return _dataset(dict(zip(named, checked, strict=True)), labels, unit, places)


def _joined(arrays: list[np.ndarray]) -> np.ndarray:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _dataset(
    parts: Mapping[str, array_checks.Checked],
    wanted: Sequence[str],
    unit: str,
    places: Sequence[str],
) -> Dataset:
    title, each = "+".join(parts), list(parts.values())
    layouts = {
        (tuple((k, x.shape[1:]) for k, x in p.inputs.items()), p.label.ndim, p.classes, p.fs)
        for p in each
    }
    if len(layouts) > 1:
        raise EcgjaxError(f"The files of {title} differ in their shapes, 'classes' or 'fs'.")
    store = {key: lazy.joined([p.inputs[key] for p in each]) for key in each[0].inputs}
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
    # Runs store the fingerprint: a hash of these, with the inputs between them.
    before = repr((classes, records.tolist(), patient[first].tolist())).encode()
    scan = array_scan.scan(each, places, unit, before, label.tobytes() + examples.record.tobytes())
    samples = [p.sample for p in each if p.sample is not None]
    notes = [f"The arrays of {title} are used as they are: config.preprocess is not applied."]
    notes += [f"Not read from {n}: {', '.join(p.ignored)}." for n, p in parts.items() if p.ignored]
    notes += scan.notes({name: len(part.label) for name, part in parts.items()})
    patients = tuple(patient[first].tolist())
    return Dataset(
        name=title,
        classes=classes,
        records=tuple(records.tolist()),
        patients=patients,
        examples=examples.take(~unwanted),
        dropped={"of a label outside data.labels": int(unwanted.sum())} if unwanted.any() else {},
        notes=tuple(notes),
        fingerprint=scan.fingerprint,
        is_arrays=True,
        fs=each[0].fs,
        row_digests=scan.rows["digest"],
        source_sample=_joined(samples) if len(samples) == len(each) else None,
        patient_from=tuple("" if x == f"{NAME}/{UNKNOWN_PATIENT}" else "table" for x in patients),
        amplitude=scan.amplitude,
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
