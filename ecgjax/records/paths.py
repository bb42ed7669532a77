"""Which files make up a recording."""

import contextlib
import os
import re
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath

from ecgjax.errors import EcgjaxError
from ecgjax.records.formats.hdf5 import stack_of
from ecgjax.records.formats.wfdb.header import Header, read_header

PathLike = str | os.PathLike[str]

TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
SUFFIXES = (".hea", ".edf", ".bdf", ".npy", ".npz", ".atc", *TEXT_SUFFIXES)
_PLAIN_FILE = re.compile(r"\w[\w.-]*")


@contextlib.contextmanager
def reading(path: PathLike) -> Iterator[None]:
    """Turns the system's refusal to read a file into a message for the user."""
    try:
        yield
    except OSError as error:
        cause = error.strerror or error
        raise EcgjaxError(f"Cannot read {error.filename or path}: {cause}.") from error


def safe_join(folder: PathLike, name: str) -> Path:
    """`folder / name` for a name taken from a file, refused if it leads outside `folder`.

    Links that the user has put in the folder are followed: data sets are often made of them.
    """
    parsed = PureWindowsPath(name)  # Splits at both kinds of slash and knows drive letters.
    if parsed.anchor or ".." in parsed.parts or "\0" in name or not parsed.parts:
        raise EcgjaxError(
            f"The name {name!r} leads outside {folder}. Use a name within that folder."
        )
    return Path(folder).joinpath(*parsed.parts)


def _in_any_case(path: Path) -> Path:
    """Disks that ignore case leave 100.DAT where a header says 100.dat."""
    if os.path.exists(path):
        return path
    stem, dot, suffix = path.name.rpartition(".")
    spellings = (stem + dot + suffix.upper(), path.name.upper(), path.name.lower())
    return next((p for p in map(path.with_name, spellings) if os.path.exists(p)), path)


def beside(header: Path, name: str) -> Path:
    """The file that `header` calls `name`."""
    if _PLAIN_FILE.fullmatch(name):
        return _in_any_case(header.with_name(name))
    try:
        return _in_any_case(safe_join(header.parent, name))
    except EcgjaxError as error:
        raise EcgjaxError(f"{header}: {error}") from None


def name_beside(header: Path, name: str) -> str:
    """`beside`, as text."""
    usual = os.fspath(header).removesuffix(header.name) + name
    is_usual = _PLAIN_FILE.fullmatch(name) and os.path.exists(usual)
    return usual if is_usual else os.fspath(beside(header, name))


def segment_header(header: Header, name: str) -> Path:
    return beside(header.path, f"{name}.hea")


def is_header(path: Path) -> bool:
    return path.suffix.lower() == ".hea"


def main_file(path: PathLike) -> Path:
    """The file to open for `path`: itself or, for any spelling of a WFDB record, its header."""
    path = path if isinstance(path, Path) else Path(path)
    if not path.name or (path.suffix.lower() in SUFFIXES and os.path.isfile(path)):
        return path
    for header in (path.with_name(path.name + ".hea"), path.with_suffix(".hea")):
        named = header.stem == path.name or path.suffix.lower() in (".dat", ".mat", ".hea")
        if (named or os.path.isfile(path)) and os.path.isfile(header := _in_any_case(header)):
            return header
    return path


def record_name(path: PathLike) -> str:
    """A recording's file name, less its extension.

    >>> record_name("holter/day 1.csv.gz")
    'day 1'
    """
    path = Path(path)
    if stack_of(path):
        return path.name
    return Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem


def annotation_endings(extension: str) -> list[str]:
    """What may follow a record's name. Kaggle's MIT-BIH has `100annotations.txt`."""
    extension = extension.lstrip(".")
    return [joint + extension for joint in ([".", "_", "-", ""] if "." in extension else ["."])]


def annotation_file(path: PathLike, extension: str) -> Path | None:
    """The annotations that lie beside a recording, if they exist.

    Args:
        path: The recording.
        extension: Such as "atr" or "beats.csv".

    >>> annotation_file("absent.hea", "atr") is None
    True
    """
    main = main_file(path)
    # PhysioNet names the annotations of x.edf "x.edf.qrs".
    stems = record_name(main), main.name
    names = (main.parent / (stem + end) for end in annotation_endings(extension) for stem in stems)
    return next((p for p in map(_in_any_case, names) if p != main and os.path.isfile(p)), None)


def existing_main_file(path: PathLike) -> Path:
    main = main_file(path)
    if os.path.isdir(main):
        raise EcgjaxError(f"{main} is a folder. Name a recording in it.")
    if not os.path.isfile(main) and not stack_of(main):
        raise EcgjaxError(f"{path}: no such file or WFDB record. Check the path.")
    return main


def _signal_files(header: Header) -> list[Path]:
    names = dict.fromkeys(s.file for s in header.signals if s.file != "~" and s.format)
    return [beside(header.path, name) for name in names]


def source_files(path: PathLike) -> list[Path]:
    """The files of a recording, its header first, whether or not the others exist yet.

    The signal files of a segment are listed once that segment's header exists.
    """
    main = existing_main_file(path)
    if not is_header(main):
        return [stack_of(main) or main]
    with reading(main):
        header = read_header(main)
        files = [main, *_signal_files(header)]
        for name in dict.fromkeys(name for name, _ in header.segments if name != "~"):
            files.append(segment := segment_header(header, name))
            if segment.is_file():
                files += _signal_files(read_header(segment))
    return list(dict.fromkeys(files))


def header_comments(path: PathLike) -> list[str]:
    """The comment lines of a WFDB header, without their '#'. Other formats have none."""
    main = existing_main_file(path)
    with reading(main):
        return list(read_header(main).comments) if is_header(main) else []
