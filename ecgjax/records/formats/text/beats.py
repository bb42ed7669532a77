"""Reads beats and their labels from text: a corrected `.beats.csv`, or what rdann prints."""

import dataclasses
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ecgjax.errors import EcgjaxError
from ecgjax.records.formats.text import cells
from ecgjax.records.symbols import SYMBOL_OF_CODE, UNCLASSIFIED

_COLUMNS = {
    "sample": r"sample(s|no|nr|number|index)?|r?peaks?",
    "time": r"(elapsed)?time(in)?(s|sec|seconds|ms)?|seconds|t",
    "label": r"label|type|symbol|class|annotation",
    "note": r"aux(note)?",
}
_LINES_ABOVE = 50
_SYMBOLS = frozenset(SYMBOL_OF_CODE.values())
_WORDS = {"normal": "N", "fusion": "F", "unknown": "Q", "paced": "/"}
_WORDS |= dict.fromkeys(["pvc", "vpc", "veb", "ves"], "V")
_WORDS |= dict.fromkeys(["pac", "apc", "sveb", "sves"], "S")
_RDANN = re.compile(r"(?m)^\s*(\[\d[^]\n]*]|[\d:]+:[\d.]+)\s+\d+\s+[^\d\s]\S*(\s+-?\d+){3}(\s|$)")


class Row(NamedTuple):
    """`sample` or `seconds` may be NaN. `rounding` is half the last digit of the time, in s."""

    line: int
    sample: float
    seconds: float
    rounding: float
    symbol: str
    note: str


@dataclasses.dataclass(frozen=True)
class Heading:
    """Without a `separator`, the cells of a row are told apart by their form."""

    line: int = 0
    separator: str = ""
    positions: dict[str, int] = dataclasses.field(default_factory=dict)
    seconds_per_unit: float = 1.0
    classes: tuple[str, ...] = ()  # Of the model, if ecgjax wrote the table.


def is_rdann_text(text: str) -> bool:
    return bool(_RDANN.search(text))


def find_heading(lines: Sequence[str]) -> Heading:
    """The line that names the most columns, with the separator that shows them."""
    best = Heading()
    for at, line in enumerate(lines[:_LINES_ABOVE], 1):
        for separator in "\t;,| ":
            names = cells.split(line[:4096], separator)
            keys = [re.sub(r"[\W_]+", "", name.casefold()) for name in names]
            positions = {
                role: i
                for role, pattern in _COLUMNS.items()
                for i, key in reversed(list(enumerate(keys)))
                if re.fullmatch(pattern, key)
            }
            if positions.keys() & {"sample", "time"} and len(positions) > len(best.positions):
                time = keys[positions["time"]] if "time" in positions else ""
                classes = tuple(name[2:] for name in names if name.lower().startswith("p_"))
                best = Heading(
                    at,
                    separator if len(names) > 1 else cells.ONE_COLUMN,
                    positions,
                    1e-3 if time.endswith("ms") else 1.0,
                    classes or (tuple("NSVFQ") if time == "times" else ()),
                )
    return dataclasses.replace(best, separator="") if best.separator == " " else best


def _by_form(line: str) -> dict[str, str]:
    """The cells of 'TIME SAMPLE LABEL SUB CHAN NUM NOTE', any of which may be absent."""
    line = re.sub(r"^\W*\[\d\d?:[^]]*]", "", line)  # The time of day says nothing of the sample.
    separator = next((mark for mark in ";," if re.search(rf"{mark}\s*\"?([^\d\s]|$)", line)), " ")
    spaced = separator == " " or re.search(r"\d\s+[^\d\s]", line)
    words = line.split() if spaced else list(filter(None, cells.split(line, separator)))
    count = next((i for i, w in enumerate(words) if not re.match(r"-?[.,]?\d", w)), len(words))
    found = {"label": "".join(words[count : count + 1])}
    if all(word.lstrip("-").isdigit() for word in words[count + 1 : count + 4]):
        found["note"] = " ".join(words[count + 4 :])
    if count == 3 and not any(word.isdigit() for word in words[:3]):
        return found | {"time": words[0]}  # Seconds, minutes and hours, from `rdann -x`.
    whole = [word for word in words[:count] if re.fullmatch(r"\d+|\d{1,3}([.,]\d{3}){2,}", word)]
    numbers = sorted(words[:count], key=lambda w: (w in whole, ":" not in w, _time(w)[0]))
    if count > 2:
        raise ValueError(line)
    if count == 2 or whole:
        found["sample"] = numbers.pop()
    return found | {"time": "".join(numbers)}


