"""Keeps a virtual machine's cores from halting between XLA's operations.

XLA's threads sleep hundreds of times a step. A virtual core with nothing to run is handed back to
its host, and on a busy host getting it back takes longer than the operation did. PyTorch's OpenMP
threads avoid this by spinning, and so do we, at a priority that yields to any real work.
"""

import contextlib
import ctypes
import functools
import os
import platform
from collections.abc import Iterator
from pathlib import Path

_STOLEN_SHARE = 0.01
_QUOTAS = ("/sys/fs/cgroup/cpu.max", "/sys/fs/cgroup/cpu/cpu.cfs_quota_us")


@functools.cache
def _pays() -> bool:
    """Only where the host is seen to withhold cores, and spinning would use up no CPU quota."""
    if os.environ.get("ECGJAX_POLL") == "0" or platform.libc_ver()[0] != "glibc":
        return False
    try:
        user, *_, stolen = map(int, Path("/proc/stat").read_text().split()[1:9])
        quotas = [path.read_text().split()[0] for path in map(Path, _QUOTAS) if path.exists()]
    except OSError:
        return False
    return stolen > _STOLEN_SHARE * user and set(quotas) <= {"max", "-1"}


def _spin_on(libc: ctypes.CDLL, core: int) -> ctypes.c_void_p:
    """Starts a thread that spins until the returned lock is released. It runs no Python."""
    libc.malloc.restype = ctypes.c_void_p
    lock = ctypes.c_void_p(libc.malloc(4))  # Never freed: the thread may take it at any later time.
    libc.pthread_spin_init(lock, 0)
    libc.pthread_spin_lock(lock)
    thread = ctypes.c_ulong()
    if libc.pthread_create(ctypes.byref(thread), None, libc.pthread_spin_lock, lock) == 0:
        if libc.pthread_setschedparam(thread, os.SCHED_IDLE, ctypes.byref(ctypes.c_int(0))):
            libc.pthread_spin_unlock(lock)  # At normal priority it would take time from XLA.
        mask = (1 << core).to_bytes(core // 64 * 8 + 8, "little")
        libc.pthread_setaffinity_np(thread, ctypes.c_size_t(len(mask)), mask)
        libc.pthread_detach(thread)
    return lock


@contextlib.contextmanager
def cores_awake(wanted: bool) -> Iterator[None]:
    with contextlib.ExitStack() as spinners:
        if wanted and _pays():
            libc = ctypes.CDLL(None)
            for core in os.sched_getaffinity(0):
                spinners.callback(libc.pthread_spin_unlock, _spin_on(libc, core))
        yield
