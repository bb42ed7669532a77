"""Reads the numbers and texts in MATLAB files of version 4, and of versions 5 to 7.

scipy.io.loadmat trusts the types and sizes that a file states: a damaged one can crash the process.
"""

import dataclasses
import itertools
import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ecgjax.errors import EcgjaxError
from ecgjax.records.formats.packed import check_unpacked
from ecgjax.records.formats.variables import MAX_ARRAY_BYTES, MAX_VARIABLES

Named = Iterator[tuple[str, np.ndarray]]

_V4_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8"}
_TYPES |= {13: "u8", 16: "u1", 17: "u2", 18: "u4"}
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
_CELL, _STRUCT, _CHAR, _NUMBERS, _COMPLEX = 1, 2, 4, range(6, 16), 0x800
_DEEPEST = 4


def _strings(codes: np.ndarray) -> np.ndarray:
    """A string for each row of a matrix of character codes."""
    rows = np.atleast_2d(codes)[:MAX_VARIABLES, :80].tolist()
    return np.array(["".join(chr(int(code)) for code in row).strip(" \0") for row in rows], str)


def _version_4(content: memoryview) -> Named:
    order = "<" if int.from_bytes(content[:4], "little") < 1000 else ">"
    while content:
        kind, rows, columns, imaginary, name_size = struct.unpack_from(f"{order}5I", content)
        if kind % 1000 > 52 or kind >= 2000 or imaginary > 1 or not 0 < name_size < 256:
            raise ValueError(kind)
        name = bytes(content[20 : 20 + name_size]).split(b"\0")[0].decode("latin-1")
        dtype = order + _V4_TYPES[kind // 10 % 10]
        array = np.frombuffer(content, dtype, rows * columns, 20 + name_size)
        content = content[20 + name_size + array.nbytes * (1 + imaginary) :]
        if kind % 10 < 2 and not imaginary:
            matrix = array.reshape((rows, columns), order="F")
            yield name, _strings(matrix) if kind % 10 else matrix


@dataclasses.dataclass
class _Version5:
    path: Path
    order: str
    unpacked: int = 0
    elements: int = 0

    def _elements(self, content: memoryview) -> Iterator[tuple[int, memoryview]]:
        """Each one's type and bytes. Up to four bytes share a word with their type."""
        while len(content) >= 8:
            self.elements += 1
            if self.elements > 64 * MAX_VARIABLES:
                raise EcgjaxError(f"{self.path} has too many variables. Save the ECG alone.")
            kind, size = struct.unpack_from(f"{self.order}2I", content)
            start, kind, size = (4, kind & 0xFFFF, kind >> 16) if kind >> 16 else (8, kind, size)
            if start + size > len(content):
                raise ValueError(size)
            yield kind, content[start : start + size]
            content = content[start + size + (0 if kind == _COMPRESSED else -(start + size) % 8) :]

    def _inflated(self, packed: memoryview) -> memoryview:
        _, size = struct.unpack(f"{self.order}2I", zlib.decompressobj().decompress(packed, 8))
        self.unpacked += size + 8
        check_unpacked(self.path, self.unpacked, MAX_ARRAY_BYTES)
        stream = zlib.decompressobj()
        content = stream.decompress(packed, size + 16)
        if not stream.eof:  # Its checksum has not been reached.
            raise ValueError(size)
        return memoryview(content)

    def _numbers(self, kind: int, content: memoryview) -> np.ndarray:
        if kind == _UTF8:
            return np.array([ord(letter) for letter in str(content[: 2**16], "utf-8", "replace")])
        return np.frombuffer(content, self.order + _TYPES[kind])

    def _matrix(self, content: memoryview, path: tuple[str, ...]) -> Named:
        parts = self._elements(content)
        flags = int(self._numbers(*next(parts))[0])
        if flags & 0xFF not in (_CELL, _STRUCT, _CHAR, *_NUMBERS) or flags & _COMPLEX:
            return
        shape = self._numbers(*next(parts)).tolist()[:32]
        own = bytes(next(parts)[1][:80]).decode("latin-1")
        path = path or (own,)
        if flags & 0xFF in (_CELL, _STRUCT):
            fields = [""]
            if flags & 0xFF == _STRUCT:
                size, names = int(self._numbers(*next(parts))[0]), next(parts)[1][: 2**16]
                fields = _strings(np.frombuffer(names, np.uint8).reshape(-1, size)).tolist()
            for at, (_, part) in enumerate(parts):
                index, field = divmod(at, len(fields))
                number = str(index + 1) if math.prod(shape) > 1 else ""
                if part and len(path) <= _DEEPEST:
                    yield from self._matrix(
                        part, (*path, " ".join([number, fields[field]]).strip())
                    )
        elif own or len(path) > 1:  # The variable with no name holds MATLAB's own objects.
            values = self._numbers(*next(parts))
            name = ".".join(filter(None, path))
            if flags & 0xFF != _CHAR:
                yield name, values.reshape(shape, order="F")
            elif len(shape) == 2 and values.size == math.prod(shape):
                yield name, _strings(values.reshape(shape, order="F"))

    def variables(self, content: memoryview) -> Named:
        for kind, part in self._elements(content):
            if kind == _COMPRESSED:
                kind, part = next(self._elements(self._inflated(part)))
            if kind == _MATRIX and part:
                yield from self._matrix(part, ())


def matlab_variables(path: Path) -> dict[str, np.ndarray]:
    """By name: a struct's field is "name.field", and a cell "name.1"."""
    with path.open("rb") as file:
        head = file.read(128)
    if head.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise EcgjaxError(f"{path} is a MATLAB 7.3 (HDF5) file. Save it again with the option -v7.")
    check_unpacked(path, path.stat().st_size, MAX_ARRAY_BYTES)
    content = memoryview(path.read_bytes())
    order = None if 0 in head[:4] else {b"IM": "<", b"MI": ">"}.get(head[126:])
    found = _Version5(path, order).variables(content[128:]) if order else _version_4(content)
    try:
        return dict(itertools.islice(found, 64 * MAX_VARIABLES))
    except EcgjaxError:
        raise
    # A generator turns the StopIteration of a missing part into a RuntimeError.
    except (
        ValueError,
        TypeError,
        LookupError,
        ArithmeticError,
        RuntimeError,
        struct.error,
        zlib.error,
    ):
        raise EcgjaxError(
            f"{path} is truncated or is no MATLAB file. Copy or save it again."
        ) from None
