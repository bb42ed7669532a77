"""Works out from the first lines of a text file where its samples are and what they mean."""

import collections
import dataclasses
import itertools
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ecgjax.errors import EcgjaxError
from ecgjax.records.channel import MAX_CHANNELS, check_channel_count
from ecgjax.records.formats.devices import DEVICES
from ecgjax.records.formats.text import cells, headings
from ecgjax.records.formats.text.preamble import Column, Preamble
from ecgjax.records.formats.text.times import seconds_per
from ecgjax.records.leads import is_ecg_name

_LINES, _SAMPLE_ROWS = 4000, 1000
_TIME_NAME = re.compile(
    r"time|zeit|temps|t[ie]+mpo|tijd|czas|время|时间|時間|elapsed|^(t|ts|tid|date|datum)$", re.I
)
_COUNTER_NAME = re.compile(r"(sample|row|frame|seq)?[ _]?(#|n|no\.?|nr\.?|number|index|idx)", re.I)
_COUNTS = re.compile(r"sample|count|seq|index|frame|packet|row|\bid\b", re.I)


@dataclasses.dataclass(frozen=True)
class Layout:
    """Samples start at line `start`, counting from 0."""

    separator: str
    start: int
    signals: tuple[Column, ...]
    time: Column | None
    preamble: Preamble


def _is_value(cell: str) -> bool:
    return cells.is_number(cell) or cells.is_clock(cell)


def _separator(lines: Sequence[str]) -> str:
    """The separator that cuts typical `lines` of samples into values."""
    if all(re.fullmatch(r"\s*[-+\u2212]?[\d.]+(,\d+([eE][-+]?\d+)?)?\s*|\D*", x) for x in lines):
        # "-66,502" may be two columns, but no column of whole numbers has "-0" or "050".
        text, plain = "\n".join(lines), sum("," not in line for line in lines)
        if re.search(r"(?m)^-0,|,0\d", text) or plain > 0.1 * len(lines):
            return cells.ONE_COLUMN
    for separator in ("\t", ";", "|", ",", cells.WHITESPACE):
        rows = [cells.split(line, separator) for line in lines[-100:]]
        split_up = [row for row in rows if len(row) > 1 and any(map(_is_value, row))]
        # In "0,004 0,12" the commas are decimal marks.
        spaced = separator == "," and all(re.search(r",\d+ +-?\d+,", line) for line in lines[-9:-2])
        if len(split_up) > len(rows) / 2 and not (spaced and len(lines) > 2):
            return separator
    return cells.ONE_COLUMN


def _rises(values: np.ndarray) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    return bool(len(steps) > 1 and (steps >= 0).all() and (steps > 0).mean() > 0.4)


def _role(column: Column, values: np.ndarray) -> str:
    """Whether a column is a "signal", a "time", a "counter", or "ticks" that may be either."""
    if column.is_clock or _TIME_NAME.search(column.name) or seconds_per(column.unit):
        return "time"
    if is_ecg_name(column.name) or not (_rises(values) or _COUNTER_NAME.fullmatch(column.name)):
        return "signal"
    steps = np.diff(values[np.isfinite(values)])
    if _rises(values) and (steps != np.rint(steps)).any():
        return "time"
    counts = _COUNTS.search(column.name) or not _rises(values) or np.median(steps) == 1
    return "counter" if counts else "ticks"


