"""Hashes of the files that records are read from. A file that has not changed is not read again."""

import collections
import contextlib
import dataclasses
import hashlib
import io
import os
import stat
import time
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from ecgjax import records
from ecgjax.config.fields import Data
from ecgjax.datasets.sources.finding import Source
from ecgjax.errors import EcgjaxError
from ecgjax.system import environment, files, pool

_FILES_A_TASK, _BYTES_A_TASK = 1024, 2**26
# Two writes within one tick of a file system's clock leave the same dates. Some tick every 2 s.
_TICK_NS, _COARSE_TICK_NS = 2 * 10**7, 2 * 10**9


@dataclasses.dataclass(frozen=True)
class Inventory:
    """The arrays have an entry for each of `sources`."""

    sources: Sequence[Source]
    data: Data
    keys: np.ndarray  # From its name and the contents of its files.
    sizes: np.ndarray  # Its files' bytes, or its share of those that it has in common with others.
    stamps: np.ndarray  # From its files' sizes and dates.
    fingerprint: str  # Of all names, labels and contents. Runs store it, so it may never change.

    def of(self, numbers: Sequence[int]) -> "Inventory":
        chosen = [self.sources[number] for number in numbers]
        keys, sizes, stamps = (x[list(numbers)] for x in (self.keys, self.sizes, self.stamps))
        return Inventory(chosen, self.data, keys, sizes, stamps, "")

    def has_changed(self, number: int) -> bool:
        own, further = files_of(self.sources[number], self.data)
        return _key(b"".join(stamp(path)[0] for path in own + further)) != self.stamps[number]


