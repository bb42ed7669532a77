"""A lock that one process holds at a time, on a disk or in a bucket, and that a kill leaves free.

A bucket has no locks. There a process writes a claim, and holds the lock if a listing then shows
no other. It keeps rewriting the claim, so one that stays the same is that of a dead process.
"""

import contextlib
import hashlib
import itertools
import logging
import os
import random
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator

import filelock
import psutil
from etils import epath

from ecgjax.errors import EcgjaxError
from ecgjax.system import files

RENEWAL_SECONDS, EXPIRY_SECONDS = 5.0, 60.0

log = logging.getLogger(__name__)


class Taken(EcgjaxError):
    """Another process holds the lock."""


@contextlib.contextmanager
def held(path: files.PathLike) -> Iterator[Callable[[], bool]]:
    """Takes the lock `path`, or raises `Taken`. Yields a test of whether it is still held."""
    if files.is_remote(path):
        with _claimed(epath.Path(f"{os.fspath(path)}.claims")) as claim:
            yield lambda: _read(claim) is not None
        return
    epath.Path(path).parent.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(path)
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout as error:
        raise Taken(f"Another process holds {path}.") from error
    try:
        yield lambda: True
    finally:
        lock.release()


@contextlib.contextmanager
def _claimed(folder: epath.Path) -> Iterator[epath.Path]:
    claim = folder / f"{_machine()}-{os.getpid()}-{_birth(os.getpid())}-{uuid.uuid4().hex[:8]}"
    released = threading.Event()
    renewer = threading.Thread(target=_renew, args=(claim, released), daemon=True)
    try:
        _contend(claim)
        renewer.start()
        yield claim
    finally:
        released.set()
        if renewer.is_alive():
            renewer.join()
        with contextlib.suppress(OSError):  # It would expire.
            claim.unlink(missing_ok=True)


def _contend(claim: epath.Path) -> None:
    claim.parent.mkdir(parents=True, exist_ok=True)
    while True:
        for other in _listed(claim.parent):
            if _is_live(other):
                raise Taken(f"Another process holds {claim.parent}.")
            other.unlink(missing_ok=True)
        claim.write_bytes(b"0")
        if [each.name for each in _listed(claim.parent)] == [claim.name]:
            return
        # Two came at once. Both step back, and the first to return wins.
        claim.unlink(missing_ok=True)
        time.sleep(random.SystemRandom().random())


def _listed(folder: epath.Path) -> list[epath.Path]:
    files.forget_listings(folder)
    try:
        return [entry for entry in folder.iterdir() if entry.name.count("-") == 3]
    except FileNotFoundError:
        return []


def _read(claim: epath.Path) -> bytes | None:
    files.forget_listings(claim)
    try:
        return claim.read_bytes() if claim.exists() else None
    except FileNotFoundError:
        return None


def _is_live(claim: epath.Path) -> bool:
    machine, pid, birth, _ = claim.name.split("-")
    if machine == _machine() and _birth(int(pid)) in (None, int(birth)):
        return _birth(int(pid)) is not None
    log.info("Waiting up to %d s to see if the holder of %s lives.", EXPIRY_SECONDS, claim.parent)
    first, deadline = _read(claim), time.monotonic() + EXPIRY_SECONDS
    while first is not None and time.monotonic() < deadline:
        time.sleep(RENEWAL_SECONDS / 5)
        if (now := _read(claim)) != first:
            return now is not None
    return False


def _renew(claim: epath.Path, released: threading.Event) -> None:
    for count in itertools.count(1):
        if released.wait(RENEWAL_SECONDS):
            return
        with contextlib.suppress(Exception):  # A bucket's client has errors of its own. Try later.
            if _read(claim) is None:  # It expired, and another process has the lock.
                return
            claim.write_bytes(str(count).encode())


def _machine() -> str:
    """Alike for two processes only if they see the same process numbers."""
    words = [socket.gethostname(), str(psutil.boot_time())]
    with contextlib.suppress(OSError):
        words.append(os.readlink("/proc/self/ns/pid"))
    return hashlib.sha256(" ".join(words).encode()).hexdigest()[:12]


def _birth(pid: int) -> int | None:
    """When that process began, since its number may be used again; None if it has ended."""
    try:
        process = psutil.Process(pid)
        return None if process.status() == psutil.STATUS_ZOMBIE else int(process.create_time())
    except psutil.NoSuchProcess:
        return None
