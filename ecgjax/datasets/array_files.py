"""The arrays of an .npz or HDF5 file. Their shapes are known before any of them is read."""

import contextlib
import dataclasses
import functools
import math
import os
import shutil
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from ecgjax.datasets import inventory, lazy
from ecgjax.errors import EcgjaxError
from ecgjax.system import environment, files

SUFFIXES = (".npz", ".h5", ".hdf5")
# Recordings shrink to a third or a tenth. What shrinks by this much is all but blank.
_MOST_EXPANSION, _HARMLESS_BYTES = 200, 2**28
_ZIP_HEADER = struct.Struct("<26xHH")  # It ends with the lengths of what lies before the data.
_UNREADABLE = (ValueError, OSError, EOFError, MemoryError, RuntimeError, zipfile.BadZipFile)


@dataclasses.dataclass(frozen=True)
class Stored:
    """One array of a file. `np.asarray` reads it whole, and `rows` a part at a time."""

    path: Path
    key: str
    shape: tuple[int, ...]
    dtype: np.dtype
    load: Callable[[], np.ndarray]
    unpack: Callable[[IO[bytes]], None]  # Writes it out row after row.
    offset: int | None = None  # Where it lies in the file, if it is there row after row.

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        with _reading(self.path):
            return np.asarray(self.load(), dtype)

    def verify(self) -> None:
        """Against an .npz's checksum, which reading `rows` in place passes by."""
        if self.offset is not None and self.path.suffix.lower() == ".npz":
            with _reading(self.path), open(os.devnull, "wb") as nowhere:
                self.unpack(nowhere)

    def rows(self) -> lazy.LazyArray:
        """One that is compressed is first unpacked into the cache, once."""
        path, offset = self.path, self.offset
        if offset is None:
            name = f"{inventory.stamp(path)[0].decode()}.{self.key}"
            path, offset = environment.local_cache() / "datasets" / "arrays" / name, 0
            if inventory.stamp(path)[1] != self.nbytes:
                with _reading(self.path), files.staged(path) as staged, staged.open("wb") as file:
                    self.unpack(file)
        place = (path, inventory.stamp(path)[0], offset, self.dtype, self.shape[1:])
        return lazy.LazyArray(self.shape, functools.partial(_read_rows, *place))


def _read_rows(
    path: Path, stamp: bytes, offset: int, dtype: np.dtype, shape: Sequence[int], rows: np.ndarray
) -> np.ndarray:
    out = np.empty((len(rows), *shape), dtype)
    view, size = out.reshape(-1).view(np.uint8).data, out[0].nbytes
    if inventory.stamp(path)[0] != stamp:
        raise EcgjaxError(f"{path} changed while it was in use. Run the same command again.")
    with _reading(path), path.open("rb", buffering=0) as file:
        for start, stop in lazy.spans(rows - np.arange(len(rows))):
            lazy.fill(file, offset + int(rows[start]) * size, view[start * size : stop * size])
    with np.errstate(over="ignore"):
        return out.astype(np.float32, copy=False)


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except EcgjaxError:
        raise
    except (*_UNREADABLE, zlib.error, struct.error) as error:
        how = "np.savez" if path.suffix.lower() == ".npz" else "h5py"
        raise EcgjaxError(f"Cannot read {path}: {error}. Save it again with {how}.") from error


def arrays_in(path: Path, keys: Sequence[str]) -> dict[str, Stored | None]:
    """All its arrays by name, with None for those that are not among `keys`."""
    with _reading(path):
        return _npz(path, keys) if path.suffix.lower() == ".npz" else _hdf5(path, keys)


def check_expansion(arrays: Sequence[Any]) -> None:
    """Refuses a small file that would fill the memory or the disk."""
    if stored := [array for array in arrays if isinstance(array, Stored)]:
        path, total = stored[0].path, sum(array.nbytes for array in stored)
        if total > max(_HARMLESS_BYTES, _MOST_EXPANSION * path.stat().st_size):
            raise EcgjaxError(
                f"{path} would expand from {path.stat().st_size / 2**20:,.1f} MiB to "
                f"{total / 2**20:,.0f} MiB, so it is nearly all blank. Check how it was made; if "
                "it is right, save it without compression."
            )


def _npz(path: Path, keys: Sequence[str]) -> dict[str, Stored | None]:
    found: dict[str, Stored | None] = {}
    with path.open("rb") as file, zipfile.ZipFile(file) as archive:
        for member in archive.infolist():
            key = member.filename.removesuffix(".npy")
            found[key] = _npy(path, file, archive, member, key) if key in keys else None
    return found


def _npy(
    path: Path, file: IO[bytes], archive: zipfile.ZipFile, member: zipfile.ZipInfo, key: str
) -> Stored:
    with archive.open(member) as content:
        is_first = np.lib.format.read_magic(content) == (1, 0)
        read = (
            np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0
        )
        shape, by_columns, dtype = read(content)
        start = content.tell()
    if not dtype.hasobject and start + math.prod(shape) * dtype.itemsize > member.file_size:
        raise ValueError(f"'{key}' is cut short")

    def load() -> np.ndarray:
        if dtype.hasobject:
            raise EcgjaxError(
                f"{path}: '{key}' holds Python objects, and loading those could run code. Save "
                f"text as np.asarray({key}, dtype=str), and signals at one length."
            )
        with zipfile.ZipFile(path) as archive, archive.open(member) as content:
            return np.lib.format.read_array(content)

    def unpack(target: IO[bytes]) -> None:
        if by_columns:  # Its rows are spread through all of it.
            target.writelines(piece.tobytes() for piece in lazy.pieces(load()))
            return
        with zipfile.ZipFile(path) as archive, archive.open(member) as content:
            content.read(start)
            shutil.copyfileobj(content, target)

    if by_columns or member.compress_type != zipfile.ZIP_STORED:
        return Stored(path, key, shape, dtype, load, unpack)
    file.seek(member.header_offset)
    skipped = _ZIP_HEADER.size + sum(_ZIP_HEADER.unpack(file.read(_ZIP_HEADER.size)))
    return Stored(path, key, shape, dtype, load, unpack, member.header_offset + skipped + start)


def _hdf5(path: Path, keys: Sequence[str]) -> dict[str, Stored | None]:
    try:
        import h5py
    except ImportError as error:
        raise EcgjaxError(
            f"{path} is HDF5, which needs h5py: pip install 'ecgjax[hdf5]'"
        ) from error

    def load(key: str) -> np.ndarray:
        with h5py.File(path, "r") as file:
            return np.asarray(file[key][()] if key in file else file.attrs[key])

    def unpack(key: str, target: IO[bytes]) -> None:
        with h5py.File(path, "r") as file:
            step = (file[key].chunks or (1,))[0]  # Whole chunks, or each is inflated many times.
            step *= max(2**22 // (step * math.prod(file[key].shape[1:])), 1)
            for start in range(0, len(file[key]), step):
                target.write(file[key][start : start + step].tobytes())

    found: dict[str, Stored | None] = {}
    with h5py.File(path, "r") as file:
        for key in [*file, *(key for key in file.attrs if key in keys and key not in file)]:
            array: Any = file.get(key) if key in file else np.asarray(file.attrs[key])
            found[key] = None
            if key in keys and getattr(array, "shape", None) is not None:
                is_here = isinstance(array, h5py.Dataset) and array.file == file
                is_plain = is_here and array.id.get_storage_size() == array.nbytes
                readers = functools.partial(load, key), functools.partial(unpack, key)
                offset = array.id.get_offset() if is_plain else None
                found[key] = Stored(path, key, array.shape, array.dtype, *readers, offset)
    return found
