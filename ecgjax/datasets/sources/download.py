"""Downloads a database from PhysioNet: which files, their checksums, and unpacking."""

import collections
import concurrent.futures
import contextlib
import logging
import threading
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path, PurePosixPath

from tqdm import tqdm

from ecgjax import records
from ecgjax.datasets.sources.catalogue import Database, Part, Unavailable
from ecgjax.datasets.sources.mirrors import Failed, Mirrors, Stopped, is_sound
from ecgjax.errors import EcgjaxError
from ecgjax.system import environment, files

CONNECTIONS = 6  # As many as a browser opens to one host.
_MAX_UNPACKED_BYTES = 2**34
_SIGNAL_SUFFIXES = (".dat", ".xyz", ".mat")
_RECORD_SUFFIXES = (".hea", *_SIGNAL_SUFFIXES, ".atr", ".qrs")
_CHECKSUMS = "SHA256SUMS.txt"

log = logging.getLogger(__name__)


def download(database: Database, folder: Path, part: Part) -> None:
    """Fills `folder` with that part, keeping what an earlier attempt fetched."""
    log.info("Downloading %s to %s", database.name, folder)
    memory = folder.parent / "mirror.txt"  # The one that worked last time.
    last = memory.read_text("utf-8", "replace") if memory.is_file() else ""
    urls = sorted(environment.mirrors(), key=lambda url: url != last)
    with contextlib.closing(Mirrors(urls)) as mirrors:
        try:
            _fetch_files(database, folder, part, mirrors)
        except Failed as error:
            raise Unavailable(str(error)) from error
        finally:
            with contextlib.suppress(EcgjaxError):
                files.write_text(memory, mirrors.urls[0])
    if database.archive:
        _unzip(folder / f"{database.archive}.zip", folder / database.archive)


def _fetch_files(database: Database, folder: Path, part: Part, mirrors: Mirrors) -> None:
    base = f"{database.name}/{database.version}"
    try:
        mirrors.fetch(f"{base}/{_CHECKSUMS}", folder / _CHECKSUMS, None)
        checksums = _parsed((folder / _CHECKSUMS).read_text("utf-8", "replace"))
    except Failed as error:
        if not (error.is_absent and database.checksums):
            raise
        checksums = {}
    checksums = dict(database.checksums) | checksums

    def fetch(name: str, mirrors: Mirrors) -> Path:
        path = records.safe_join(folder, name)
        if name not in checksums:
            raise Unavailable(f"The {_CHECKSUMS} of {database.name} does not list {name}.")
        if not is_sound(path, checksums[name]):
            mirrors.fetch(f"{base}/{name}", path, checksums[name])
        return path

    if database.archive:
        names = [f"{database.archive}.zip"]
    else:
        inside = f"{part.folder}/" if part.folder else ""
        listed = [] if inside else fetch("RECORDS", mirrors).read_text().split()
        suffixes = [x for x in _RECORD_SUFFIXES if part.with_signals or x not in _SIGNAL_SUFFIXES]
        wanted = [inside + name + suffix for name in part.records or listed for suffix in suffixes]
        wanted = wanted or [x for x in checksums if x.endswith(tuple(suffixes))]
        names = [name for name in wanted if name in checksums and name.startswith(inside)]
    _fetch_each([*database.extra_files, *names], fetch, mirrors, database.name)


def _fetch_each(
    names: Sequence[str], fetch: Callable[[str, Mirrors], object], mirrors: Mirrors, title: str
) -> None:
    """Over several connections, since a small file's time is all spent waiting for the server."""
    waiting, stop = collections.deque(dict.fromkeys(names)), threading.Event()

    def work(own: Mirrors) -> None:
        # After an error the others finish the files that they have begun, and take no more.
        with contextlib.closing(own), contextlib.suppress(Stopped):
            try:
                while name := _next(waiting):
                    fetch(name, own)
                    bar.update()
            finally:
                waiting.clear()
                mirrors.urls = own.urls

    with (
        tqdm(total=len(waiting), desc=title, unit=" files") as bar,
        concurrent.futures.ThreadPoolExecutor(CONNECTIONS) as pool,
    ):
        connections = [Mirrors(mirrors.urls, stop) for _ in range(CONNECTIONS)]
        try:
            tasks = [pool.submit(work, each) for each in connections]
            concurrent.futures.wait(tasks)
        finally:
            stop.set()  # On Ctrl-C, even in the middle of a file.
    for task in tasks:
        task.result()


def _next(waiting: collections.deque[str]) -> str:
    try:
        return waiting.popleft()
    except IndexError:
        return ""


def _parsed(listing: str) -> dict[str, str]:
    lines = (line.split(maxsplit=1) for line in listing.splitlines())
    return {line[1].strip().removeprefix("*"): line[0] for line in lines if len(line) == 2}


def _unzip(archive: Path, target: Path) -> None:
    with zipfile.ZipFile(archive) as zipped, files.staged_folder(target, marker="") as staging:
        members = [member for member in zipped.infolist() if not member.is_dir()]
        if sum(member.file_size for member in members) > _MAX_UNPACKED_BYTES:
            raise EcgjaxError(f"{archive} would unpack to more than 16 GiB, so it is not the data.")
        for member in members:
            records.safe_join(staging, member.filename)
            member.filename = PurePosixPath(member.filename).name
            zipped.extract(member, staging)