def _cells(line: str, heading: Heading) -> dict[str, str]:
    if not heading.separator:
        return _by_form(line)
    row = cells.split(line, heading.separator)
    found = {role: row[i] for role, i in heading.positions.items() if i < len(row)}
    if found.get("label") == "" and '""""' in line:
        found["label"] = '"'  # WFDB's symbol for a comment.
    return found


def _groups_thousands(lines: Sequence[str], heading: Heading) -> bool:
    """Whether '1.000' is sample 1000. It is not if every sample has been given three decimals."""
    if not heading.separator:
        return True
    samples = (_cells(line, heading).get("sample", "") for line in lines[heading.line :])
    return any(re.search(r"\d$", cell) and not re.search(r"[.,]000$", cell) for cell in samples)


def _sample(cell: str, grouped: bool) -> float:
    if grouped and re.fullmatch(r"[1-9]\d{0,2}([.,]\d{3})+", cell):
        return float(re.sub(r"\D", "", cell))
    return cells.number(cell, _decimal_mark(cell))


def _decimal_mark(cell: str) -> str:
    """Each cell has its own: a row that was typed in may differ from those that were written."""
    return "," if cell.rfind(",") > cell.rfind(".") else "."


def _time(cell: str) -> tuple[float, float]:
    """The value, and half of its last digit."""
    cell = re.sub(r"(?<=\d) ?(s|sec|ms)$", "", cell)
    if cell.startswith("["):
        return math.nan, 0.0
    decimals = re.search(r"[.,](\d{1,15})\d*$", cell)
    value = cells.clock_seconds(cell) if ":" in cell else cells.number(cell, _decimal_mark(cell))
    return value, 0.5 * 10.0 ** -len(decimals[1] if decimals else "")


def _symbol(label: str, classes: Sequence[str]) -> str | None:
    """In our own table 'n' is a hasty 'N'; elsewhere it is WFDB's escape beat."""
    if label not in classes:
        label = next((name for name in classes if name.casefold() == label.casefold()), label)
    if label in _SYMBOLS or re.fullmatch(r"\[\d\d]", label):
        return label
    if not label or set(label.split("|")) <= set(classes):
        return UNCLASSIFIED
    return label.upper() if label.upper() in _SYMBOLS else _WORDS.get(label.casefold())


def read_rows(path: Path, lines: Sequence[str], heading: Heading) -> Iterator[Row]:
    """The rows that place an annotation. Titles, remarks and emptied rows are passed over."""
    grouped = _groups_thousands(lines, heading)
    for at, line in enumerate(lines[heading.line :], heading.line + 1):
        if cells.is_blank(line) or cells.is_comment(line):
            continue
        try:
            found = _cells(line, heading)
            place = found.get("sample", ""), found.get("time", "")
            if not re.search(r"\d", "".join(place)):
                continue
            sample, (time, rounding) = _sample(place[0], grouped), _time(place[1])
            if not 0 <= (time if math.isnan(sample) else sample) < 2**40:
                raise ValueError(line)
        except ValueError:
            if re.match(r"[\s\"]*[^\W\d]{2}", line):
                continue  # Words.
            raise EcgjaxError(
                f"{path}, line {at}: a beat needs a sample number or a time in seconds, from 0 up. "
                "Mend or delete that line."
            ) from None
        label = found.get("label", "")
        symbol = _symbol(label, heading.classes)
        if symbol is None:
            raise EcgjaxError(
                f"{path}, line {at}: the label is no WFDB symbol, such as N, S, V, F or Q. "
                "Mend it, or delete the row if it is no beat."
            )
        note = label if symbol == UNCLASSIFIED != label else found.get("note", "")
        unit = heading.seconds_per_unit
        yield Row(at, sample, time * unit, rounding * unit, symbol, note)
