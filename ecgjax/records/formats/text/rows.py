"""Turns lines into rows of numbers, and notes the damage that it passes."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from ecgjax.errors import EcgjaxError
from ecgjax.records.formats.text import cells
from ecgjax.records.formats.text.layout import Layout
from ecgjax.records.formats.text.preamble import Column


def _parse_plain(lines: Sequence[str], separator: str, columns: Sequence[Column]) -> np.ndarray:
    """NumPy's quick parser. Raises ValueError at anything out of the ordinary."""
    marks = {column.decimal for column in columns if not column.is_clock}
    text = "\n".join(lines)
    if "," in marks:
        if separator == "," or "." in text:
            raise ValueError("commas and points")
        lines = text.replace(",", ".").split("\n")
    if not text.strip() or cells.is_comment(text.rstrip().rpartition("\n")[2]):
        raise ValueError("no rows, or totals below them")
    return np.loadtxt(
        lines,
        delimiter=None if separator == cells.WHITESPACE else separator,
        comments=None,
        quotechar='"' if '"' in text and all(x.count('"') % 2 == 0 for x in lines) else None,
        usecols=[column.position for column in columns],
        converters={c.position: cells.clock_seconds for c in columns if c.is_clock},
        ndmin=2,
    )


def _value(row: Sequence[str], column: Column) -> float:
    if column.is_sparse and column.position >= len(row):
        return math.nan
    cell = row[column.position]
    if column.is_clock and not cells.is_missing(cell):
        return cells.clock_seconds(cell)
    return cells.number(cell, column.decimal)


def _is_cut_number(lines: Sequence[str], table: np.ndarray) -> bool:
    """Whether the last line is like "49" after lines like "493", or "1.8" after "1.893"."""
    before, last = table[-500:-1], lines[-1] if lines else ""
    if len(before) < 20 or not re.search(r"\d|-$", last) or cells.is_comment(last):
        return False
    fractions = (re.search(r"\.\d*$", line[-40:]) for line in lines[-50:])
    *usual, own = (len(found[0]) if found else 0 for found in fractions)
    low, high = before.min(axis=0), before.max(axis=0)
    is_far = (table[-1] < low - (high - low) / 4) & (low > 0) & (high > low)
    is_lost = np.isnan(table[-1]) & np.isfinite(low)
    is_short = len(last) < np.median([len(line) for line in lines[-20:]])
    return bool(own < min(usual) == max(usual) or (is_short and (is_far | is_lost).any()))


class RowParser:
    """Words may follow the samples, and the last row may be cut; neither may part them."""

    def __init__(self, path: Path, layout: Layout, columns: Sequence[Column]) -> None:
        self.block_starts: set[int] = set()  # Rows that follow a repeated preamble.
        self._path, self._layout, self._columns = path, layout, columns
        self._line, self._rows = layout.start, 0
        self._ended_at = self._cut_at = self._off_lead = 0

    def tables(self, batches: Iterable[list[str]]) -> Iterator[np.ndarray]:
        """[rows, columns] for each batch."""
        for lines, following in itertools.pairwise(itertools.chain(batches, [[""]])):
            try:
                if self._ended_at:
                    raise ValueError("only words may follow")
                table = _parse_plain(lines, self._layout.separator, self._columns)
            except ValueError:
                table = np.array(self._parse_each(lines)).reshape(-1, len(self._columns))
            self._line += len(lines)
            if not following and not self._ended_at and _is_cut_number(lines, table):
                table, self._cut_at = table[:-1], self._line
            self._rows += len(table)
            yield table

    def _parse_each(self, lines: Sequence[str]) -> list[list[float]]:
        rows: list[list[float]] = []
        for at, line in enumerate(lines, self._line + 1):
            if cells.is_blank(line) or cells.is_comment(line):
                continue
            row = cells.split(line, self._layout.separator)
            try:
                is_off = cells.is_lead_off(line)
                values = [math.nan if is_off else _value(row, c) for c in self._columns]
            except (ValueError, IndexError):
                self._pass_over(line, at, self._rows + len(rows))
                continue
            if self._ended_at:
                raise self._invalid()
            self._off_lead += cells.LEAD_OFF in row and any(map(math.isnan, values))
            rows.append(values)
        return rows

    def _pass_over(self, line: str, at: int, row: int) -> None:
        try:
            if self._layout.preamble.is_repeated(line):
                self.block_starts.add(row)
                return
        except EcgjaxError as error:
            raise EcgjaxError(f"{self._path}, line {at}: {error}") from None
        if not re.match(r"\W*[^\W\d]|[`=*_]", line):  # Not words.
            if self._ended_at:
                raise self._invalid()
            self._cut_at = at
        self._ended_at = self._ended_at or at

    def _invalid(self) -> EcgjaxError:
        # The line is not quoted: it may hold the patient's name.
        return EcgjaxError(
            f"{self._path}, line {self._ended_at}: a number is missing or is not readable, so the "
            "file is truncated or damaged. Mend or delete that line."
        )

    def warnings(self) -> Iterator[str]:
        name = self._path.name
        if self._cut_at:
            yield f"The last row of {name}, line {self._cut_at}, was cut short and is left out."
        if self._off_lead:
            yield f"A lead was off ('!') in {self._off_lead:,} rows of {name}, which are gaps."
        if self.block_starts:
            yield f"{name} has {len(self.block_starts) + 1} blocks, joined here with gaps between."
