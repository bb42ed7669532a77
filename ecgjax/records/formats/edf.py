"""Reads EDF, EDF+ and BDF files a stretch at a time.

edfio loads a BDF file whole, and joins the records of a discontinuous file without their gaps.
The header's patient and recording fields are never decoded.
"""

import dataclasses
import functools
import itertools
import re
from pathlib import Path

import numpy as np

from ecgjax.errors import EcgjaxError
from ecgjax.records.channel import (
    Channel,
    check_channel_count,
    millivolts_per,
    shortfall,
    with_gaps,
)
from ecgjax.records.encoding import decode, real
from ecgjax.records.formats.wfdb.formats import FORMATS

_HEADER = 256  # Bytes for the file, and as many again for each signal.
_FIELD_WIDTHS = (16, 80, 8, 8, 8, 8, 8, 80, 8)
_BLOCK_BYTES = 2**22
_BDF_MAGIC = b"\xffBIOSEMI"


@dataclasses.dataclass(frozen=True)
class _Signal:
    """`size` bytes at `offset` in each data record; physical = digital * gain + shift."""

    label: str
    unit: str
    offset: int
    size: int
    gain: float
    shift: float


@dataclasses.dataclass(frozen=True)
class _File:
    path: Path
    bits: int
    records: int
    record_seconds: float
    continuous: bool
    signals: list[_Signal]
    warnings: tuple[str, ...] = ()

    @property
    def record_size(self) -> int:
        return sum(signal.size for signal in self.signals)

    def raw(self, signal: _Signal, first: int, last: int) -> np.ndarray:
        """The bytes of one signal, [records, size], in data records `first` to `last`."""
        size = self.record_size
        out, step = np.empty((last - first, signal.size), np.uint8), max(_BLOCK_BYTES // size, 1)
        with self.path.open("rb") as file:
            file.seek(_HEADER * (len(self.signals) + 1) + first * size)
            for at in range(0, len(out), step):
                block = np.empty((len(out[at : at + step]), size), np.uint8)
                if file.readinto(block.data) < block.size:
                    raise EcgjaxError(f"{self.path} was cut short while it was being read.")
                out[at : at + step] = block[:, signal.offset : signal.offset + signal.size]
        return out


def is_edf(head: bytes) -> bool:
    dated = re.fullmatch(rb"(\d\d\D\d\d\D\d\d){2}", head[168:184])
    return head.startswith(_BDF_MAGIC) or (head.startswith(b"0       ") and bool(dated))


def _text(field: bytes) -> str:
    return decode(field.strip(b" \0") + b" ").strip()


def _signals(table: bytes, count: int, bits: int) -> list[_Signal]:
    """The header lists each field for all the signals before the next field."""
    starts = [0, *itertools.accumulate(width * count for width in _FIELD_WIDTHS)]
    signals, offset = [], 0
    for i in range(count):
        label, _, unit, *limits, _, samples = (
            _text(table[start + i * width : start + (i + 1) * width])
            for start, width in zip(starts, _FIELD_WIDTHS, strict=False)
        )
        low, high, digital_low, digital_high = (real(limit or "0") for limit in limits)
        if int(samples) < 0:
            raise ValueError(samples)
        if low == high or digital_low == digital_high:
            unit, gain, shift = "", 1.0, 0.0  # Not calibrated.
        else:
            gain = (high - low) / (digital_high - digital_low)
            shift = low - gain * digital_low
        size = int(samples) * bits // 8
        signals.append(_Signal(label or f"#{i}", unit, offset, size, gain, shift))
        offset += size
    return signals


def _open(path: Path) -> _File:
    invalid = EcgjaxError(f"{path} is truncated or is no EDF or BDF file. Export it again.")
    with path.open("rb") as file:
        head = file.read(_HEADER)
        bits = 24 if head.startswith(_BDF_MAGIC) else 16
        try:
            records, count = int(_text(head[236:244])), int(_text(head[252:]))
            seconds = real(_text(head[244:252]))
            signals = _signals(file.read(_HEADER * max(count, 0)), count, bits)
        except ValueError:
            raise invalid from None
    check_channel_count(path, count)
    edf = _File(path, bits, records, seconds, head[195:197] != b"+D", signals)
    if not edf.record_size or seconds < 0:
        raise invalid
    held = max(path.stat().st_size - _HEADER * (count + 1), 0) // edf.record_size
    if held < records:
        warning = shortfall(path, held, records, "data records")
        return dataclasses.replace(edf, records=held, warnings=(warning,))
    # A recorder that was not stopped properly leaves the count at -1 or 0.
    return edf if records > 0 else dataclasses.replace(edf, records=held)


def _is_annotations(signal: _Signal) -> bool:
    return signal.label.casefold() in ("edf annotations", "bdf annotations")


def _delays(edf: _File) -> np.ndarray:
    """For each record of a discontinuous file, the seconds of gap before it in all."""
    clock = next(filter(_is_annotations, edf.signals), None)
    if edf.continuous or clock is None or not edf.records:
        return np.zeros(1)
    stamps = edf.raw(dataclasses.replace(clock, size=min(clock.size, 32)), 0, edf.records)
    invalid = EcgjaxError(
        f"{edf.path}: the times of its data records are damaged. Export it again."
    )
    try:
        onsets = np.array([real(_text(row.tobytes().split(b"\x14")[0])) for row in stamps])
    except ValueError:
        raise invalid from None
    delays = onsets - onsets[0] - np.arange(edf.records) * edf.record_seconds
    if (np.diff(delays) < -edf.record_seconds / 2).any() or delays.max() > 1e9:
        raise invalid
    return np.maximum.accumulate(delays)


def _read(edf: _File, signal: _Signal, start: int, stop: int) -> np.ndarray:
    per_record = signal.size * 8 // edf.bits
    first, skip = divmod(start, per_record)
    raw = edf.raw(signal, first, -(-stop // per_record))
    digital = FORMATS[edf.bits].unpack(raw.ravel())[skip : skip + stop - start]
    scale = millivolts_per(signal.unit) or 1.0
    return (digital * (signal.gain * scale) + signal.shift * scale).astype(np.float32)


def edf_channels(path: Path) -> list[Channel]:
    edf = _open(path)
    delays, channels = _delays(edf), []
    for signal in edf.signals:
        if _is_annotations(signal) or not signal.size or not edf.record_seconds:
            continue
        per_record = signal.size * 8 // edf.bits
        fs = round(per_record / edf.record_seconds, 9)
        read = functools.partial(_read, edf, signal)
        channel = Channel(signal.label, signal.unit, fs, per_record * edf.records, read)
        missing = np.diff(np.rint(delays * fs), prepend=0)
        gaps = [(int(at) * per_record, int(missing[at])) for at in np.flatnonzero(missing)]
        channels.append(with_gaps(channel, gaps).warned(*edf.warnings))
    return channels
