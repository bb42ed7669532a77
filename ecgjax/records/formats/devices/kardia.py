"""AliveCor Kardia's .atc: blocks of a name, a length, data and a checksum.

The "info" block, which identifies the phone and the recording, is never decoded.
"""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ecgjax.errors import EcgjaxError
from ecgjax.records.channel import Channel, from_samples, shortfall
from ecgjax.records.formats.packed import check_unpacked

ATC_MAGIC = b"ALIVE\0\0\0"
_MAX_BYTES, _MAX_BLOCKS = 2**30, 1000
_NAMES = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
_LEADS = {f"ecg{mark}".encode(): name for mark, name in zip(" 23456789abc", _NAMES, strict=True)}


def _blocks(content: bytes) -> Iterator[tuple[bytes, tuple[bytes, int, bool]]]:
    """Each one's name, with its data, its stated size and whether its checksum is right."""
    at = len(ATC_MAGIC) + 4
    for _ in range(_MAX_BLOCKS):
        if at + 8 > len(content):
            return
        name, size = struct.unpack_from("<4sI", content, at)
        block, stated = content[at : at + 8 + size], content[at + 8 + size : at + 12 + size]
        # The specification says CRC-32, but the recorders add the bytes up.
        sums = int(np.frombuffer(block, np.uint8).sum()) % 2**32, zlib.crc32(block)
        yield name, (block[8:], size, int.from_bytes(stated, "little") in sums)
        at += 12 + size


def atc_channels(path: Path) -> list[Channel]:
    check_unpacked(path, path.stat().st_size, _MAX_BYTES)
    content = path.read_bytes()
    blocks = dict(_blocks(content)) if content.startswith(ATC_MAGIC) else {}
    form, _, is_sound = blocks.get(b"fmt ", (b"", 0, False))
    if len(form) < 5 or form[0] != 1 or not is_sound or not blocks.keys() & _LEADS:
        raise EcgjaxError(f"{path} is truncated, damaged or no Kardia .atc file. Export it again.")
    fs, nanovolts = struct.unpack_from("<2H", form, 1)
    channels: list[Channel] = []
    for key in filter(blocks.__contains__, _LEADS):
        data, size, is_sound = blocks[key]
        if len(data) < size and channels:  # The leads before it are whole.
            lost = f"{path.name} is truncated: it has lost lead {_LEADS[key]} and any after it."
            return [channel.warned(lost) for channel in channels]
        samples = np.frombuffer(data, "<i2", len(data) // 2) * np.float32(nanovolts or 1)
        channel = from_samples(_LEADS[key], "nV" if nanovolts else "", float(fs), samples)
        if len(data) < size:
            channel = channel.warned(shortfall(path, len(samples), size // 2, "samples"))
        elif not is_sound:
            channel = channel.warned(
                f"Lead {channel.name} of {path.name} fails its checksum: some samples may be wrong."
            )
        channels.append(channel)
    return channels
