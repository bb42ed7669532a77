"""Fetches files from whichever mirror works. A file gets its name once its checksum is right."""

import hashlib
import threading
import time
from collections.abc import Sequence
from pathlib import Path

import requests
import urllib3
from tqdm import tqdm

from ecgjax.errors import EcgjaxError

ATTEMPTS = 4
TIMEOUT_SECONDS = 20.0
FIRST_PAUSE_SECONDS = 1.0
# A mirror's speed is judged this often. Below the rate, another gets its turn.
PACE_SECONDS = 10.0
CRAWL_BYTES_PER_SECOND = 100_000
_LONGEST_PAUSE_SECONDS = 60.0
_LARGE_BYTES = 2**24  # Such a file has a progress bar of its own.


class Failed(Exception):
    """No mirror gave the file. `is_absent` if they all said that they lack it."""

    def __init__(self, message: str, is_absent: bool) -> None:
        super().__init__(message)
        self.is_absent = is_absent


class _Refused(Exception):
    def __init__(self, cause: str, *, lasting: bool = False, pause: float | None = None) -> None:
        super().__init__(cause)
        self.lasting, self.pause = lasting, pause


class _Crawling(Exception):
    pass


class Stopped(Exception):
    """The download was called off."""


def is_sound(path: Path, checksum: str | None) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return checksum in (None, hashlib.file_digest(file, "sha256").hexdigest())


class Mirrors:
    """Base URLs, the best first, behind one pool of connections. It serves one thread."""

    def __init__(self, urls: Sequence[str], stop: threading.Event | None = None) -> None:
        self.urls = list(urls)
        self._stop = stop or threading.Event()
        self._session = requests.Session()
        self._speed: dict[str, float] = {}  # Bytes a second; 0 for one that has failed.
        self._bytes, self._since = 0, time.monotonic()
        self._resumed_bytes = 0

    def close(self) -> None:
        self._session.close()

    def fetch(self, name: str, path: Path, checksum: str | None) -> None:
        """Stores `<mirror>/<name>` as `path`, going on from where an earlier attempt stopped."""
        part = path.with_name(f".{path.name}.part")
        holders, failures, lacking = list(self.urls), 0, 0
        while not self._stop.is_set():
            mirror = next(url for url in self.urls if url in holders)
            self._resumed_bytes = 0
            try:
                self._attempt(mirror, name, part, checksum, holders)
                part.replace(path)
                return
            except _Crawling:
                self._leave(mirror)
                continue
            except _Refused as error:
                refusal = error
            except (requests.RequestException, urllib3.exceptions.HTTPError) as error:
                refusal = _Refused(f"the connection failed ({type(error).__name__})")
            except OSError as error:
                raise EcgjaxError(f"Cannot store {path}: {error.strerror or error}.") from error
            self._leave(mirror)
            if refusal.lasting:
                holders.remove(mirror)
                lacking += 1
            else:
                self._speed[mirror] = 0.0
                failures += not self._resumed_bytes  # A line that drops, but gets on, may go on.
            if not holders or failures == ATTEMPTS:
                raise Failed(f"Could not download {mirror}/{name}: {refusal}.", lacking > 0)
            if failures >= len(holders) and not refusal.lasting:  # Each has had its turn.
                pause = FIRST_PAUSE_SECONDS * 2 ** (failures - 1)
                self._stop.wait(pause if refusal.pause is None else refusal.pause)
                self._since = time.monotonic()
        raise Stopped

    def _leave(self, mirror: str) -> None:
        self.urls.sort(key=lambda url: url == mirror)
        self._bytes, self._since = 0, time.monotonic()

    def _attempt(
        self, mirror: str, name: str, part: Path, checksum: str | None, holders: Sequence[str]
    ) -> None:
        part.parent.mkdir(parents=True, exist_ok=True)
        # Without a checksum, nothing would show that the pieces belong together.
        start = part.stat().st_size if checksum and part.exists() else 0
        headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={start}-"} if start else {})
        with self._session.get(
            f"{mirror}/{name}", headers=headers, stream=True, timeout=TIMEOUT_SECONDS
        ) as response:
            if response.status_code != 416 or not start:  # Which says that nothing is left.
                _check_status(response)
                self._receive(response, part, mirror, holders if checksum else ())
        if not is_sound(part, checksum):
            part.unlink()
            self._resumed_bytes = 0
            raise _Refused("its checksum is wrong")

    def _receive(
        self, response: requests.Response, part: Path, mirror: str, holders: Sequence[str]
    ) -> None:
        resumes, size = response.status_code == 206, response.raw.length_remaining or 0
        bar = tqdm(total=size, unit="B", unit_scale=True, leave=False, disable=size < _LARGE_BYTES)
        with bar, part.open("ab" if resumes else "wb") as file:
            # `read1` returns what has come, where `read` would wait on a trickle for ever.
            while chunk := response.raw.read1(2**16, decode_content=True):
                file.write(chunk)
                file.flush()
                bar.update(len(chunk))
                self._resumed_bytes += resumes * len(chunk)
                if self._stop.is_set():
                    raise Stopped
                if self._is_crawling(mirror, len(chunk), holders):
                    raise _Crawling

    def _is_crawling(self, mirror: str, received: int, holders: Sequence[str]) -> bool:
        """Whether it is slow and another may be faster. On a slow line, all are kept in the end."""
        self._bytes += received
        if (seconds := time.monotonic() - self._since) < PACE_SECONDS:
            return False
        speed = self._speed[mirror] = self._bytes / seconds
        self._bytes, self._since = 0, time.monotonic()
        others = (self._speed.get(url, float("inf")) for url in holders if url != mirror)
        return speed < CRAWL_BYTES_PER_SECOND and any(other > 2 * speed for other in others)


def _check_status(response: requests.Response) -> None:
    if (status := response.status_code) in (200, 206):
        return
    asked = response.headers.get("Retry-After", "")
    raise _Refused(
        f"HTTP {status}",
        lasting=status < 500 and status not in (408, 429),
        pause=min(float(asked), _LONGEST_PAUSE_SECONDS) if asked.isdecimal() else None,
    )
