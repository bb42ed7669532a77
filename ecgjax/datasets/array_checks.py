"""Checks a user's arrays, and brings them to one form."""

import dataclasses
import math
from collections.abc import Mapping, Sized
from typing import Any

import numpy as np

from ecgjax import records
from ecgjax.datasets import array_files, lazy
from ecgjax.datasets.examples import UNKNOWN_PATIENT
from ecgjax.errors import EcgjaxError
from ecgjax.records.labels.label_table import in_order
from ecgjax.records.labels.record_names import plain_number

_FEATURES = ("rr", "kin")
KEYS: tuple[str, ...] = ("signal", "label", "patient", "record", "classes", "fs", *_FEATURES)
READ = (*KEYS, "sample")
_MOST_LEADS = 16
_MOST_CLASSES = 1000
_SMALL_BYTES = 2**26  # A file's array of this size is simply loaded.


@dataclasses.dataclass(frozen=True)
class Checked:
    inputs: dict[str, lazy.Array]  # Not yet checked for NaN.
    label: np.ndarray  # Names [n], or 0/1 [n, classes].
    classes: tuple[str, ...]  # Empty if they are to be the labels that occur.
    record: np.ndarray
    patient: np.ndarray
    fs: float | None
    ignored: list[str]
    sample: np.ndarray | None
    stored: list[array_files.Stored]  # Those of `inputs` that are left in their file.


def check(arrays: Mapping[str, Any], where: str, unit: str = "") -> Checked:
    """Shapes are checked before anything is read. `unit` is that of the signal."""
    if missing := [key for key in ("signal", "label") if key not in arrays]:
        present = ", ".join(map(str, arrays)) or "nothing"
        raise EcgjaxError(
            f"{where}: there is no '{missing[0]}' among {present}. "
            "The arrays are called signal, label, and optionally patient, rr and fs."
            + " For recordings that a table labels, name their folder instead."
            * (where != "data")
        )
    given = {key: x for key in READ if key in arrays and (x := arrays[key]) is not None}
    given |= {k: _shaped(given.get(k), k, where) for k in given.keys() & _FEATURES | {"signal"}}
    shape = _signal_shape(given["signal"].shape, where)
    count, sample = shape[0], given.pop("sample", None)
    for key in given.keys() & {"label", "patient", "record", *_FEATURES}:
        if (found := length(given[key])) != count:
            raise EcgjaxError(f"{where}: 'signal' has {count:,} rows, but '{key}' has {found:,}.")
    if getattr(sample, "shape", None) != (count,) or np.dtype(sample.dtype).kind not in "iu":
        sample = None
    array_files.check_expansion([*given.values(), sample])
    inputs = {"signal": _rows(given["signal"], shape, where, "signal", unit)}
    for key in (key for key in _FEATURES if key in given):
        inputs[key] = _rows(given[key], (count, math.prod(given[key].shape[1:])), where, key)
    classes = (
        tuple(names(given["classes"], "classes", where).tolist()) if "classes" in given else ()
    )
    patient = np.full(count, UNKNOWN_PATIENT)
    if "patient" in given:
        patient = names(given["patient"], "patient", where)
    record = patient if "patient" in given else np.full(count, "rows")
    if "record" in given:
        record = names(given["record"], "record", where)
    label, classes = _labels(given["label"], classes, where)
    ignored = [str(key) for key in arrays if key not in (*KEYS, "sample", "view")]
    stored = [given[key] for key in inputs if _stays_in_file(given[key])]
    sample = None if sample is None else np.asarray(sample)
    fs = _rate(given, where)
    return Checked(inputs, label, classes, record, patient, fs, ignored, sample, stored)


def length(values: Any) -> int:
    if hasattr(values, "shape"):
        return values.shape[0] if values.shape else 1
    return len(values) if isinstance(values, Sized) else 1


def _shaped(values: Any, key: str, where: str) -> Any:
    shaped = values if hasattr(values, "shape") else _numbers(values, key, where)
    if not math.prod(shaped.shape):
        raise EcgjaxError(f"{where}: '{key}' is empty.")
    return shaped


def _numbers(values: Any, key: str, where: str) -> np.ndarray:
    try:
        with np.errstate(over="ignore"):
            return np.ascontiguousarray(values, np.float32)
    except EcgjaxError:
        raise
    except (ValueError, TypeError) as error:
        raise EcgjaxError(f"{where}: '{key}' must be numbers, in rows of one length.") from error


