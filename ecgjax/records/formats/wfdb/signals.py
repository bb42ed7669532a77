"""Reads the signals of a WFDB record a stretch at a time."""

import dataclasses
import functools
import itertools
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ecgjax.errors import EcgjaxError
from ecgjax.records.channel import Channel, joined, millivolts_per
from ecgjax.records.formats.wfdb.formats import DIFFERENCES, FLAC_BITS, FORMATS
from ecgjax.records.formats.wfdb.header import Header, Signal, read_header
from ecgjax.records.paths import beside, segment_header

_BLOCK_VALUES = 2**17  # Unpacked at once: fits the cache, and bounds memory on wide records.
_STRIP_VALUES = 2**17


@dataclasses.dataclass(frozen=True)
class _Stored:
    """One signal in its file: `read(first, last)` gives those frames' digital values, flat."""

    frames: int
    bits: int
    read: Callable[[int, int], np.ndarray]


def _packed(path: Path, signal: Signal, width: int) -> _Stored:
    """All the signals of a file, read as [frames, `width`]."""
    form = FORMATS[signal.format]

    @functools.lru_cache(1)  # Each lead asks for the same frames in turn.
    def read(first: int, last: int) -> np.ndarray:
        group, skip = divmod(first * width, form.count)
        count = (last - first) * width
        raw = np.zeros(-(-(skip + count) // form.count) * form.size, np.uint8)
        with open(path, "rb") as file:
            file.seek(signal.offset + group * form.size)
            if file.readinto(raw.data) <= len(raw) - form.size:
                raise EcgjaxError(f"{path} was cut short while it was being read.")
        return form.unpack(raw)[skip : skip + count].reshape(-1, width)

    size = max(path.stat().st_size - signal.offset, 0)
    return _Stored(form.samples_in(size) // width, form.bits, read)


def _columns(whole: _Stored, start: int, stop: int) -> _Stored:
    return _Stored(whole.frames, whole.bits, lambda a, b: whole.read(a, b)[:, start:stop].ravel())


def _accumulated(steps: _Stored, initial: float, block: int) -> _Stored:
    """Sums first differences, keeping the level at the start of each block passed."""
    levels = [initial]

    def read(first: int, last: int) -> np.ndarray:
        while (done := len(levels) * block) <= first:
            levels.append(levels[-1] + int(steps.read(done - block, done).sum()))
        level = levels[first // block] + int(steps.read(first - first % block, first).sum())
        return level + np.cumsum(steps.read(first, last))

    return _Stored(steps.frames, 64, read)


def _flac(path: Path, signal: Signal, column: int) -> _Stored:
    import soundfile

    bits = FLAC_BITS[signal.format]
    damaged = EcgjaxError(f"{path} is truncated, or is not the FLAC file that its header names.")

    def read(first: int, last: int) -> np.ndarray:
        start, count = signal.offset + first * signal.per_frame, (last - first) * signal.per_frame
        try:
            values, _ = soundfile.read(path, count, start, dtype="int32", always_2d=True)
        except soundfile.SoundFileError:
            raise damaged from None
        if len(values) < count or column >= values.shape[1]:
            raise damaged
        return values[:, column] >> (32 - bits)

    try:
        samples = soundfile.info(path).frames
    except soundfile.SoundFileError:
        raise damaged from None
    return _Stored(max(samples - signal.offset, 0) // signal.per_frame, bits, read)


def _locate(header: Header, file: str, block: int) -> dict[int, _Stored]:
    """Where the samples of each signal in `file` are, by its position. Some are not recorded."""
    signals = {i: signal for i, signal in enumerate(header.signals) if signal.file == file}
    if file == "~" or not any(signal.format for signal in signals.values()):
        return {}
    path = beside(header.path, file)
    if not path.is_file():
        raise EcgjaxError(f"{header.path} needs {path.name}, which is missing. Put it beside it.")
    first, found, whole = next(iter(signals.values())), {}, None
    starts = [0, *itertools.accumulate(signal.per_frame for signal in signals.values())]
    formats = set()
    for column, (i, signal) in enumerate(signals.items()):
        formats.add(signal.format)
        if signal.format in FLAC_BITS:
            found[i] = _flac(path, dataclasses.replace(signal, offset=first.offset), column)
        elif signal.format in FORMATS and len(formats) == 1:
            whole = whole or _packed(path, first, starts[-1])
            found[i] = _columns(whole, starts[column], starts[column + 1])
            if signal.format == DIFFERENCES:
                found[i] = _accumulated(found[i], signal.initial, block)
        elif signal.format:
            raise EcgjaxError(
                f"{header.path}: {path.name} cannot be in signal format {signal.format}. A file "
                f"has one format, out of {', '.join(map(str, [*FORMATS, *FLAC_BITS]))}."
            )
    return found


def _read_physical(
    signal: Signal, stored: _Stored | None, block: int, start: int, stop: int
) -> np.ndarray:
    out = np.full(stop - start, np.nan, np.float32)
    if stored is None:
        return out
    per_frame = signal.per_frame
    scale = (millivolts_per(signal.unit) or 1.0) / signal.gain
    start, stop = start + signal.skew * per_frame, stop + signal.skew * per_frame
    end = min(-(-stop // per_frame), stored.frames)
    for first in range(start // per_frame, end, block):
        at = first * per_frame - start
        digital = stored.read(first, min(first + block, end))[max(-at, 0) : len(out) - at]
        part = out[max(at, 0) :][: len(digital)]
        part[:] = (digital - signal.baseline) * scale
        part[digital == -(2 ** (stored.bits - 1))] = np.nan  # The code for "no sample".
    return out


def _plain_channels(header: Header) -> list[Channel]:
    block = max(_BLOCK_VALUES // max(sum(s.per_frame for s in header.signals), 1), 1)
    files = dict.fromkeys(signal.file for signal in header.signals)
    located = {i: x for file in files for i, x in _locate(header, file, block).items()}
    stores = [located.get(i) for i in range(len(header.signals))]
    held = [(s.frames, sig.file) for s, sig in zip(stores, header.signals, strict=True) if s]
    available, file = min(held, default=(header.frames or 0, ""))
    frames = header.frames or available
    if available < frames:
        raise EcgjaxError(
            f"{header.path} promises {frames:,} samples but {file} holds {available:,}: "
            "it is truncated. Copy or download it again."
        )
    return [
        Channel(
            signal.name,
            signal.unit,
            header.frame_rate * signal.per_frame,
            frames * signal.per_frame,
            functools.partial(_read_physical, signal, stored, block),
        )
        for signal, stored in zip(header.signals, stores, strict=True)
    ]


def _segment_channels(header: Header, name: str, frames: int) -> dict[tuple[str, int], Channel]:
    """A segment's channels, keyed by what joins them to those of other segments.

    That is their position, unless the record starts with an empty segment that lists its signals:
    then it is their name, and how many before them have that name.
    """
    if name == "~":
        return {}
    path = segment_header(header, name)
    if not path.is_file():
        raise EcgjaxError(f"{header.path} needs {path.name}, which is missing. Put it beside it.")
    segment = read_header(path)
    if segment.segments:
        raise EcgjaxError(f"{header.path}: its segment {name} has segments itself.")
    channels = _plain_channels(dataclasses.replace(segment, frames=frames))
    names = ["" if header.segments[0][1] else channel.name for channel in channels]
    return {(names[i], names[:i].count(names[i])): c for i, c in enumerate(channels)}


def _joined_channels(header: Header) -> list[Channel]:
    """Each segment keeps its own gains; where one lacks a signal, there is a gap."""
    opened = {s: _segment_channels(header, *s) for s in dict.fromkeys(header.segments) if s[1]}
    segments = [segment for segment in header.segments if segment[1]]
    starts = [0, *itertools.accumulate(frames for _, frames in segments)]
    if starts[-1] < (header.frames or 0):
        raise EcgjaxError(
            f"{header.path} promises {header.frames:,} samples but its segments hold "
            f"{starts[-1]:,}. Copy the header again."
        )
    channels = []
    for key in dict.fromkeys(key for found in opened.values() for key in found):
        parts = [opened[segment].get(key) for segment in segments]
        present = [part for part in parts if part]
        if len({part.fs for part in present}) > 1:
            raise EcgjaxError(
                f"{header.path}: the rate of {present[0].name} differs between segments. "
                "Give the segments as separate records."
            )
        per_frame = max(round((present[0].fs or 0) / header.frame_rate), 1)
        channels.append(joined(parts, [start * per_frame for start in starts]))
    return channels


def _strip_channels(header: Header) -> list[Channel]:
    """Of a short, whole record in one plain file, or else none. Together they convert faster."""
    signals, frames, rate = header.signals, header.frames or 0, header.frame_rate
    layouts = {(s.file, s.format, s.per_frame, s.skew) for s in signals}
    if len(layouts) != 1 or not 0 < frames * len(signals) <= _STRIP_VALUES:
        return []
    file, form, *timing = layouts.pop()
    if timing != [1, 0] or form not in FORMATS or form == DIFFERENCES or file == "~":
        return []
    path = beside(header.path, file)
    if not path.is_file() or (stored := _packed(path, signals[0], len(signals))).frames < frames:
        return []

    @functools.cache
    def physical() -> np.ndarray:
        digital = np.ascontiguousarray(stored.read(0, frames).T)
        scales = np.array([[(millivolts_per(s.unit) or 1.0) / s.gain] for s in signals])
        values = ((digital - np.array([[s.baseline] for s in signals])) * scales).astype(np.float32)
        values[digital == -(2 ** (stored.bits - 1))] = np.nan
        return values

    def read(row: int, start: int, stop: int) -> np.ndarray:
        return physical()[row, start:stop].copy()

    return [
        Channel(signal.name, signal.unit, rate, frames, functools.partial(read, row))
        for row, signal in enumerate(signals)
    ]


def wfdb_channels(path: Path) -> list[Channel]:
    header = read_header(path)
    if header.segments:
        return _joined_channels(header)
    return _strip_channels(header) or _plain_channels(header)
