"""Process-wide settings that make JAX start and run faster."""

import ctypes
import platform

# Option numbers from glibc's malloc.h.
_M_TRIM_THRESHOLD, _M_MMAP_MAX = -1, -4


def configure(compile_cache: str | None) -> None:
    """Tune the allocator and keep compiled programs in `compile_cache`. Call before using JAX."""
    import jax

    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_MAX, 0)
        libc.mallopt(_M_TRIM_THRESHOLD, 2**31 - 1)
    if compile_cache and not jax.config.jax_compilation_cache_dir:
        jax.config.update("jax_compilation_cache_dir", compile_cache)
