"""Writing that never leaves half a file, to local or gs:// paths."""

import contextlib
import csv
import errno
import io
import itertools
import json
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from etils import epath

from ecgjax.errors import EcgjaxError

PathLike = str | os.PathLike[str]

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT)


def is_remote(path: PathLike) -> bool:
    return "://" in os.fspath(path)


def forget_listings(path: PathLike) -> None:
    """A bucket's client keeps each listing for good, and would miss what others have written."""
    if is_remote(path):
        with contextlib.suppress(ImportError):  # Then TensorFlow reads the bucket, or nothing does.
            epath.backend.fsspec_backend.fs(path).invalidate_cache()


def _cannot_write(path: PathLike, error: OSError) -> EcgjaxError:
    is_full = error.errno in _NO_ROOM
    mend = " Make room there, and run the same command again." if is_full else ""
    return EcgjaxError(f"Cannot write {path}: {error.strerror or error}.{mend}")


def require_room(folder: Path, size: int) -> None:
    """Raises the system's own error if the disk, or the user's quota, lacks `size` bytes."""
    if not hasattr(os, "posix_fallocate"):
        if shutil.disk_usage(folder).free < size:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return
    with tempfile.TemporaryFile(dir=folder) as trial:
        try:
            os.posix_fallocate(trial.fileno(), 0, size)
        except OSError as error:
            if error.errno in _NO_ROOM:  # Others mean that this file system cannot tell.
                raise


@contextlib.contextmanager
def staged(path: PathLike) -> Iterator[epath.Path]:
    """Yields a temporary name beside `path`, renamed to it only if the block succeeds."""
    target = epath.Path(path)
    temporary = target.parent / f".{uuid.uuid4().hex[:12]}.partial"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        temporary.replace(target)
    except OSError as error:
        raise _cannot_write(target, error) from error
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink(missing_ok=True)


@contextlib.contextmanager
def staged_folder(path: PathLike, *, marker: str) -> Iterator[Path]:
    """Yields a local folder that replaces `path` only if the block succeeds.

    A bucket cannot rename a folder, so there the file `marker` is uploaded last, and readers
    take a folder without it to be absent.
    """
    parent = None if is_remote(path) else Path(path).absolute().parent
    try:
        if parent:
            parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".", suffix=".partial", dir=parent) as scratch:
            folder = Path(scratch, "new")
            folder.mkdir()
            yield folder
            if parent is None:
                copy_folder(folder, path, marker=marker)
                return
            if os.path.exists(path):
                os.rename(path, Path(scratch, "old"))
            folder.rename(path)
    except OSError as error:
        raise _cannot_write(path, error) from error


def copy_folder(source: PathLike, target: PathLike, *, marker: str = "") -> None:
    """Copies between any two file systems, the file named `marker` last."""
    epath.Path(target).mkdir(parents=True, exist_ok=True)
    for entry in sorted(epath.Path(source).iterdir(), key=lambda entry: entry.name == marker):
        destination = epath.Path(target) / entry.name
        if entry.is_dir():
            copy_folder(entry, destination)
        else:
            with entry.open("rb") as reader, destination.open("wb") as writer:
                shutil.copyfileobj(reader, writer)


@contextlib.contextmanager
def local_folder(path: PathLike) -> Iterator[Path]:
    """Yields `path`, or a temporary copy of it if it is in a bucket."""
    if not is_remote(path):
        yield Path(path).absolute()
        return
    with tempfile.TemporaryDirectory() as scratch:
        copy_folder(path, scratch)
        yield Path(scratch)


def write_bytes(path: PathLike, content: bytes) -> None:
    with staged(path) as temporary:
        temporary.write_bytes(content)


def write_text(path: PathLike, text: str) -> None:
    write_bytes(path, text.encode("utf-8", errors="replace"))


def write_json(path: PathLike, value: Any) -> None:
    write_text(path, json.dumps(value, indent=2, allow_nan=False) + "\n")


def read_json(path: PathLike) -> Any:
    try:
        return json.loads(epath.Path(path).read_bytes())
    except ValueError as error:
        raise EcgjaxError(f"{path} is not valid JSON: {error}.") from error
    except RecursionError:
        raise EcgjaxError(f"{path} is nested too deeply to read. Simplify it.") from None


def check_format(path: PathLike, content: Any, newest: int) -> None:
    """Refuses a stored file that has no format version, or one from a later release."""
    version = content.get("format_version") if isinstance(content, dict) else None
    if not isinstance(version, int):
        raise EcgjaxError(f"{path} was not written by ecgjax: it has no format_version.")
    if version > newest:
        raise EcgjaxError(
            f"{path} has format {version}, and this release reads up to {newest}. Upgrade ecgjax."
        )


def spreadsheet_safe(cell: object) -> object:
    """Keeps a spreadsheet from running text as a formula. Numbers pass unchanged."""
    if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")):
        return "'" + cell
    return cell


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with staged(path) as temporary, temporary.open("wb") as file:
        text = io.TextIOWrapper(file, "utf-8", errors="replace", newline="")
        writer = csv.writer(text, lineterminator="\n")
        writer.writerows(map(spreadsheet_safe, row) for row in itertools.chain([header], rows))
        text.detach()  # Flushes, and leaves closing to the file's own context.
