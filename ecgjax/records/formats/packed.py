"""Unpacks gzip files, and limits how far any packed file may swell."""

import gzip
import io
import zlib
from pathlib import Path
from typing import Any, BinaryIO

from ecgjax.errors import EcgjaxError

GZIP_MAGIC = b"\x1f\x8b"
_MOST_SWELLING, _ALWAYS_ALLOWED = 200, 2**25  # Real signals pack to a twentieth at best.


def check_unpacked(path: Path, size: int, limit: int) -> None:
    """Refuses a file that holds `size` bytes if they are too many, or too many for its own size."""
    if size > limit:
        raise EcgjaxError(f"{path} holds more than the limit of {limit / 2**30:g} GB. Split it.")
    if size > max(_ALWAYS_ALLOWED, _MOST_SWELLING * path.stat().st_size):
        raise EcgjaxError(
            f"{path} unpacks to more than the limit of {_MOST_SWELLING} times its size. "
            "If it is a recording, save it without compression."
        )


class _Unpacked(io.RawIOBase):
    """A gzip file's content, which ends quietly where the file was cut."""

    def __init__(self, path: Path) -> None:
        self.is_cut = False
        self._path, self._file = path, gzip.GzipFile(path)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            return 0 if self.is_cut else self._file.readinto1(buffer)
        except EOFError:
            self.is_cut = True
            return 0
        except (gzip.BadGzipFile, zlib.error):
            raise EcgjaxError(f"{self._path} is a damaged gzip file. Copy it again.") from None

    def close(self) -> None:
        self._file.close()
        super().close()


def _is_gzip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == GZIP_MAGIC


def open_unpacked(path: Path) -> BinaryIO:
    return io.BufferedReader(_Unpacked(path)) if _is_gzip(path) else path.open("rb")


def check_content(path: Path, limit: int) -> tuple[str, ...]:
    """Checks the unpacked size before any time goes into parsing. Returns warnings."""
    if not _is_gzip(path):
        check_unpacked(path, path.stat().st_size, limit)
        return ()
    with _Unpacked(path) as file:
        size, buffer = 0, bytearray(2**16)
        while count := file.readinto(buffer):
            check_unpacked(path, size := size + count, limit)
    cut = f"{path.name} is truncated: it is read as far as it unpacks, and the rest is lost."
    return (cut,) if file.is_cut else ()
