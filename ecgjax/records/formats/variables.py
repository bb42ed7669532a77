"""Finds the signals, their names and their rate among the named arrays of MATLAB, .npz or HDF5."""

import dataclasses
import functools
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ecgjax.errors import EcgjaxError
from ecgjax.records.channel import Channel, check_channel_count, from_samples, with_gaps
from ecgjax.records.formats.devices import biopac, labchart
from ecgjax.records.formats.text.times import Timeline, seconds_per

MAX_ARRAY_BYTES = 2**31  # These files are read whole.
MAX_VARIABLES = 4096
_RATE = r"fs|sf|sr|(s|samp(le|ling)?_?)(rate|freq(uency)?)"
_TIME = r"(?:t|ts|tm|times?|timestamps?)(?:_(\w+))?"
_LEADS = r"leads?|labels|channels|(header|heasig)\.desc|(lead|ch|channel|sig)_?(names?|labels?)"


def _named(variables: Mapping[str, np.ndarray], pattern: str, kinds: str) -> dict[str, np.ndarray]:
    """Those of `kinds` of dtype whose name, or a part of it between dots, is `pattern`."""
    return {
        name: array.ravel()
        for name, array in variables.items()
        if array.dtype.kind in kinds and re.search(rf"(?i)(^|\.)({pattern})(\.\d+)?$", name)
    }


def _texts(variables: Mapping[str, np.ndarray], pattern: str, count: int) -> list[str]:
    """One for each of `count` signals, or blanks."""
    arrays = _named(variables, pattern, "US").values()
    found = [text for array in arrays for text in array[: count + 1].tolist()]
    texts = [(t.decode("latin-1") if isinstance(t, bytes) else t).strip()[:80] for t in found]
    return texts if len(texts) == count else [""] * count


def _stated_rate(variables: Mapping[str, np.ndarray]) -> float | None:
    """None if several disagree, as when signals have rates of their own."""
    found = _named(variables, rf"(ecg_?)?({_RATE})(_?ecg|_?hz)?|(header|heasig)\.freq", "iuf")
    rates = {float(x[0]) for x in found.values() if x.size and (x == x[0]).all()}
    return rates.pop() if len(rates) == 1 else biopac.exported_rate(variables)


def _timed(channel: Channel, times: Mapping[str, np.ndarray]) -> Channel:
    """With the rate and gaps that a vector of times of its own length shows."""
    for name, values in times.items():
        if len(values) == channel.length:
            unit = name.rpartition("_")[2]
            timeline = Timeline(unit if seconds_per(unit) else "", is_clock=False)
            timeline.add(values.astype(float))
            if rate := timeline.rate():
                return with_gaps(dataclasses.replace(channel, fs=rate), timeline.gaps())
    return channel


def as_columns(array: np.ndarray) -> np.ndarray:
    """[samples, channels]: the longer axis is time."""
    table = np.atleast_2d(np.squeeze(array))
    return table.T if table.shape[0] < table.shape[1] else table


def _signals(path: Path, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The long tables of numbers. Lists of beats and of settings are far shorter."""
    tables = {k: as_columns(v) for k, v in arrays.items() if v.dtype.kind in "iuf" and v.size > 1}
    largest = max(tables.values(), key=np.size, default=None)
    if largest is None or largest.ndim > 2:
        raise EcgjaxError(
            f"{path} holds no recording. Save an array of real numbers shaped [samples] or "
            "[samples, leads], not a table object or a set of examples."
        )
    return {k: v for k, v in tables.items() if v.ndim == 2 and len(v) > len(largest) / 20}


def _calibrated(
    column: np.ndarray, settings: Mapping[str, np.ndarray], position: int, count: int
) -> np.ndarray:
    """ecg-kit keeps a WFDB header as a struct, whose gain applies if the samples are counts."""

    def field(name: str, default: float) -> float:
        values = next(iter(_named(settings, rf"(header|heasig)\.{name}", "iuf").values()), ())
        return float(values[position % len(values)]) if len(values) in (1, count) else default

    gain, zero = field("gain", 1.0) or 1.0, field("baseline", field("adczero", 0.0))
    if (gain, zero) == (1.0, 0.0) or np.nan_to_num(column % 1).any():
        return column
    return (column.astype(np.float32) - zero) / gain


def variable_channels(
    path: Path,
    variables: Mapping[str, np.ndarray],
    settings: Mapping[str, np.ndarray] | None = None,
) -> list[Channel]:
    """`settings` has the rate, names and units, where they are not among the `variables`."""
    settings = variables if settings is None else settings
    if exported := labchart.exported_channels(path, variables):
        return exported
    times = _named(variables, _TIME, "iuf")
    tables = _signals(path, {k: v for k, v in variables.items() if k not in times})
    check_channel_count(path, count := sum(table.shape[1] for table in tables.values()))
    columns = [
        (name if table.shape[1] == 1 else f"{name}[{i}]", column)
        for name, table in tables.items()
        for i, column in enumerate(table.T)
    ]
    units = _texts(settings, "units?", count)
    units = units if any(units) else _texts(settings, "units?", 1) * count
    fs = _stated_rate(settings)
    leads = _texts(settings, _LEADS, count)
    channels = [
        from_samples(
            leads[i] or name,
            units[i],
            fs,
            _calibrated(_without_blanks(name, column), settings, i, count),
        )
        for i, (name, column) in enumerate(columns)
    ]
    return channels if fs else list(map(functools.partial(_timed, times=times), channels))


def _without_blanks(name: str, column: np.ndarray) -> np.ndarray:
    """PhysioBank's `val` keeps WFDB's code for "no sample"."""
    if re.fullmatch(r"val(\[\d+])?", name) and (blank := column == -(2**15)).any():
        return np.where(blank, np.float32("nan"), column)
    return column
