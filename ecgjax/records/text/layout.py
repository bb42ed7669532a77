"""Works out from the first lines of a text file where its samples are and what they mean."""

import collections
import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ecgjax.errors import EcgjaxError
from ecgjax.records.channel import check_channel_count, millivolts_per
from ecgjax.records.encoding import real
from ecgjax.records.leads import is_ecg_name, signal_word
from ecgjax.records.text import cells
from ecgjax.records.text.times import seconds_per

_SAMPLE_ROWS = 1000
_TIME_NAME = re.compile(
    r"time|zeit|temps|t[ie]+mpo|tijd|czas|время|时间|時間|elapsed|^(t|ts|tid|date|datum)$", re.I
)
_COUNTER_NAME = re.compile(r"(sample|row|frame|seq)?[ _]?(#|n|no\.?|nr\.?|number|index|idx)", re.I)
_PERSONAL = re.compile(r"\b(names?|nom|nombre|nome|naam|patient|subject|dob)\b|birth|geburt", re.I)
_RATE_KEY = r"sampl\w*[ _]?(?:rate|freq\w*)|abtast\w*|messrate|échantillonnage|muestreo|\bfs\b"
_RATE = r"(\d{1,3}(?:[,. \xa0]\d{3})?(?:[.,]\d+)?|\d+(?:[.,]\d+)?)(?!\d)"
_HERTZ = r"\s*(k?)(?:hz|her[tc]z|hercios|гц|герц|赫兹|赫茲|ヘルツ|헤르츠)"
_NOT_A_RATE = re.compile(r"filt|pass|notch|mains|band|cut|line|netz", re.I)
_UNIT_KEY = re.compile(r"unit[séeà]?|unidade?|einheit|eenheid|enhe[td]|единиц\w*|单位|単位", re.I)


@dataclasses.dataclass(frozen=True)
class Column:
    position: int
    name: str
    unit: str
    decimal: str
    is_clock: bool = False


@dataclasses.dataclass(frozen=True)
class Layout:
    """Samples start at line `start`, counting from 0. `fs` is a rate stated above them."""

    separator: str
    start: int
    signals: tuple[Column, ...]
    time: Column | None
    fs: float | None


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


def _stated_rate(lines: Sequence[str]) -> float | None:
    """A rate in the lines above the samples, under a known key or as the only value in hertz."""
    lines = [line for line in lines if len(line) < 1000 and not _NOT_A_RATE.search(line)]
    keyed = rf"(?:{_RATE_KEY})(?:\W*hz)?\W*{_RATE}(?:{_HERTZ}|\W*$|\W*sps|\W*samples)"
    for pattern in (keyed, rf"^[^\d,;:\t]+[,;:\t]\W*{_RATE}{_HERTZ}\W*$"):
        rates = set()
        for found in filter(None, (re.search(pattern, line, re.I) for line in lines)):
            whole = not found[2] and re.fullmatch(r"\d\d?\D\d{3}", found[1])  # "1,000 Hz"
            digits = re.sub(r"\D" if whole else r"\s|[.,](?=.*[.,])", "", found[1])
            rates.add(real(digits) * (1000 if found[2] else 1))
        if len(rates) == 1 and (pattern is keyed or rates.isdisjoint({50, 60})):
            return rates.pop()
    return None


def _stated_unit(lines: Sequence[str]) -> str:
    """A voltage on a line of its own, such as 'Unit,µV': that of every column without one."""
    for line in lines:
        key, unit, *rest = *re.findall(r"\w+", line[:1000]), "", ""
        if _UNIT_KEY.fullmatch(key) and millivolts_per(unit) and not any(map(_is_unit, rest)):
            return unit
    return ""


