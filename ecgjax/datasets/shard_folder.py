"""The shards of one database and one preprocessing, on a disk or in a bucket."""

import contextlib
import logging
import math
import os
import shutil
import zlib
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from etils import epath

from ecgjax.datasets import lazy
from ecgjax.datasets.shards import INDEX, Index
from ecgjax.system import environment, files

_REQUESTS_AT_ONCE = 32

log = logging.getLogger(__name__)


class Damaged(Exception):
    """Its arguments are a shard's name, and what is wrong with it."""


class ShardFolder:
    """Of a bucket, the indices are copied to this machine, and the rows only if `mirrored`."""

    def __init__(self, place: str, shapes: Mapping[str, tuple[int, ...]]) -> None:
        self.local, self.shapes, self.mirrored = environment.local_cache() / place, shapes, False
        self.remote = f"{bucket}/{place}" if (bucket := environment.remote_cache()) else ""
        self.path = self.remote or os.fspath(self.local)

    def indices(self) -> Iterator[tuple[str, Index]]:
        """Of every sound shard, by name. Others are removed."""
        names = sorted(x.removesuffix(f".{INDEX}") for x in self._listed() if x.endswith(INDEX))
        if self.remote:
            with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as threads:
                list(threads.map(self._fetched, (f"{name}.{INDEX}" for name in names)))
        for name in names:
            try:
                index = Index.read(self.local / f"{name}.{INDEX}")
                if not self.remote:
                    self._check(name, index)
            except (MemoryError, PermissionError):
                raise
            except Exception as error:  # Damage surfaces as almost any type.
                self.remove(name, str(error.args[-1] if error.args else error))
            else:
                yield name, index

    def _listed(self) -> list[str]:
        files.forget_listings(self.path)
        folder = epath.Path(self.path)
        return [entry.name for entry in folder.iterdir()] if folder.exists() else []

    def _fetched(self, file: str) -> Path:
        if self.remote and not (self.local / file).exists():
            with (
                files.staged(self.local / file) as temporary,
                epath.Path(self.remote, file).open("rb") as reader,
                temporary.open("wb") as writer,
            ):
                shutil.copyfileobj(reader, writer)
        return self.local / file

    def _check(self, name: str, index: Index) -> None:
        """Rows are checked whenever they are read, and all at once if written after the index."""
        path, count = self.local / f"{name}.{INDEX}", len(index.rows)
        written, is_touched = path.stat().st_mtime_ns, False
        for column, (key, shape) in enumerate(self.shapes.items()):
            found = (self.local / f"{name}.{key}").stat()
            if found.st_size != 4 * count * math.prod(shape):
                raise Damaged(name, "its size is wrong")
            if found.st_mtime_ns > written:
                is_touched, step = True, max(2**22 // math.prod(shape), 1)
                for rows in np.split(np.arange(count), range(step, count, step)):
                    crcs = index.rows["crc"][rows, column]
                    self.read(key, [name], np.zeros_like(rows), rows, crcs)
        if is_touched:
            with contextlib.suppress(OSError):  # The cache may be read-only.
                path.touch()

    def remove(self, name: str, damage: str = "") -> None:
        if damage:
            log.warning("The shard %s/%s is corrupt (%s); rebuilding it.", self.path, name, damage)
        for folder in {self.path, os.fspath(self.local)}:
            for ending in (INDEX, *self.shapes):
                with contextlib.suppress(OSError):
                    epath.Path(folder, f"{name}.{ending}").unlink(missing_ok=True)

    def read(
        self, key: str, names: list[str], shard: np.ndarray, row: np.ndarray, crcs: np.ndarray
    ) -> np.ndarray:
        """The input `key` at each `row` of the shard `names[shard]`. Neighbours are one read."""
        out = np.empty((len(row), *self.shapes[key]), "<f4")
        if not out.size:
            return out
        view, size = out.data.cast("B"), out[0].nbytes
        reads: dict[str, list[tuple[int, memoryview]]] = {}
        shards, rows = shard.tolist(), row.tolist()
        for start, stop in lazy.spans(shard, row - np.arange(len(row))):
            target = view[start * size : stop * size]
            reads.setdefault(names[shards[start]], []).append((rows[start] * size, target))
        if self.remote and not self.mirrored:
            self._read_from_bucket(key, reads)
        else:
            self._read_from_disk(key, reads)
        found = [zlib.crc32(view[at : at + size]) for at in range(0, len(view), size)]
        if (wrong := crcs != found).any():
            raise Damaged(names[shards[wrong.argmax()]], "a checksum is wrong")
        return out

    def _read_from_disk(self, key: str, reads: Mapping[str, list[tuple[int, memoryview]]]) -> None:
        for name, places in reads.items():
            with _blamed(name):
                path = (
                    self._fetched(f"{name}.{key}") if self.remote else f"{self.path}/{name}.{key}"
                )
                with open(path, "rb", buffering=0) as file:
                    for offset, target in places:
                        lazy.fill(file, offset, target)

    def _read_from_bucket(
        self, key: str, reads: Mapping[str, list[tuple[int, memoryview]]]
    ) -> None:
        bucket = epath.backend.fsspec_backend.fs(self.remote)

        def request(name: str, offset: int, target: memoryview) -> None:
            with _blamed(name):
                got = bucket.cat_file(f"{self.remote}/{name}.{key}", offset, offset + len(target))
                if len(got) != len(target):
                    raise EOFError("it is cut short")
                target[:] = got

        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as threads:
            for each in [threads.submit(request, x, *at) for x in reads for at in reads[x]]:
                each.result()


@contextlib.contextmanager
def _blamed(name: str) -> Iterator[None]:
    try:
        yield
    except (FileNotFoundError, EOFError) as error:
        raise Damaged(name, "it is cut short or gone") from error