def _signal_shape(shape: tuple[int, ...], where: str) -> tuple[int, ...]:
    expected = f"{where}: 'signal' is {tuple(shape)}, not [n, length] or [n, length, leads]."
    if len(shape) not in (2, 3):
        raise EcgjaxError(f"{expected} Give a row for each example.")
    if len(shape) == 3 and shape[1] <= _MOST_LEADS < shape[2]:
        raise EcgjaxError(f"{expected} Put the leads last: signal.transpose(0, 2, 1).")
    return (*shape, 1)[:3]


def _stays_in_file(values: Any) -> bool:
    is_stored = isinstance(values, array_files.Stored)
    return is_stored and values.dtype.kind in "fiu" and values.nbytes > _SMALL_BYTES


def _rows(values: Any, shape: tuple[int, ...], where: str, key: str, unit: str = "") -> lazy.Array:
    """In float32 and in mV. What is on disk, and may be larger than the memory, stays there."""
    scale, zero = records.unit_scale(unit)

    def converted(rows: Any) -> np.ndarray:
        numbers = _numbers(rows, key, where).reshape(-1, *shape[1:])
        return (numbers - zero) * scale if (scale, zero) != (1, 0) else numbers

    source = values.rows() if _stays_in_file(values) else values
    if isinstance(source, lazy.LazyArray | np.memmap) or type(source).__module__.startswith("h5py"):
        return lazy.LazyArray(shape, lambda rows: converted(source[rows]))
    return converted(source)


def _array(values: Any, key: str, where: str) -> np.ndarray:
    try:
        array = np.asarray(values)
    except EcgjaxError:
        raise
    except ValueError as error:
        raise EcgjaxError(f"{where}: the rows of '{key}' differ in length.") from error
    return array[:, 0] if array.shape[1:] == (1,) else array


def names(values: Any, key: str, where: str) -> np.ndarray:
    """Text for each value, in which 7, 7.0 and b"7" are alike."""
    array = _array(values, key, where)
    if array.ndim != 1:
        raise EcgjaxError(f"{where}: '{key}' is {array.shape}; it must be one list of values.")
    items = (array.astype(int) if array.dtype == bool else array).tolist()
    texts = (x.decode(errors="replace") if isinstance(x, bytes) else str(x) for x in items)
    found = np.array([plain_number(text.strip()) for text in texts])
    if (missing := np.isin(found, ["", "nan", "<NA>"]) | [x is None for x in items]).any():
        raise EcgjaxError(f"{where}: row {missing.argmax()} has no '{key}'. Fill or drop it.")
    return found


def _labels(
    values: Any, classes: tuple[str, ...], where: str
) -> tuple[np.ndarray, tuple[str, ...]]:
    array = _array(values, "label", where)
    if len(set(classes)) < len(classes):
        raise EcgjaxError(f"{where}: 'classes' must name each class once.")
    if array.ndim == 2:
        classes = classes or tuple(map(str, range(array.shape[1])))
        if not ((array == 0) | (array == 1)).all() or array.shape[1] != len(classes):
            raise EcgjaxError(f"{where}: a 'label' of two axes must be 0 or 1, a column a class.")
        if (array.sum(1) == 1).all():
            return np.array(classes)[array.argmax(1)], classes
        return array.astype(np.int32), classes
    texts = names(array, "label", where)
    present = set(texts.tolist())
    if (array.dtype.kind == "f" and (array % 1).any()) or len(present) > _MOST_CLASSES:
        raise EcgjaxError(
            f"{where}: 'label' must hold classes, as whole numbers or as names. To predict it as a "
            "number, set data.target=label."
        )
    if not classes or (present <= set(classes) and array.dtype.kind not in "iu"):
        return texts, classes
    if present <= set(map(str, range(len(classes)))):
        return np.array(classes)[texts.astype(int)], classes
    if strangers := present - set(classes):
        raise EcgjaxError(
            f"{where}: the label {in_order(strangers)[-1]} is none of its {len(classes)} "
            "'classes'. Give their names, or their places from 0."
        )
    return texts, classes


def _rate(given: Mapping[str, Any], where: str) -> float | None:
    if "fs" not in given:
        return None
    rates = np.unique(_numbers(given["fs"], "fs", where))
    if len(rates) != 1 or not 0 < rates[0] < np.inf:
        raise EcgjaxError(f"{where}: 'fs' must be one positive rate in Hz, for all the rows.")
    return float(rates[0])
