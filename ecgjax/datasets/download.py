"""Downloads from PhysioNet. A file gets its name only once its checksum is right."""

import logging
import time
import zipfile
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import TypeVar

import pooch
import requests
from tqdm import tqdm

from ecgjax import records
from ecgjax.datasets.catalogue import Database
from ecgjax.errors import EcgjaxError
from ecgjax.system import environment, files

T = TypeVar("T")

ATTEMPTS = 4
TIMEOUT_SECONDS = 20.0
FIRST_PAUSE_SECONDS = 1.0
_LONGEST_PAUSE_SECONDS = 60.0
_MAX_UNPACKED_BYTES = 2**34
_RECORD_SUFFIXES = (".hea", ".dat", ".xyz", ".mat", ".atr")
_COMPLETE = ".complete"

log = logging.getLogger(__name__)


class Unavailable(EcgjaxError):
    """A database is not on this machine and could not be fetched."""


def is_complete(folder: Path) -> bool:
    return (folder / _COMPLETE).exists()


def download(database: Database, folder: Path) -> None:
    """Fills `folder`, keeping the sound files of an earlier attempt."""
    pooch.get_logger().setLevel(logging.WARNING)
    log.info("Downloading %s to %s", database.name, folder)
    checksums = _checksums(_retrying(database, "SHA256SUMS.txt", _read_text))

    def fetch(name: str) -> Path:
        path = records.safe_join(folder, name)
        if name not in checksums:
            raise Unavailable(f"The SHA256SUMS.txt of {database.name} does not list {name}.")
        _retrying(database, name, lambda url: _retrieve(url, checksums[name], path))
        return path

    if database.archive:
        names = [f"{database.archive}.zip"]
    else:
        listed = fetch("RECORDS").read_text().split()
        wanted = (record + suffix for record in listed for suffix in _RECORD_SUFFIXES)
        names = [name for name in wanted if name in checksums]
    for name in tqdm([*names, *database.extra_files], desc=database.name, unit=" files"):
        fetch(name)
    if database.archive:
        _unzip(folder / names[0], folder / database.archive)
    files.write_text(folder / _COMPLETE, "")


def _checksums(listing: str) -> dict[str, str]:
    lines = (line.split(maxsplit=1) for line in listing.splitlines())
    return {line[1].strip().removeprefix("*"): line[0] for line in lines if len(line) == 2}


def _read_text(url: str) -> str:
    response = requests.get(url, timeout=TIMEOUT_SECONDS)
    response.raise_for_status()
    return response.text


def _retrieve(url: str, checksum: str, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    downloader = pooch.HTTPDownloader(
        progressbar=path.suffix == ".zip", chunk_size=2**16, timeout=TIMEOUT_SECONDS
    )
    pooch.retrieve(url, f"sha256:{checksum}", path.name, path.parent, downloader=downloader)


def _retrying(database: Database, name: str, get: Callable[[str], T]) -> T:
    """Tries the mirrors in turn, with growing pauses. One that lacks the file is dropped."""
    urls = [f"{mirror}/{database.name}/1.0.0/{name}" for mirror in environment.mirrors()]
    for attempt in range(ATTEMPTS):
        url, pause = urls[attempt % len(urls)], FIRST_PAUSE_SECONDS * 2**attempt
        try:
            return get(url)
        except requests.HTTPError as error:
            assert error.response is not None
            status, asked = (
                error.response.status_code,
                error.response.headers.get("Retry-After", ""),
            )
            cause = f"HTTP {status}"
            pause = min(float(asked), _LONGEST_PAUSE_SECONDS) if asked.isdigit() else pause
            if status < 500 and status not in (408, 429):
                urls.remove(url)
        except requests.RequestException as error:
            cause = f"the connection failed ({type(error).__name__})"
        except ValueError:
            cause = "its checksum is wrong"
        except OSError as error:
            raise EcgjaxError(f"Cannot store {name}: {error.strerror or error}.") from error
        if not urls or attempt == ATTEMPTS - 1:
            break
        time.sleep(pause)
    raise Unavailable(f"Could not download {url}: {cause}.")


def _unzip(archive: Path, target: Path) -> None:
    with zipfile.ZipFile(archive) as zipped, files.staged_folder(target, marker="") as staging:
        members = [member for member in zipped.infolist() if not member.is_dir()]
        if sum(member.file_size for member in members) > _MAX_UNPACKED_BYTES:
            raise EcgjaxError(f"{archive} would unpack to more than 16 GiB, so it is not the data.")
        for member in members:
            records.safe_join(staging, member.filename)
            member.filename = PurePosixPath(member.filename).name
            zipped.extract(member, staging)
