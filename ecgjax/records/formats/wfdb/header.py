"""Parses WFDB header files.

The wfdb package takes a second to import, and stops at dates, record names and lengths that
published databases contain. Only the fields that decide the samples are interpreted here.
"""

import dataclasses
import functools
import itertools
import re
from pathlib import Path
from typing import NamedTuple

from ecgjax.errors import EcgjaxError
from ecgjax.records.channel import check_channel_count
from ecgjax.records.encoding import decode, real

MAX_HEADER_BYTES = 16 * 2**20
_DEFAULT_RATE, _DEFAULT_GAIN = 250.0, 200.0
_LAYOUT = re.compile(r"(\d{1,3})(?:x(\d{1,6}))?(?::(\d{1,12}))?(?:\+(\d{1,15}))?", re.IGNORECASE)
_CALIBRATION = re.compile(r"([^(/]*)(?:\(([^)]*)\))?(?:/(.*))?")
_NUMBER = re.compile(r"[-+]?\d+(\.\d*)?")


@dataclasses.dataclass(frozen=True)
class Signal:
    file: str
    format: int
    per_frame: int
    skew: int
    offset: int
    gain: float
    baseline: float
    unit: str
    initial: float
    name: str


@dataclasses.dataclass(frozen=True)
class Header:
    """A record has `signals` or, if it is made of other records, (name, frames) `segments`."""

    path: Path
    frame_rate: float
    frames: int | None
    signals: tuple[Signal, ...]
    segments: tuple[tuple[str, int], ...]
    comments: tuple[str, ...]


class Outline(NamedTuple):
    files: tuple[str, ...]  # Those that a header names: of samples, or its segments' headers.
    comments: tuple[str, ...]


def _count(text: str) -> int:
    if not re.fullmatch(r"\d{1,18}(\.0*)?", text):
        raise ValueError(text)
    return int(text.split(".")[0])


def _record_line(line: str) -> tuple[int, int, float, int | None]:
    """(segments, signals, frames a second, frames); a length of 0 means that none is stated."""
    name, signals, *rest = line.split()
    segments = re.search(r"/(\d{1,9})$", name)
    rate = real(re.split(r"[/(]", rest[0])[0]) if rest else _DEFAULT_RATE
    if rate <= 0:
        raise ValueError(line)
    frames = _count(rest[1]) if len(rest) > 1 else 0
    return int(segments[1]) if segments else 0, _count(signals), rate, frames or None


@functools.lru_cache(256)  # A database's lines mostly have these alike.
def _storage(
    layout_text: str, calibration_text: str, zero_text: str
) -> tuple[int, int, int, int, float, float, str]:
    """The fields of a `Signal` from `format` to `unit`."""
    layout, calibration = _LAYOUT.fullmatch(layout_text), _CALIBRATION.fullmatch(calibration_text)
    if not layout or not calibration:
        raise ValueError(layout_text)
    form, per_frame, skew, offset = map(int, layout.groups("0"))
    gain, baseline, unit = calibration.groups()
    scale = real(gain or "0") or _DEFAULT_GAIN
    return form, per_frame or 1, skew, offset, scale, real(baseline or zero_text), unit or "mV"


def _signal_line(line: str, position: int) -> Signal:
    file, layout, *rest = line.split()
    # Resolution, zero, first value, checksum and block size may stop early; the name follows.
    numbers = list(itertools.takewhile(_NUMBER.fullmatch, rest[1:6]))
    zero = numbers[1] if len(numbers) > 1 else "0"
    initial = real(numbers[2] if len(numbers) > 2 else zero)
    name = " ".join(rest[1 + len(numbers) :]) or f"#{position}"
    return Signal(file, *_storage(layout, rest[0] if rest else "", zero), initial, name)


def _segment_line(line: str) -> tuple[str, int]:
    name, frames, *_ = line.split()
    return name, _count(frames)


def _lines(path: Path | str) -> tuple[list[tuple[int, str]], tuple[str, ...]]:
    """The lines of fields with their numbers, and the comments."""
    with open(path, "rb", buffering=0) as file:
        if file.seek(0, 2) > MAX_HEADER_BYTES:
            raise EcgjaxError(f"{path} is over {MAX_HEADER_BYTES >> 20} MB: it is no WFDB header.")
        file.seek(0)
        lines = [line.strip(" \t\x1a\0\xa0") for line in decode(file.read()).splitlines()]
    comments = tuple(line.lstrip("#").strip() for line in lines if line.startswith("#"))
    return [(n, line) for n, line in enumerate(lines, 1) if line and line[0] != "#"], comments


def read_outline(path: Path | str) -> Outline:
    """Several times as fast as `read_header`, and passes over damage."""
    fields, comments = _lines(path)
    try:
        segments, signals, _, _ = _record_line(fields[0][1])
    except (ValueError, IndexError):
        return Outline((), comments)
    starts = (line.split(None, 2) for _, line in fields[1 : 1 + (segments or signals)])
    names = dict.fromkeys(s[0] for s in starts if s[1:] and (segments or s[1] != "0"))
    ending = ".hea" if segments else ""
    return Outline(tuple(name + ending for name in names if name != "~"), comments)


def read_header(path: Path) -> Header:
    fields, comments = _lines(path)
    if not fields:
        raise EcgjaxError(f"{path} is empty: it has no record line. Copy the header again.")
    number, line = fields[0]
    signals, segments = [], []
    try:
        segment_count, signal_count, rate, frames = _record_line(line)
        for position, field in enumerate(fields[1 : 1 + (segment_count or signal_count)]):
            number, line = field
            if segment_count:
                segments.append(_segment_line(line))
            else:
                signals.append(_signal_line(line, position))
    except ValueError:
        raise EcgjaxError(
            f"{path}, line {number}: not a valid WFDB header line. A header starts with "
            "'NAME SIGNALS RATE LENGTH', then has 'FILE FORMAT GAIN ...' for each signal."
        ) from None
    check_channel_count(path, signal_count)
    if len(fields) - 1 < (segment_count or signal_count):
        promised = f"{segment_count} segments" if segment_count else f"{signal_count} signals"
        raise EcgjaxError(
            f"{path} promises {promised} but describes {len(fields) - 1}. Copy the header again."
        )
    return Header(path, rate, frames, tuple(signals), tuple(segments), comments)
