"""Guesses names, units and a rate from the lines above the samples of an unknown device."""

import re
from collections.abc import Sequence

from ecgjax.records.channel import millivolts_per
from ecgjax.records.encoding import real
from ecgjax.records.formats.text import cells
from ecgjax.records.formats.text.preamble import Column, Preamble
from ecgjax.records.formats.text.times import seconds_per
from ecgjax.records.leads import is_ecg_name, signal_word

_PERSONAL = re.compile(r"\b(names?|nom|nombre|nome|naam|patient|subject|dob)\b|birth|geburt", re.I)
_NO_HEADING = re.compile(r"[_\W]*|\w+=.*")  # A rule, or a setting.
_RATE_KEY = r"sampl\w*[ _]?(?:rate|freq\w*)|abtast\w*|messrate|échantillonnage|muestreo|\bfs\b"
_RATE = r"(\d{1,3}(?:[,. \xa0]\d{3})?(?:[.,]\d+)?|\d+(?:[.,]\d+)?)(?!\d)"
_HERTZ = r"\s*(k?)(?:hz|her[tc]z|hercios|гц|герц|赫兹|赫茲|ヘルツ|헤르츠)"
_NOT_A_RATE = re.compile(r"filt|pass|notch|mains|band|cut|line|netz", re.I)
_UNIT_KEY = re.compile(r"unit[séeà]?|unidade?|einheit|eenheid|enhe[td]|единиц\w*|单位|単位", re.I)


def stated_rate(lines: Sequence[str]) -> float | None:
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


def stated_unit(lines: Sequence[str]) -> str:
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


def lone_heading(above: Sequence[str]) -> tuple[str, str]:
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
        return [lone_heading(above)]
    rows = []
    for line in above[-4:]:
        line = re.sub(r"^\s*(#+|%|//)(?![,;\t])", "", line)
        if separator == cells.WHITESPACE:
            line = re.sub(r"(?i)\s+(?=[([])|(?<=lead)\s+|(?<=elapsed)\s+", "_", line.strip())
        row = cells.split(line[:100_000], separator)
        while len(row) > width and not row[-1]:
            row.pop()
        about_a_person = row and _PERSONAL.search(row[0]) and not any(map(is_ecg_name, row))
        is_setting = stated_rate([line]) or stated_unit([line]) or _NO_HEADING.fullmatch(line)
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


def preamble(above: Sequence[str], separator: str, width: int) -> Preamble:
    # Rows may leave out trailing cells that the heading names, or end in a separator.
    widths = [width, *(len(cells.split(line, separator)) for line in above[-1:])]
    options = [_headings(above, separator, w) for w in widths if width <= w < width + 9]
    named = next((each for each in options if any(name for name, _ in each)), options[0])
    unit = stated_unit(above)
    columns = [Column(name, own or unit) for name, own in named]
    return Preamble(columns, stated_rate(above), is_firm=False)
