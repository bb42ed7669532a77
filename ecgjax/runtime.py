"""Process-wide settings that make JAX start and run faster."""

import ctypes
import functools
import importlib.util
import mmap
import os
import platform
import sys

# Option numbers from glibc's malloc.h.
_M_MXFAST, _M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_MAX, _M_ARENA_MAX = 1, -1, -2, -4, -8
_HUGE_HEAP_BYTES, _SPARE_BYTES = 2**31, 2**28
_CALLS_TO_SETTLE = 3  # By then a whole step has run, however far dispatches run ahead.


def configure(compile_cache: str | None = None) -> None:
    """Tune the allocator and XLA, and keep compiled programs in `compile_cache`.

    The commands call this, and the library's functions never do. Call it before the first use of
    JAX. Settings made in the environment are left as they are.

    Args:
        compile_cache: A folder, or None to keep nothing.

    Example:
        >>> ecgjax.runtime.configure()
    """
    tune_allocator()
    flags = os.environ.get("XLA_FLAGS", "")
    if "xla_cpu_prefer_vector_width" not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} --xla_cpu_prefer_vector_width=512".strip()

    if compile_cache:
        _keep_programs_in(compile_cache)


def _keep_programs_in(folder: str) -> None:
    jax = sys.modules.get("jax")
    if jax is None:  # Importing it would cost a second, even in a command that has no use for it.
        os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", folder)
    elif not jax.config.values["jax_compilation_cache_dir"]:
        jax.config.update("jax_compilation_cache_dir", folder)


def _has_accelerator() -> bool:
    """Whether JAX may use one, judged without importing it."""
    if platforms := os.environ.get("JAX_PLATFORMS"):
        return platforms.split(",")[0] != "cpu"
    return any(map(importlib.util.find_spec, ("libtpu", "jax_plugins")))


def _allocator_can_be_tuned() -> bool:
    """Not on an accelerator's host, whose many threads would queue for the one arena."""
    tuned_by_user = any(name.startswith(("MALLOC_", "GLIBC_TUNABLES")) for name in os.environ)
    return platform.libc_ver()[0] == "glibc" and not tuned_by_user and not _has_accelerator()


def would_be_faster() -> bool:
    """Whether `configure` has not been called, and would tune the allocator."""
    return not tune_allocator.cache_info().currsize and _allocator_can_be_tuned()


@functools.cache
def tune_allocator() -> None:
    """Have glibc reuse large blocks, on huge pages.

    XLA allocates a step's scratch memory anew on every step. By default glibc maps and unmaps a
    block that large, so every page of it faults every time.
    """
    if not _allocator_can_be_tuned():
        return
    libc = ctypes.CDLL(None)
    libc.mallopt(_M_ARENA_MAX, 1)  # Other threads' arenas cannot hold a block over 64 MB.
    libc.mallopt(_M_MXFAST, 0)  # Unmerged scraps beside a freed block would stop its reuse.
    libc.mallopt(_M_MMAP_MAX, 0)
    libc.mallopt(_M_TRIM_THRESHOLD, -1)
    # Imports may have made other arenas already. They unmap an empty 64 MB heap unless it is pad.
    libc.mallopt(_M_TOP_PAD, 2**26)
    # The advice outlives the block. The pages are not touched, so they take no memory yet.
    libc.malloc.restype = ctypes.c_void_p
    if block := libc.malloc(ctypes.c_size_t(_HUGE_HEAP_BYTES)):
        start = ctypes.c_void_p(block - block % mmap.PAGESIZE)
        libc.madvise(start, ctypes.c_size_t(_HUGE_HEAP_BYTES), getattr(mmap, "MADV_HUGEPAGE", 0))
        libc.free(ctypes.c_void_p(block))


class HeapLimit:
    """Called now and then, it gives the tuned heap's unused pages back once they are many.

    Small blocks split the one that a step has freed, so later steps take new ones. Left alone, a
    long epoch ends up holding several times the memory that it uses.
    """

    def __init__(self) -> None:
        self._is_tuned = bool(tune_allocator.cache_info().currsize) and _allocator_can_be_tuned()
        self._used = 0  # What the steps took again after the last giving back.
        self._calls_to_wait = 0

    def __call__(self) -> None:
        if self._calls_to_wait:  # Or a step's own scratch would go back, and fault, every time.
            self._calls_to_wait -= 1
            self._used = max(self._used, _resident())
        elif self._is_tuned and _resident() > self._used + max(_SPARE_BYTES, self._used // 4):
            ctypes.CDLL(None).malloc_trim(0)
            self._calls_to_wait = _CALLS_TO_SETTLE


def _resident() -> int:
    import psutil

    return psutil.Process().memory_info().rss
