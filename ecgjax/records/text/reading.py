"""Reads CSV, TSV and plain text, the exports of Apple Watch, Polar and PhysioBank ATM among them.

The text is parsed once, a batch at a time, into a temporary file of float32 rows.
"""

import functools
import itertools
import math
import re
import tempfile
import threading
import weakref
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ecgjax.errors import EcgjaxError
from ecgjax.records.channel import MAX_CHANNELS, Channel, millivolts_per, with_gaps
from ecgjax.records.encoding import detect_encoding
from ecgjax.records.text import cells
from ecgjax.records.text.layout import Column, Layout, detect_layout
from ecgjax.records.text.times import Timeline

MAX_TEXT_BYTES = 2**38
MAX_LINE_CHARACTERS = 2**25
_BATCH_CHARACTERS = 2**20
_LAYOUT_LINES = 4000
_SPOOLED_BYTES = 2**24


class _Table:
    """Rows of float32, in memory while they are few."""

    def __init__(self, width: int) -> None:
        self.width, self.length = width, 0
        self.filled = np.zeros(width, bool)
        self._file = tempfile.SpooledTemporaryFile(_SPOOLED_BYTES)  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    def append(self, rows: np.ndarray) -> None:
        try:
            self._file.write(rows.astype(np.float32).tobytes())
        except OSError as error:
            raise EcgjaxError(
                f"Cannot keep a long text file's samples in {tempfile.gettempdir()}: "
                f"{error.strerror}. Free some space there, or set TMPDIR."
            ) from error
        self.length += len(rows)
        self.filled |= np.isfinite(rows).any(axis=0)

    def read(self, column: int, start: int, stop: int) -> np.ndarray:
        with self._lock:
            self._file.seek(4 * self.width * start)
            content = self._file.read(4 * self.width * (stop - start))
        return np.frombuffer(content, np.float32)[column :: self.width]


def _batches(path: Path) -> Iterator[list[str]]:
    """The file's lines. A file that is one long row is taken as a column."""
    with path.open("rb") as raw:
        encoding = detect_encoding(raw.read(2**16))
    with path.open(encoding=encoding, errors="replace") as file:
        while text := file.read(_BATCH_CHARACTERS):
            rest = file.readline(MAX_LINE_CHARACTERS)
            if len(rest) == MAX_LINE_CHARACTERS:
                raise EcgjaxError(
                    f"{path} has a line of over {MAX_LINE_CHARACTERS:,} characters. "
                    "Export one sample to a line."
                )
            lines = (text + rest).removesuffix("\n").split("\n")
            if len(text) > 2 * MAX_CHANNELS and "\n" not in (row := (text + rest).strip("[] \n")):
                values = re.split(r"[;\t]" if re.search(r"[;\t]", row) else r", *| +", row)
                if len(values) > MAX_CHANNELS and not file.read(1):
                    lines = values
            yield lines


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


def _parse_row(line: str, separator: str, columns: Sequence[Column]) -> list[float]:
    row = cells.split(line, separator)
    return [
        cells.clock_seconds(row[column.position])
        if column.is_clock and row[column.position]
        else cells.number(row[column.position], column.decimal)
        for column in columns
    ]


def _rows(path: Path, batches: Iterator[list[str]], layout: Layout) -> Iterator[np.ndarray]:
    """Batches of [rows, signals and then time]. Words may follow the samples, not part them."""
    columns = [*layout.signals, *filter(None, [layout.time])]
    done, words_at = layout.start, None

    def invalid(line: int) -> EcgjaxError:
        # The line is not quoted: it may hold the patient's name.
        return EcgjaxError(
            f"{path}, line {line}: a number is missing or is not readable, so the file is "
            "truncated or damaged. Mend or delete that line."
        )

    for lines in batches:
        try:
            if words_at:
                raise ValueError("only more words may follow")
            table = _parse_plain(lines, layout.separator, columns)
        except ValueError:
            rows = []
            for at, line in enumerate(lines, done + 1):
                if cells.is_blank(line) or cells.is_comment(line):
                    continue
                try:
                    rows.append(_parse_row(line, layout.separator, columns))
                except (ValueError, IndexError):
                    if not re.match(r"\W*[^\W\d]|[`=*_]", line):
                        raise invalid(words_at or at) from None
                    words_at = words_at or at
                    continue
                if words_at:
                    raise invalid(words_at) from None
            table = np.array(rows).reshape(-1, len(columns))
        done += len(lines)
        yield table


def _rate(stated: float | None, timeline: Timeline | None) -> float | None:
    """What the heading says, unless the times say otherwise: then the user has to choose."""
    measured = timeline.rate() if timeline else None
    if stated and measured and not math.isclose(stated, measured, rel_tol=0.02):
        return None
    return stated or measured


def text_channels(path: Path, fs: float | None) -> list[Channel]:
    """The file's signal columns. With `fs`, a column of times that runs backwards is ignored."""
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise EcgjaxError(f"{path} is over the limit of {MAX_TEXT_BYTES >> 30} GB. Split it.")
    batches = _batches(path)
    first = next(batches, [])
    layout = detect_layout(path, first[:_LAYOUT_LINES])
    scales = np.array([millivolts_per(column.unit) or 1.0 for column in layout.signals])
    table = _Table(len(scales))
    timeline = Timeline(layout.time.unit, layout.time.is_clock) if layout.time else None
    with np.errstate(over="ignore", invalid="ignore"):
        for rows in _rows(path, itertools.chain([first[layout.start :]], batches), layout):
            table.append(rows[:, : table.width] * scales)
            if timeline:
                timeline.add(rows[:, -1])
    if timeline and timeline.backwards_at is not None and fs is None:
        raise EcgjaxError(
            f"{path}: time runs backwards at sample {timeline.backwards_at + 1:,}. Sort or split "
            "the rows, or give --fs=HZ to take them as they stand."
        )
    rate, gaps = _rate(layout.fs, timeline), timeline.gaps() if timeline else []
    return [
        with_gaps(
            Channel(c.name, c.unit, rate, table.length, functools.partial(table.read, i)), gaps
        )
        for i, c in enumerate(layout.signals)
        if table.filled[i]
    ]
