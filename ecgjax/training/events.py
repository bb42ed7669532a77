"""Scalars as a TensorBoard event file. tensorboardX would take seconds to import, on every run."""

import struct
import time
from collections.abc import Mapping

import numpy as np

_CASTAGNOLI = 0x82F63B78


def encode(step: int, scalars: Mapping[str, float]) -> bytes:
    """A whole file: TFRecords of `Event` protocol buffers, the first of which names the format."""
    now = b"\x09" + struct.pack("<d", time.time())
    values = (
        _field(1, _field(1, name.encode()) + b"\x15" + np.float32(value).tobytes())
        for name, value in scalars.items()
    )
    events = (
        now + _field(3, b"brain.Event:2"),
        now + b"\x10" + _varint(step) + _field(5, b"".join(values)),
    )
    return b"".join(_checked(struct.pack("<Q", len(event))) + _checked(event) for event in events)


def _varint(number: int) -> bytes:
    rest, low = divmod(number, 128)
    return bytes([low | 128]) + _varint(rest) if rest else bytes([low])


def _field(number: int, content: bytes) -> bytes:
    return _varint(number << 3 | 2) + _varint(len(content)) + content


def _checked(content: bytes) -> bytes:
    """`content` and its masked CRC-32C."""
    crc = 0xFFFFFFFF
    for byte in content:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (_CASTAGNOLI if crc & 1 else 0)
    crc ^= 0xFFFFFFFF
    return content + struct.pack("<I", ((crc >> 15 | crc << 17) + 0xA282EAD8) % 2**32)
