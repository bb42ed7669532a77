"""Checks a user's arrays, and brings them to one form."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from ecgjax.datasets.examples import UNKNOWN_PATIENT
from ecgjax.errors import EcgjaxError
from ecgjax.records.labels.label_table import in_order
from ecgjax.records.labels.record_names import plain_number

_FEATURES = ("rr", "kin")
KEYS: tuple[str, ...] = ("signal", "label", "patient", "record", "classes", "fs", *_FEATURES)
_MOST_LEADS = 16
_MOST_CLASSES = 1000


@dataclasses.dataclass(frozen=True)
class Checked:
    inputs: dict[str, np.ndarray]
    label: np.ndarray  # Names [n], or 0/1 [n, classes].
    classes: tuple[str, ...]  # Empty if they are to be the labels that occur.
    record: np.ndarray
    patient: np.ndarray
    fs: float | None
    ignored: list[str]


def check(arrays: Mapping[str, Any], where: str) -> Checked:
    if missing := [key for key in ("signal", "label") if key not in arrays]:
        present = ", ".join(map(str, arrays)) or "nothing"
        raise EcgjaxError(
            f"{where}: there is no '{missing[0]}' among {present}. "
            "The arrays are called signal, label, and optionally patient, rr and fs."
        )
    given = {key: arrays[key] for key in KEYS if key in arrays and arrays[key] is not None}
    inputs = {"signal": _signal(given["signal"], where)}
    count = len(inputs["signal"])
    for key in given.keys() & {"label", "patient", "record", *_FEATURES}:
        if (found := len(given[key]) if np.iterable(given[key]) else 1) != count:
            raise EcgjaxError(f"{where}: 'signal' has {count:,} rows, but '{key}' has {found:,}.")
    for key in (key for key in _FEATURES if key in given):
        inputs[key] = _numbers(given[key], key, where).reshape(count, -1)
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
    return Checked(inputs, label, classes, record, patient, _rate(given, where), ignored)


def _numbers(values: Any, key: str, where: str) -> np.ndarray:
    try:
        with np.errstate(over="ignore"):
            array = np.ascontiguousarray(values, np.float32)
    except (ValueError, TypeError) as error:
        raise EcgjaxError(f"{where}: '{key}' must be numbers, in rows of one length.") from error
    if not array.size:
        raise EcgjaxError(f"{where}: '{key}' is empty.")
    if not np.isfinite([array.min(), array.max()]).all():
        row = np.argwhere(~np.isfinite(array))[0, 0]
        raise EcgjaxError(f"{where}: row {row} of '{key}' has NaN or infinity. Fill or drop it.")
    return array


def _signal(values: Any, where: str) -> np.ndarray:
    signal = _numbers(values, "signal", where)
    expected = f"{where}: 'signal' is {signal.shape}, not [n, length] or [n, length, leads]."
    if signal.ndim not in (2, 3):
        raise EcgjaxError(f"{expected} Give a row for each example.")
    if signal.ndim == 3 and signal.shape[1] <= _MOST_LEADS < signal.shape[2]:
        raise EcgjaxError(f"{expected} Put the leads last: signal.transpose(0, 2, 1).")
    return signal if signal.ndim == 3 else signal[..., None]


def _array(values: Any, key: str, where: str) -> np.ndarray:
    try:
        array = np.asarray(values)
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
        raise EcgjaxError(f"{where}: 'label' must hold classes, as whole numbers or as names.")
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
    if len(rates) > 1 or rates[0] <= 0:
        raise EcgjaxError(f"{where}: 'fs' must be one positive rate in Hz, for all the rows.")
    return float(rates[0])