def _columns(
    rows: Sequence[list[str]], stated: Sequence[Column]
) -> tuple[tuple[Column, ...], Column | None]:
    """The signal columns, and the best column of times."""
    signals: list[Column] = []
    times = []
    for position, column in enumerate(stated):
        filled = [row[position] for row in rows if position < len(row) and row[position]]
        sample = filled[: _SAMPLE_ROWS // 2] + filled[_SAMPLE_ROWS // 2 :][-_SAMPLE_ROWS // 2 :]
        numbers = [cell for cell in sample if cells.is_number(cell)]
        clock = sum(map(cells.is_clock, set(sample) - set(numbers))) > len(set(sample)) / 3
        if not (clock or len(numbers) > len(sample) / 2 or is_ecg_name(column.name)):
            continue  # Words.
        decimal, sparse = cells.decimal_mark(numbers), len(filled) <= len(rows) / 2
        column = dataclasses.replace(
            column, position=position, decimal=decimal, is_clock=clock, is_sparse=sparse
        )
        values = cells.numbers(numbers[1:], decimal)  # A log may start in the middle of a number.
        role = "signal" if len(stated) == 1 and not clock else _role(column, values)
        if role == "signal" and (not sparse or is_ecg_name(column.name)):
            named = column.name and not cells.is_number(column.name)
            signals.append(
                column if named else dataclasses.replace(column, name=f"#{len(signals)}")
            )
        is_epoch = role == "signal" and len(stated) > 1 and len(values) and (values > 1e9).all()
        if role in ("time", "ticks") or is_epoch:
            # A sensor's own clock is steadier than that of the phone that logs it.
            rank = role != "time", -len(set(sample)), clock, not seconds_per(column.unit), position
            times.append((rank, dataclasses.replace(column, role=role)))
    return tuple(signals), min(times)[1] if times else None


def _first_sample(lines: Sequence[str], separator: str, typical: Sequence[list[str]]) -> int:
    """The first line that opens a run of rows with values where typical rows have them."""
    counts = collections.Counter(i for row in typical for i, c in enumerate(row) if _is_value(c))
    valued = [i for i, count in counts.items() if count > 0.8 * len(typical)] or list(counts)
    whole = all(cell.lstrip("-").isdigit() for row in typical for cell in row)
    start, run = len(lines), 0
    for at, line in enumerate(lines):
        if cells.is_comment(line):
            continue
        row = cells.split(line, separator)
        present = [row[i] for i in valued if i < len(row)]
        values = sum((_is_value(cell) or not cell) for cell in present)
        fits = values > len(valued) / 2 and (run or re.search(r"(?i)\d|nan|\"\"", line))
        # pandas heads unnamed columns 0, 1, 2, ...
        numbered = [cell for cell in row if cell] == list(map(str, range(sum(map(bool, row)))))
        if not fits or row[0].endswith("=") or (not run and numbered and (not row[0] or not whole)):
            start, run = len(lines), 0
        elif (run := run + 1) == 1:
            start = at
        elif run > 3:
            break
    return start


def _is_no_sample(rows: Sequence[list[str]], following: int) -> bool:
    """Whether the first of `rows` holds zeros, or counts the `following` ones."""
    if len(rows) < 10 or not all(re.fullmatch(r"(\d+([.,]0+)?|.*:.*)?", c) for c in rows[0]):
        return False
    columns = itertools.islice(itertools.zip_longest(*rows, fillvalue=""), MAX_CHANNELS)
    numeric = (cells.numbers(c, cells.decimal_mark(c[:99])) for c in columns if c[0] and c[1])
    filled = [c for c in numeric if np.isfinite(c[:2]).all()]
    firsts = {c[0] for c in filled}
    if firsts != {0}:
        far = (c[0] > 99 + 4 * np.nanmax(c[1:]) - 3 * np.nanmin(c[1:]) for c in filled)
        return firsts == {following} or any(far)
    if rising := [c[1:200] for c in filled if _rises(c[1:200])]:  # Time or count says if it fits.
        return any(not 0 < c[0] < 2 * np.diff(c[np.isfinite(c)]).max() for c in rising)
    is_outside = any(np.nanmin(c[1:]) > 0 or np.nanmax(c[1:]) < 0 for c in filled)
    return is_outside or sum(c[1] != 0 for c in filled) > 1


def detect_layout(path: Path, batch: Sequence[str]) -> Layout:
    places = [i for i, x in enumerate(batch) if not (cells.is_blank(x) or cells.is_lead_off(x))]
    lines = [batch[at] for at in places[:_LINES]]
    body = [line for line in lines if not cells.is_comment(line)]
    body = body[len(body) // 2 :][-_SAMPLE_ROWS:]
    separator = _separator(body)
    typical = [cells.split(line, separator) for line in body[-50:]]
    check_channel_count(path, max(map(len, typical), default=0))
    start = _first_sample(lines, separator, typical)
    rows = [cells.split(line, separator) for line in lines[start:]]
    above = lines[:start]
    if start and _is_no_sample(rows, len(places) - start - 1):
        start, rows = start + 1, rows[1:]
    used = collections.Counter(max(i + 1 for i, c in enumerate(r) if c) for r in rows if any(r))
    width = max((n for n, count in used.items() if count > len(rows) / 10), default=1)
    check_channel_count(path, width)
    stated = filter(None, (device(lines[:start], separator, width) for device in DEVICES))
    preamble = next(stated, None) or headings.preamble(above, separator, width)
    signals, time = _columns(rows, preamble.columns or [Column()] * width)
    if not rows or all(column.role for column in signals):
        raise EcgjaxError(
            f"{path} has no column of samples. Export one sample to a line, one lead to a column."
        )
    return Layout(separator, places[start - 1] + 1 if start else 0, signals, time, preamble)