def take(sources: Sequence[Source], data: Data, folder: Path, jobs: int = 0) -> Inventory:
    """Hashes those files of `sources`, the records of `folder`, that are new or have changed."""
    paths: list[str] = []
    stamps, sizes, ends = [], [], []
    for source in sources:
        for group in files_of(source, data):
            for path in group:
                mark, size = stamp(path)
                if mark:
                    paths.append(path)
                    stamps.append(mark)
                    sizes.append(size)
            ends.append(len(paths))
    hashes = _hashes(paths, np.array(stamps, "S24"), sizes, folder, jobs)
    users = collections.Counter(paths)
    whole, columns, start = hashlib.sha256(), [], 0
    for source, middle, end in zip(sources, ends[::2], ends[1::2], strict=True):
        whole.update(repr((source.name, source.label)).encode() + hashes[start:middle].tobytes())
        # Rhythms are cut in one way from a record that is labelled whole, and in another if not.
        name = repr((source.name, bool(data.rhythms) and source.label is None)).encode()
        size = sum(sizes[i] // users[paths[i]] for i in range(start, end))
        key = _key(name + hashes[start:end].tobytes())
        columns.append((key, size, _key(b"".join(stamps[start:end]))))
        start = end
    table = np.array(columns, "S24,i8,S24")
    return Inventory(sources, data, table["f0"], table["f1"], table["f2"], whole.hexdigest())


def files_of(source: Source, data: Data) -> tuple[list[str], list[str]]:
    """The files that a fingerprint covers, and any others that are read. Some may not exist."""
    path, annotator = source.path, data.annotator
    base = os.fspath(path).removesuffix(path.name)
    beside = {f"{base}{stem}.{annotator}" for stem in (path.stem, path.name)}
    is_table = annotator.lower().endswith(("csv", "tsv", "txt"))
    if is_table:
        beside.add(os.fspath(records.annotation_file(path, annotator) or path))
    own = [*source.file_names, *sorted(beside)]
    if source.label is not None:
        return own, []
    found = (records.annotation_file(path, x) for x in (annotator, *["qrs"] * bool(data.rhythms)))
    return own, [os.fspath(each) for each in found if each and os.fspath(each) not in own]


def _key(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest()[:24].encode()


def stamp(path: files.PathLike) -> tuple[bytes, int]:
    """What changes whenever a file does, and its size. It is empty if there is no such file."""
    try:
        found = os.stat(path)
    except (OSError, ValueError):
        return b"", 0
    if not stat.S_ISREG(found.st_mode):
        return b"", 0
    written = max(found.st_mtime_ns, found.st_ctime_ns)
    tick = _TICK_NS if written % 10**7 else _COARSE_TICK_NS
    if 0 <= (age := time.time_ns() - written) < tick:
        time.sleep((tick - age) / 1e9)
    facts = (os.fspath(path), found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns)
    return _key(repr(facts).encode(errors="replace")), found.st_size


def batches(sizes: Iterable[int], most: int, most_bytes: float) -> Iterator[slice]:
    """Neighbours in groups of up to `most`, each ending once it has `most_bytes`.

    >>> [(each.start, each.stop) for each in batches([9, 1, 1, 1], 2, 5)]
    [(0, 1), (1, 3), (3, 4)]
    """
    start = stop = total = 0
    for stop, size in enumerate(sizes, 1):
        total += size
        if stop - start == most or total >= most_bytes:
            yield slice(start, stop)
            start, total = stop, 0
    if start < stop:
        yield slice(start, stop)


def _hashes(
    paths: list[str], stamps: np.ndarray, sizes: list[int], folder: Path, jobs: int
) -> np.ndarray:
    """[files, 32]. That of a file that cannot be read is zeros, and is not remembered."""
    memo = f"files-{_key(os.fsencode(folder.absolute())).decode()}"
    known = recalled(memo) or {"stamps": stamps[:0], "hashes": np.zeros((0, 32), np.uint8)}
    distinct, first, places = np.unique(stamps, return_index=True, return_inverse=True)
    hashes, at = np.zeros((len(distinct), 32), np.uint8), known["stamps"].searchsorted(distinct)
    is_known = np.append(known["stamps"], b"")[at] == distinct
    hashes[is_known] = known["hashes"][at[is_known]]
    new = np.sort(first[~is_known])
    groups = batches((sizes[i] for i in new), _FILES_A_TASK, _BYTES_A_TASK)
    tasks = [(new[group], [paths[i] for i in new[group]]) for group in groups]
    for (numbers, _), found in pool.each(_hash_files, tasks, int(jobs == 1)):
        hashes[places[numbers]] = np.frombuffer(found, np.uint8).reshape(-1, 32)
    if (is_new := ~is_known & hashes.any(1)).any():
        added = {"stamps": distinct[is_new], "hashes": hashes[is_new]}
        remember(memo, {k: np.insert(known[k], at[is_new], x, axis=0) for k, x in added.items()})
    return hashes[places]


def _hash_files(task: tuple[np.ndarray, list[str]]) -> bytes:
    return b"".join(map(_hash_file, task[1]))


def _hash_file(path: str) -> bytes:
    digest = hashlib.sha256()
    try:
        with open(path, "rb", buffering=0) as file:
            while piece := file.read(2**16):
                digest.update(piece)
    except OSError:  # Opening the record will say why.
        return bytes(32)
    return digest.digest()


def recalled(name: str) -> dict[str, np.ndarray] | None:
    """What `remember` has kept on this machine, unless it is damaged."""
    try:
        with _memo(name).open("rb") as file, np.lib.npyio.NpzFile(file) as arrays:
            return dict(arrays)
    except (OSError, ValueError, EOFError, NotImplementedError, zipfile.BadZipFile):
        return None


def remember(name: str, arrays: dict[str, np.ndarray]) -> None:
    np.savez(content := io.BytesIO(), allow_pickle=False, **arrays)
    with contextlib.suppress(EcgjaxError):  # The cache may be read-only.
        files.write_bytes(_memo(name), content.getvalue())


def _memo(name: str) -> Path:
    return environment.local_cache() / "hashes" / f"{name}.npz"
