"""Which recordings a folder holds. It may hold a million, so few are opened to find out."""

import collections
import contextlib
import os
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from ecgjax.errors import EcgjaxError
from ecgjax.records import paths
from ecgjax.records.encoding import decode
from ecgjax.records.formats import hdf5, hospital
from ecgjax.records.formats.text.beats import is_rdann_text
from ecgjax.records.formats.wfdb.header import read_outline
from ecgjax.records.paths import SUFFIXES, TEXT_SUFFIXES, PathLike, reading

Learn = Callable[[str], Any]

# Files that lie beside recordings: ecgjax's own outputs, label tables and a database's notes.
_NOT_A_RECORDING = re.compile(
    r".*\.beats\.csv|(predictions|labels|reference(-.*)?)\.csv|"
    r"(readme|licen[cs]e|notes|changelog|requirements|(sha\d+|md5)sums)\.txt|weights\.npz|"
    r"dicomdir|\..*",
    re.IGNORECASE,
)
_PLAIN_NAME = re.compile(r"([\w-]+/)*[\w-]+")
# Files with these endings are recordings only if their first bytes say so.
_DOUBTFUL = (".xml", ".ecg", "")
# After so many files of one ending in a row have proved to be recordings, the rest are trusted.
_ENOUGH_IN_A_ROW = 64


def _suffix(name: str) -> str:
    _, dot, ending = name.rpartition(".")
    return dot and (dot + ending).lower()


def _is_plain_format(name: str) -> bool:
    """Whether its name is that of a format that needs no extra."""
    if (suffix := _suffix(name)) == ".gz":
        return _suffix(name[:-3]) in TEXT_SUFFIXES
    return suffix in SUFFIXES or suffix == ".mat"


def _head(path: str) -> bytes:
    with open(path, "rb") as file:
        return file.read(4096)


def _is_signal_text(path: str) -> bool:
    return not is_rdann_text(decode(_head(path)[:1024]))


def _is_hospital_file(path: str) -> bool:
    return bool(hospital.hospital_format(Path(path), _head(path)))


def _stacked_names(path: str) -> list[str]:
    stack = hdf5.stack_in(Path(path))
    return list(stack.rows) if stack else []


