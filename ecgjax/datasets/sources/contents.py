"""The recordings in a folder, with what their headers say of their files, patients and labels."""

import contextlib
import dataclasses
import functools
import os
import re
from collections.abc import Sequence
from pathlib import Path

from ecgjax import records
from ecgjax.config.fields import Data
from ecgjax.datasets.sources.memo import Memo
from ecgjax.errors import EcgjaxError
from ecgjax.records.folders import Search
from ecgjax.records.formats import hdf5
from ecgjax.records.formats.wfdb.header import read_outline
from ecgjax.records.labels.label_sheet import heading_key
from ecgjax.synthesis import simulator

WHO = "patient|subject|participant|person"
PATIENT_LINE = re.compile(
    rf"(?i)(?:^|<)(?:{WHO})"
    r"(?:[ _-]?(?:id|no\.?|nr\.?|number)>?[\s:=#]+|>?[\s:=#]+(?=\S*\d))([^\s<:=#]+)\s*(?:$|<)"
)
# Only those and these comments are kept: others may hold personal data, and the cache must not.
_TELLING = re.compile(
    rf"(?i)^patient([ _]?id)?[\s:=]+\S+$|^dx\b|reason for admission|{simulator.MARK}"
)
_IN_STACK = re.compile(rf"(?i)({'|'.join(map(re.escape, hdf5.SUFFIXES))})/[^/]+$")


@dataclasses.dataclass(frozen=True, slots=True)
class Found:
    path: Path
    parts: tuple[str, ...] = ()  # The files that its header names.
    comments: tuple[str, ...] = ()

    @property
    def row_only(self) -> bool:
        """Whether it is a row of a stack that does not name its recordings."""
        return self.path.name.startswith(hdf5.ROW) and bool(hdf5.stack_of(self.path))


def matched(pattern: str, name: str, field: str) -> str | None:
    """The first group, or else the whole match, of the user's `pattern` in a record's name."""
    try:
        found = re.search(pattern, name)
    except re.error as error:
        raise EcgjaxError(f"{field} is not a regular expression: {error}.") from error
    return found[1 if found.groups() else 0] or "" if found else None


def _outline(keys: Sequence[str], header: str) -> tuple[Sequence[str], Sequence[str]]:
    parts, comments = read_outline(header)
    if parts and parts[0].endswith(".hea"):  # Segments, which name further files.
        with contextlib.suppress(EcgjaxError):
            inside = records.source_files(header)[1:]
            parts = tuple(os.path.relpath(path, os.path.dirname(header)) for path in inside)
    return parts, [
        line
        for line in comments
        if _TELLING.search(line)
        or PATIENT_LINE.search(line)
        or (keys and heading_key(re.split("[:=]", line)[0]) in keys)
    ]


def _name(file: str, path: Path) -> str:
    if _IN_STACK.search(file) and hdf5.stack_of(path):
        return file
    stem, suffix = os.path.splitext(file)
    return os.path.splitext(stem)[0] if suffix.lower() == ".gz" else stem


def recordings_in(root: Path, data: Data, label_keys: Sequence[str] = ()) -> dict[str, Found]:
    """By name, which is the path below `root` without a suffix.

    Args:
        root: The folder.
        data: Says which files are annotations, and which formats count.
        label_keys: Comments to keep besides the usual ones, as "Rhythm" for `# Rhythm: AF`.
    """
    keys = sorted(map(heading_key, label_keys))
    memo, learn = Memo(root, keys), functools.partial(_outline, keys)

    def outline(header: str) -> Sequence[Sequence[str]]:
        try:
            return memo.recall(header, learn)
        except (EcgjaxError, OSError):  # Opening the record will say what is wrong.
            return (), ()

    search = Search(lambda header: outline(header)[0], memo.recall, extras=data.infer)
    found: dict[str, Found] = {}
    for file in search.find(root, data.annotator):
        path = Path(text := os.path.join(root, file))
        if (name := _name(file, path)) in found:
            raise EcgjaxError(f"{found[name].path} and {path} are both record {name}. Move one.")
        parts, comments = outline(text) if file[-4:].lower() == ".hea" else ((), ())
        found[name] = Found(path, tuple(parts), tuple(comments))
    memo.save()
    return found
