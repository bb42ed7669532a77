"""Splits lines of text into cells, and cells into numbers, however they are spelled."""

import contextlib
import csv
import math
import re
from collections.abc import Sequence

import numpy as np

WHITESPACE = " "
ONE_COLUMN = "\x1f"  # A separator that no file holds.
LEAD_OFF = "!"  # What the AD8232 board's sketch prints in place of a sample.
_MISSING = frozenset([LEAD_OFF, "", "-", "--", "?", "na", "n/a", "nan", "null", "none", r"\n"])
_CLOCK = re.compile(r"(?<![\d:+-])(?:(\d{1,4}):)?(\d{1,5}):(\d\d(?:[.,]\d+)?)(?!\d)")
_COMMENT = re.compile(r'(?i)[\s"]*(#|%|//|(total|summe?|gesamt|mean|average)\b)')
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]{3,7}[!?])")
_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}")
_CLEANING = str.maketrans("\u2212\u2013", "--", " \xa0\u202f'\u2019\"")


def split(line: str, separator: str) -> list[str]:
    if separator == WHITESPACE:
        cells = re.findall(r"'[^']*'|\"[^\"]*\"|\[[^]]*]|\S+", line)
    elif '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    return [cell.strip().strip("'\"").strip() for cell in cells]


def is_blank(line: str) -> bool:
    """An empty row, as an editor or a spreadsheet leaves it. A lone "" is a missing sample."""
    return not line.strip(' \t,;|"\xa0\x1a\0\ufeff') and line != '""'


def is_comment(line: str) -> bool:
    """A remark, or the row of totals that a spreadsheet puts under a table."""
    return bool(_COMMENT.match(line)) and not _SPREADSHEET_ERROR.match(line)


def is_lead_off(line: str) -> bool:
    return LEAD_OFF in line and line.strip(' \t,;"') == LEAD_OFF


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING or bool(_SPREADSHEET_ERROR.fullmatch(cell))


def number(cell: str, decimal: str) -> float:
    """The value of a cell, NaN if it is marked missing. Raises ValueError for anything else."""
    if cell.isdecimal():
        return float(cell)
    if is_missing(cell):
        return math.nan
    text, grouping = cell.translate(_CLEANING), "," if decimal == "." else "."
    if grouping in text:
        text = re.sub(rf"(?<=\d)[{grouping}](?=\d{{3}}(?!\d))", "", text)
        if grouping in text:
            raise ValueError(cell)
    if re.search(r"\d (?!\d{3}(?!\d))\d", cell):
        raise ValueError(cell)  # Two numbers, not one in groups of three.
    return float(text.replace(",", "."))


def numbers(column: Sequence[str], decimal: str) -> np.ndarray:
    """The values of cells, with NaN for each that is no finite number."""
    values = np.full(len(column), np.nan)
    for at, cell in enumerate(column):
        with contextlib.suppress(ValueError):
            values[at] = number(cell, decimal)
    return np.where(np.isfinite(values), values, np.nan)


def is_number(cell: str) -> bool:
    for decimal in ".,":
        try:
            number(cell, decimal)
        except ValueError:
            continue
        return bool(cell)
    return False


def clock_seconds(cell: str) -> float:
    """The seconds in '0:00.003' or in the time of day of a timestamp; its date is not needed."""
    found = _CLOCK.search(cell)
    if not found:
        raise ValueError(cell)
    return int(found[1] or 0) * 3600 + int(found[2]) * 60 + float(found[3].replace(",", "."))


def is_clock(cell: str) -> bool:
    rest = _DATE.sub("", _CLOCK.sub("", cell, count=1), count=1)
    return bool(_CLOCK.search(cell) and re.fullmatch(r"(?i)[][ tzapmuc]*([-+][\d:]+)?", rest))


def decimal_mark(cells: Sequence[str]) -> str:
    """Which of '.' and ',' is the decimal mark in a column."""
    for mark, other in (".,", ",."):
        marked = [cell.lstrip("+-\u2212") for cell in cells if mark in cell]
        if any(other in cell.partition(mark)[2] or cell.count(mark) > 1 for cell in marked):
            return other
    for mark, other in (".,", ",."):
        marked = [cell.lstrip("+-\u2212") for cell in cells if mark in cell]
        # Among 995 and 998, "1,024" is a whole number; it would hardly be 1.024.
        grouped = all(re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", cell) for cell in marked)
        if marked:
            return other if grouped and len(marked) < 0.9 * len(cells) else mark
    return "."