class Search:
    """Lists recordings by their paths below a folder, as text with "/".

    Args:
        named_by: Gives the names of the files that a WFDB header refers to.
        recall: Gives `learn(path)`, perhaps from a cache.
        extras: Whether to list HDF5 and hospitals' formats.
    """

    def __init__(
        self,
        named_by: Callable[[str], Iterable[str]] = lambda header: read_outline(header).files,
        recall: Callable[[str, Learn], Any] = lambda path, learn: learn(path),
        extras: bool = True,
    ) -> None:
        self._named_by, self._recall, self._extras = named_by, recall, extras
        self._in_a_row: collections.Counter[str] = collections.Counter()

    def find(self, folder: PathLike, annotator: str = "") -> list[str]:
        with reading(folder):
            found = list(dict.fromkeys(self._below(os.fspath(folder), "", ())))
        if not annotator.lower().endswith(tuple(suffix[1:] for suffix in TEXT_SUFFIXES)):
            return found
        tables = {paths.annotation_file(Path(folder, name), annotator) for name in found}
        return [name for name in found if Path(folder, name) not in tables]

    def _below(self, folder: str, prefix: str, above: tuple[str, ...]) -> Iterator[str]:
        """`above` has the real paths of the folders that were left by a link."""
        with os.scandir(folder) as scan:
            entries = sorted(scan, key=lambda entry: os.path.normcase(entry.name))
        if any(entry.name == "RECORDS" and entry.is_file() for entry in entries):
            yield from self._listed(folder, prefix, above)
            return
        entries = [entry for entry in entries if not _NOT_A_RECORDING.fullmatch(entry.name)]
        recordings = self._recordings(folder, [e.name for e in entries if not e.is_dir()])
        for entry in entries:
            if entry.name in recordings:
                yield from self._each_in(entry.path, prefix + entry.name)
            elif entry.is_dir():
                yield from self._entered(folder, entry.name, prefix, above, entry.is_symlink())

    def _entered(
        self, folder: str, name: str, prefix: str, above: tuple[str, ...], is_link: bool
    ) -> Iterator[str]:
        inner = os.path.join(folder, name)
        if is_link:
            above = (*above, os.path.realpath(folder))
            if any(Path(each).is_relative_to(os.path.realpath(inner)) for each in above):
                return
        yield from self._below(inner, f"{prefix}{name}/", above)

    def _listed(self, folder: str, prefix: str, above: tuple[str, ...]) -> Iterator[str]:
        listing = Path(folder, "RECORDS")
        for line in decode(listing.read_bytes()).splitlines():
            if not (name := line.strip()) or name.startswith("#"):
                continue
            if _PLAIN_NAME.fullmatch(name) and os.path.isfile(f"{folder}/{name}.hea"):
                yield f"{prefix}{name}.hea"
                continue
            entry = paths.main_file(paths.beside(listing, name))
            name = entry.relative_to(folder).as_posix()
            if entry.is_dir():
                yield from self._entered(folder, name, prefix, above, entry.is_symlink())
            elif _is_plain_format(name) and (_suffix(name) != ".mat" or entry.exists()):
                yield prefix + name
            elif entry.is_file() and self._is_extra_format(folder, name):
                yield from self._each_in(str(entry), prefix + name)
            else:
                yield f"{prefix}{name}.hea"

    def _recordings(self, folder: str, names: list[str]) -> set[str]:
        """Those of the files in one folder that are recordings."""
        plain = [name for name in names if _is_plain_format(name)]
        found = {name for name in plain if not self._is_rdann_text(folder, name)}
        headers = [name for name in plain if name[-4:].lower() == ".hea"]
        parts = {part.casefold() for name in headers for part in self._parts(folder, name)}
        # Beside a.edf, a.xml has its annotations or is another copy.
        stems = {name.rpartition(".")[0] for name in plain}
        others = (n for n in names if n not in found and n.rpartition(".")[0] not in stems)
        found |= {name for name in others if self._is_extra_format(folder, name)}
        # Beside WFDB records, these are their samples or somebody's results.
        arrays = (".mat", ".npz", *hdf5.SUFFIXES) if headers else ()
        return {n for n in found if n.casefold() not in parts and not n.lower().endswith(arrays)}

    def _parts(self, folder: str, header: str) -> set[str]:
        # A damaged header stays in the list, to be reported when it is opened.
        with contextlib.suppress(EcgjaxError, OSError):
            return set(self._named_by(os.path.join(folder, header))) - {header}
        return set()

    def _proves(self, kind: str, path: str, test: Callable[[str], bool]) -> bool:
        if self._in_a_row[kind] >= _ENOUGH_IN_A_ROW:
            return True
        try:
            verdict = self._recall(path, test)
        except OSError:
            return bool(kind)  # It stays in the list, to be reported when it is opened.
        self._in_a_row[kind] = self._in_a_row[kind] + 1 if verdict else 0
        return verdict

    def _is_rdann_text(self, folder: str, name: str) -> bool:
        if _suffix(name) not in TEXT_SUFFIXES:
            return False
        # Annotations may have a folder, or an ending such as "annotations.txt", of their own.
        kind = folder + re.sub(r".*\d", "", name)
        return not self._proves(kind, os.path.join(folder, name), _is_signal_text)

    def _is_extra_format(self, folder: str, name: str) -> bool:
        suffix, path = _suffix(name), os.path.join(folder, name)
        if self._extras and suffix in _DOUBTFUL:
            return os.path.isfile(path) and self._proves(suffix, path, _is_hospital_file)
        return self._extras and (suffix in hospital.SUFFIXES or suffix in hdf5.SUFFIXES)

    def _each_in(self, path: str, name: str) -> list[str]:
        """The recordings of a stack, or else the file itself."""
        kind, rows = os.path.dirname(path), []
        if name.lower().endswith(hdf5.SUFFIXES) and self._in_a_row[kind] < _ENOUGH_IN_A_ROW:
            with contextlib.suppress(EcgjaxError, OSError):  # Opening it will say what is wrong.
                rows = self._recall(path, _stacked_names)
                self._in_a_row[kind] = 0 if rows else self._in_a_row[kind] + 1
        return [f"{name}/{row}" for row in rows] or [name]


def find_recordings(folder: PathLike, annotator: str = "") -> list[Path]:
    """The recordings in and below a folder.

    Args:
        folder: Where it has a RECORDS file, that decides, even if it names absent records.
        annotator: The extension of annotation tables, which are then not taken for recordings.

    Returns:
        Their paths, a WFDB record's being that of its header.

    >>> Path("clinic").mkdir()
    >>> for name in ("a.csv", "a.peaks.csv", "README.txt"):
    ...     Path("clinic", name).touch()
    >>> [path.name for path in find_recordings("clinic", "peaks.csv")]
    ['a.csv']
    """
    return [Path(folder, name) for name in Search().find(folder, annotator)]