def _name_and_unit(heading: str) -> tuple[str, str]:
    """Takes 'ecg [uV]', 'ECG (mV)', 'time_ms' and 'II/mV' apart."""
    if found := re.fullmatch(r"(.*?)\s*[([](?:in )?([^([]*)[)\]]", heading):
        if not is_ecg_name(found[2]) or millivolts_per(found[2]):
            return found[1], found[2]
        return heading, ""
    found = re.fullmatch(r"(.+?)(?: in |[ _/]+)(\w+)", heading)
    if found and found[2] not in "vV" and (millivolts_per(found[2]) or seconds_per(found[2])):
        return found[1], found[2]
    return heading, heading if heading != "V" and _is_unit(heading) else ""


def _is_unit(cell: str) -> bool:
    unit = cell.strip("()[]")
    return bool(millivolts_per(unit) or seconds_per(unit) or "mm:ss" in unit or "m:ss" in unit)


def _lone_heading(above: Sequence[str]) -> tuple[str, str]:
    """Name and unit of a file's only column, from a heading or lines such as 'Unit,µV'."""
    name = unit = ""
    for line in above:
        value = re.split(r"[,;:=\t]", line.strip(" #%,;\t"))[-1].strip(" '\"")
        if len(value) < 80 and not _PERSONAL.search(line):
            label, stated = _name_and_unit(value)
            name = signal_word(label) or name
            unit = stated if millivolts_per(stated) else unit
    return name, unit


def _headings(above: Sequence[str], separator: str, width: int) -> list[tuple[str, str]]:
    """Name and unit of each column, from a row of names and perhaps one of units below it."""
    if width == 1:
        return [_lone_heading(above)]
    # Where settings run down to the samples, a pair such as "Lead,Lead I" is one of them.
    pairs_are_settings = _stated_unit(above[-1:]) and _stated_rate(above)
    rows = []
    for line in above[-4:]:
        line = re.sub(r"^\s*(#+|%|//)(?![,;\t])", "", line)
        if separator == cells.WHITESPACE:
            line = re.sub(r"(?i)\s+(?=[([])|(?<=lead)\s+|(?<=elapsed)\s+", "_", line.strip())
        row = cells.split(line[:100_000], separator)
        while len(row) > width and not row[-1]:
            row.pop()
        about_a_person = row and _PERSONAL.search(row[0]) and not any(map(is_ecg_name, row))
        is_setting = _stated_rate([line]) or _stated_unit([line]) or re.fullmatch(r"[-=_\W]*", line)
        if pairs_are_settings and (not any(row[2:]) or is_ecg_name(row[0])):
            continue
        if len(row) == width and not about_a_person and not is_setting:
            rows.append([cell[:80].replace("_(", " (").replace("_[", " [") for cell in row])
    if not rows:
        return [("", "")] * width
    if len(rows) > 1 and any(cell != "V" and _is_unit(cell) for cell in rows[-1]):
        names, units = rows[-2:]
        if not any(map(is_ecg_name, rows[-1])) and all(names[1:]):
            pairs = zip(map(_name_and_unit, names), units, strict=True)
            return [(name, unit.strip("()[]-") or own) for (name, own), unit in pairs]
    return [_name_and_unit(cell) for cell in rows[-1]]


def _role(column: Column, sample: Sequence[str]) -> str:
    """Whether a column is a "signal", a "time" or a "counter" of rows."""
    if column.is_clock or _TIME_NAME.search(column.name) or seconds_per(column.unit):
        return "time"
    values = np.array([cells.number(c, column.decimal) for c in sample if cells.is_number(c)])
    steps = np.diff(values[np.isfinite(values)])
    rising = len(steps) > 1 and (steps >= 0).all() and (steps > 0).mean() > 0.4
    if is_ecg_name(column.name) or not (rising or _COUNTER_NAME.fullmatch(column.name)):
        return "signal"
    return "counter" if not rising or (steps == np.rint(steps)).all() else "time"


