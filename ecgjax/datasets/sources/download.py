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
from ecgjax.config.fields import Data
from ecgjax.datasets.sources.catalogue import Database, Unavailable
from ecgjax.datasets.sources.mirrors import Failed, Mirrors, Stopped, is_sound
from ecgjax.errors import EcgjaxError
from ecgjax.system import environment, files

CONNECTIONS = 6  # As many as a browser opens to one host.
_MAX_UNPACKED_BYTES = 2**34
_RECORD_SUFFIXES = (".hea", ".dat", ".xyz", ".mat", ".atr", ".qrs")
_CHECKSUMS = "SHA256SUMS.txt"

log = logging.getLogger(__name__)


def download(database: Database, folder: Path, data: Data) -> None:
    """Fills `folder` with what `data` reads, keeping what an earlier attempt fetched."""
    log.info("Downloading %s to %s", database.name, folder)
    memory = folder.parent / "mirror.txt"  # The one that worked last time.
    last = memory.read_text("utf-8", "replace") if memory.is_file() else ""
    urls = sorted(environment.mirrors(), key=lambda url: url != last)
    with contextlib.closing(Mirrors(urls)) as mirrors:
        try:
            _fetch_files(database, folder, data, mirrors)
        except Failed as error:
            raise Unavailable(str(error)) from error
        finally:
            with contextlib.suppress(EcgjaxError):
                files.write_text(memory, mirrors.urls[0])
    if database.archive:
        _unzip(folder / f"{database.archive}.zip", folder / database.archive)


def _fetch_files(database: Database, folder: Path, data: Data, mirrors: Mirrors) -> None:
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
    elif database.records_folder:
        inside = f"{database.records_folder(data)}/"
        names = [n for n in checksums if n.startswith(inside) and n.endswith(_RECORD_SUFFIXES)]
    else:
        listed = fetch("RECORDS", mirrors).read_text().split()
        wanted = (record + suffix for record in listed for suffix in _RECORD_SUFFIXES)
        names = [name for name in wanted if name in checksums]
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
