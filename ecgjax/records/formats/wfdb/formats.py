"""Unpacks the sample formats of WFDB signal files."""

import dataclasses
from collections.abc import Callable

import numpy as np


@dataclasses.dataclass(frozen=True)
class Format:
    """Groups of `size` bytes hold `count` samples of `bits` bits each."""

    size: int
    count: int
    bits: int
    unpack: Callable[[np.ndarray], np.ndarray]

    def samples_in(self, size: int) -> int:
        return size * self.count // self.size


def _signed(values: np.ndarray, bits: int) -> np.ndarray:
    """Extends, in place, the sign of the low `bits` bits over the rest."""
    spare = 8 * values.itemsize - bits
    values <<= spare
    values >>= spare
    return values


def _unpack_212(raw: np.ndarray) -> np.ndarray:
    """Each three bytes become a word whose halves are the two samples, in one strided pass."""
    padded = np.append(raw, np.zeros(4, np.uint8))
    words = np.ndarray(len(raw) // 3, "<u4", padded.data, strides=3).copy()
    return _signed((words & 0xFF0FFF | (words & 0xF000) << 12).view("<i2"), 12)


def _unpack_310(raw: np.ndarray) -> np.ndarray:
    first, second = raw.view("<u2").reshape(-1, 2).T
    samples = np.stack([first >> 1, second >> 1, first >> 11 | second >> 11 << 5], axis=1)
    return _signed(samples.astype(np.int16).ravel(), 10)


def _unpack_311(raw: np.ndarray) -> np.ndarray:
    words = raw.view("<i4")
    return _signed(np.stack([words, words >> 10, words >> 20], axis=1).ravel(), 10)


def unpack_24(raw: np.ndarray) -> np.ndarray:
    low, middle, high = raw.reshape(-1, 3).astype(np.int32).T
    return _signed(high << 16 | middle << 8 | low, 24)


DIFFERENCES = 8
FORMATS = {
    DIFFERENCES: Format(1, 1, 8, lambda raw: raw.view(np.int8)),
    16: Format(2, 1, 16, lambda raw: raw.view("<i2")),
    24: Format(3, 1, 24, unpack_24),
    32: Format(4, 1, 32, lambda raw: raw.view("<i4")),
    61: Format(2, 1, 16, lambda raw: raw.view(">i2")),
    80: Format(1, 1, 8, lambda raw: raw.astype(np.int16) - 2**7),
    160: Format(2, 1, 16, lambda raw: raw.view("<u2").astype(np.int32) - 2**15),
    212: Format(3, 2, 12, _unpack_212),
    310: Format(4, 3, 10, _unpack_310),
    311: Format(4, 3, 10, _unpack_311),
}
FLAC_BITS = {508: 8, 516: 16, 524: 24}