def _columns(
    rows: Sequence[list[str]], headings: Sequence[tuple[str, str]]
) -> tuple[tuple[Column, ...], Column | None]:
    """The signal columns, and the best column of times."""
    signals: list[Column] = []
    times = []
    for position, (name, unit) in enumerate(headings):
        sample = [row[position] for row in rows if position < len(row) and row[position]]
        numbers = [cell for cell in sample if cells.is_number(cell)]
        clock = len(numbers) < len(sample) / 2 < sum(map(cells.is_clock, sample))
        if not (clock or len(numbers) > len(rows) / 2 or is_ecg_name(name)):
            continue  # Words, or a value now and then.
        column = Column(position, name, unit, cells.decimal_mark(numbers), clock)
        try:
            role = "signal" if len(headings) == 1 and not clock else _role(column, sample)
        except ValueError:
            role = "signal"  # Reading the samples will name the line.
        if role == "signal":
            named = name and not cells.is_number(name)
            signals.append(dataclasses.replace(column, name=name if named else f"#{len(signals)}"))
        elif role == "time" and len(set(sample)) > 1:
            # A sensor's own clock is steadier than that of the phone that logs it.
            times.append(((-len(set(sample)), clock, not seconds_per(unit), position), column))
    return tuple(signals), min(times)[1] if times else None


def _first_sample(lines: Sequence[str], separator: str, typical: Sequence[list[str]]) -> int:
    """The first line that opens a run of rows with values where typical rows have them."""
    counts = collections.Counter(i for row in typical for i, c in enumerate(row) if _is_value(c))
    valued = [i for i, count in counts.items() if count > 0.8 * len(typical)] or list(counts)
    whole = all(cell.lstrip("-").isdigit() for row in typical for cell in row)
    start, run = len(lines), 0
    for at, line in enumerate(lines):
        if cells.is_blank(line) or cells.is_comment(line):
            continue
        row = cells.split(line, separator)
        present = [row[i] for i in valued if i < len(row)]
        values = sum((_is_value(cell) or not cell) for cell in present)
        fits = values > len(valued) / 2 and (run or re.search(r"(?i)\d|nan|\"\"", line))
        # pandas heads unnamed columns 0, 1, 2, ...
        numbered = [cell for cell in row if cell] == list(map(str, range(sum(map(bool, row)))))
        if not fits or (not run and numbered and (not row[0] or not whole)):
            start, run = len(lines), 0
        elif (run := run + 1) == 1:
            start = at
        elif run > 3:
            break
    return start


def detect_layout(path: Path, lines: Sequence[str]) -> Layout:
    body = [line for line in lines if not cells.is_blank(line) and not cells.is_comment(line)]
    body = body[len(body) // 2 :][-_SAMPLE_ROWS:]
    separator = _separator(body)
    typical = [cells.split(line, separator) for line in body[-50:]]
    check_channel_count(path, max(map(len, typical), default=0))
    start = _first_sample(lines, separator, typical)
    above = [line for line in lines[:start] if not cells.is_blank(line)]
    rows = [cells.split(x, separator) for x in lines[start:] if not cells.is_blank(x)]
    signals: tuple[Column, ...] = ()
    time = None
    if rows:
        rows = rows[: _SAMPLE_ROWS // 2] + rows[_SAMPLE_ROWS // 2 :][-_SAMPLE_ROWS // 2 :]
        used = collections.Counter(max(i + 1 for i, c in enumerate(r) if c) for r in rows if any(r))
        least = max((n for n, count in used.items() if count > len(rows) / 10), default=1)
        # Rows may leave out trailing cells that the heading names, or end in a separator.
        widths = [least, *(len(cells.split(line, separator)) for line in above[-1:])]
        options = [_headings(above, separator, w) for w in widths if least <= w < least + 9]
        headings = next((h for h in options if any(name for name, _ in h)), options[0])
        signals, time = _columns(rows, headings)
    if not signals:
        raise EcgjaxError(
            f"{path} has no column of samples. Export one sample to a line, one lead to a column."
        )
    unit = _stated_unit(above)
    signals = tuple(dataclasses.replace(column, unit=column.unit or unit) for column in signals)
    return Layout(separator, start, signals, time, _stated_rate(above))
