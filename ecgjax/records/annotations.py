"""Finds and opens annotations, whether they are a WFDB file or a table."""

import dataclasses
import re
from pathlib import Path

from ecgjax.errors import EcgjaxError
from ecgjax.records.annotation_table import table_annotations
from ecgjax.records.encoding import decode, is_text
from ecgjax.records.formats.wfdb.annotations import decode_annotations
from ecgjax.records.formats.wfdb.header import Header, read_header
from ecgjax.records.paths import (
    TEXT_SUFFIXES,
    PathLike,
    annotation_endings,
    annotation_file,
    is_header,
    main_file,
    reading,
    record_name,
)
from ecgjax.records.recording import Annotations

MAX_ANNOTATION_BYTES = 2**28


def _read(path: Path, fs: float | None) -> Annotations:
    """`fs` is their rate unless the file shows its own."""
    with reading(path):
        if path.stat().st_size > MAX_ANNOTATION_BYTES:
            raise EcgjaxError(f"{path} is over the limit of {MAX_ANNOTATION_BYTES >> 20} MB.")
        content = path.read_bytes()
    textual = is_text(content[:4096])
    named_as_text = path.suffix.lower() in TEXT_SUFFIXES
    if not (textual and named_as_text) and (found := decode_annotations(content)):
        return dataclasses.replace(found, fs=found.fs or fs)
    if textual:
        return table_annotations(path, decode(content), fs)
    cause = "Save it as CSV" if content.startswith(b"PK") else "Check the name, or copy it again"
    raise EcgjaxError(
        f"{path} is truncated, or is no WFDB annotation file or table of beats. {cause}."
    )


def _header(record: Path) -> Header | None:
    main = main_file(record)
    with reading(main):
        return read_header(main) if is_header(main) and main.is_file() else None


def _frame_rate(record: Path) -> float | None:
    return header.frame_rate if (header := _header(record)) else None


def _annotated_record(path: Path) -> str:
    return re.sub(r"(?i)(?<=.)(\.beats|[._-]?annotations)$", "", path.stem)


def annotated_seconds(path: Path) -> float | None:
    """The duration of the record that an annotation file is of, if a header beside it says."""
    header = _header(path.parent / _annotated_record(path))
    return header.frames / header.frame_rate if header and header.frames else None


def rhythm_file(path: Path) -> Path | None:
    """The `<name>.rhythm` that `annotate` wrote beside a `.pred` or `.beats.csv`, if any."""
    name, is_ours = re.subn(r"(?i)\.(pred|beats\.csv)$", ".rhythm", path.name)
    return path.with_name(name) if is_ours and path.with_name(name).is_file() else None


def read_annotations(path: PathLike, fs: float | None = None) -> Annotations:
    """Reads a WFDB annotation file, a `.beats.csv` or the text that rdann prints.

    Args:
        path: The file, such as `100.atr`.
        fs: The rate, where neither the file nor a header such as `100.hea` states it.

    Returns:
        The annotations in time order. Their `fs` is None if nothing gives it.

    >>> _ = Path("a.beats.csv").write_text("sample;time_s;label\\n500;2;N\\n;1,2;v\\n")
    >>> found = read_annotations("a.beats.csv")
    >>> found.samples.tolist(), found.symbols.tolist(), found.fs
    ([300, 500], ['V', 'N'], 250.0)
    """
    path = Path(path)
    return _read(path, _frame_rate(path.parent / _annotated_record(path)) or fs)


def read_beats(recording_path: PathLike, extension: str, fs: float) -> Annotations:
    """Reads the annotations that lie beside a recording.

    Args:
        recording_path: The recording.
        extension: That of a WFDB annotation file or a table, such as "atr" or "beats.csv".
        fs: The rate of the recording.

    Returns:
        All the annotations, beats or not, as samples at `fs`.

    >>> _ = Path("b.txt").write_text("0:00.500  180  N  0 0 0\\n0:01.250  450  V  0 0 0\\n")
    >>> read_beats("b.csv", "txt", 360).beats.tolist()
    [180, 450]
    """
    return read_beats_in(_beside(recording_path, extension), recording_path, fs)


def find_beats(recording_path: PathLike, place: PathLike) -> Path:
    """A recording's annotations, given as an extension, a file, or a folder of `.beats.csv`."""
    if isinstance(place, str) and not re.search(r"[/\\]", place):
        is_extension = annotation_file(recording_path, place) or not Path(place).exists()
        if is_extension:
            return _beside(recording_path, place)
    path = Path(place)
    if path.is_dir():
        path /= f"{record_name(main_file(recording_path))}.beats.csv"
    if not path.is_file():
        raise EcgjaxError(f"{path} is missing. Check the path of the beats.")
    return path


def _beside(recording_path: PathLike, extension: str) -> Path:
    if not (path := annotation_file(recording_path, extension)):
        main = main_file(recording_path)
        raise EcgjaxError(
            f"{main.parent / (record_name(main) + annotation_endings(extension)[0])} is missing. "
            "Put the annotation file beside the recording, or name another extension."
        )
    return path


def read_beats_in(path: Path, recording_path: PathLike, fs: float) -> Annotations:
    """As `read_beats`, from a file that may lie anywhere."""
    return _read(path, _frame_rate(Path(recording_path)) or fs).at_rate(fs)


def annotation_files(path: Path, extension: str) -> dict[str, Path]:
    """The files that a file or folder stands for, by record name: their path within it."""
    endings = annotation_endings(extension)
    if not path.is_dir():
        for file in (path, *(path.parent / (path.name + ending) for ending in endings)):
            if file.is_file():
                return {_annotated_record(file): file}
        raise EcgjaxError(f"{path}: no such annotation file or folder. Check the path.")
    found = {}
    for file in sorted(path.rglob("[!.]*")):
        if ending := next((e for e in endings if file.name[1:].lower().endswith(e.lower())), ""):
            found[file.relative_to(path).as_posix()[: -len(ending)]] = file
    if not found:
        raise EcgjaxError(
            f"{path} has no {endings[0]} files. Check the folder, or name another extension, as "
            "in --reference-extension=beats.csv."
        )
    return found
