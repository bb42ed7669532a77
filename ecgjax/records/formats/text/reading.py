"""The one reader of tables in text: CSV, TSV, plain columns and devices' exports.

The text is parsed once, a batch at a time, into a temporary file of float32 rows.
"""

import functools
import itertools
import math
import tempfile
import threading
import weakref
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ecgjax.errors import EcgjaxError
from ecgjax.records.channel import Channel, millivolts_per, with_gaps
from ecgjax.records.formats.text.layout import Layout, detect_layout
from ecgjax.records.formats.text.rows import RowParser
from ecgjax.records.formats.text.times import Timeline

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


def _timing(
    path: Path, layout: Layout, timeline: Timeline, fs: float | None
) -> tuple[float | None, list[tuple[int, int]]]:
    """The rate, or None if the user has to give it, and the gaps."""
    stated, measured = layout.preamble.fs, timeline.rate()
    is_doubtful = layout.time and layout.time.role != "time"  # It may count something else.
    if known := (stated or fs) if is_doubtful else layout.preamble.is_firm and stated:
        agrees = measured and math.isclose(known, measured, rel_tol=0.02)
        return stated, timeline.gaps() if agrees else []
    if timeline.backwards_at is not None and fs is None:
        raise EcgjaxError(
            f"{path}: time runs backwards at sample {timeline.backwards_at + 1:,}. Sort or split "
            "the rows, or give --fs=HZ to take them as they stand."
        )
    is_at_odds = stated and measured and not math.isclose(stated, measured, rel_tol=0.02)
    return None if is_at_odds else stated or measured, timeline.gaps()


def _losses(name: str, layout: Layout, rows: int, gaps: list[tuple[int, int]]) -> Iterator[str]:
    if rows < layout.preamble.length - 1:
        yield f"{name} promises {layout.preamble.length:,} samples but holds {rows:,}."
    if gaps:
        yield f"The times in {name} jump at {len(gaps):,} place(s), which are gaps."


def text_channels(path: Path, batches: Iterator[list[str]], fs: float | None) -> list[Channel]:
    """The file's signal columns. With `fs`, a column of times that runs backwards is ignored."""
    first = next(batches, [])
    layout = detect_layout(path, first)
    leads, time = [column for column in layout.signals if not column.role], layout.time
    zeros = np.array([column.zero for column in leads])
    scales = np.array([column.gain * (millivolts_per(column.unit) or 1.0) for column in leads])
    table, parser = _Table(len(leads)), RowParser(path, layout, [*leads, *filter(None, [time])])
    timeline = Timeline(time.unit, time.is_clock) if time else Timeline("", False)
    for rows in parser.tables(itertools.chain([first[layout.start :]], batches)):
        table.append((rows[:, : table.width] - zeros) * scales)
        if time:
            timeline.add(rows[:, -1])
    rate, jumps = _timing(path, layout, timeline, fs)
    # Where blocks do not say how long the recorder stood still, a second keeps their beats apart.
    pauses = dict.fromkeys(parser.block_starts, round(rate or 1))
    gaps = sorted((pauses | dict(jumps)).items())
    warnings = (*parser.warnings(), *_losses(path.name, layout, table.length, jumps))
    channels = []
    for column in layout.signals:
        at = 0 if column.role else leads.index(column)  # One with a role is never read.
        if column.role or table.filled[at]:
            read = functools.partial(table.read, at)
            whole = Channel(
                column.name, column.unit, rate, table.length, read, column.role, warnings
            )
            channels.append(with_gaps(whole, gaps))
    return channels
