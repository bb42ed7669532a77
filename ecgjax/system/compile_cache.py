"""Removes the entries of JAX's compile cache that a kill or a full disk has cut short.

JAX writes an entry in place and never replaces one, so it would warn and compile on every run.
"""

import contextlib
import importlib
import os
from pathlib import Path

from ecgjax.errors import EcgjaxError
from ecgjax.system import environment, files

_ZSTANDARD_MAGIC = b"\x28\xb5\x2f\xfd"


def repair() -> None:
    """Reads only the entries that are new or changed since the last call."""
    folder = os.environ.get("JAX_COMPILATION_CACHE_DIR") or environment.compile_cache()
    if files.is_remote(folder):  # An object there appears whole or not at all.
        return
    record = environment.local_cache() / "compiled.json"
    checked, sound = {}, {}
    with contextlib.suppress(OSError, ValueError, TypeError):
        checked = dict(files.read_json(record))
    for entry in Path(folder).glob("*-cache"):
        with contextlib.suppress(OSError):  # The cache is read-only, or another process was first.
            status = entry.stat()
            stamp = [status.st_size, status.st_mtime_ns]
            if checked.get(entry.name) == stamp or _is_whole(entry.read_bytes()):
                sound[entry.name] = stamp
            else:
                entry.unlink()
    if sound != checked:
        with contextlib.suppress(EcgjaxError):
            files.write_json(record, sound)


def _is_whole(content: bytes) -> bool:
    """JAX compresses with Zstandard where Python has it, and else with zlib."""
    is_zstandard = content.startswith(_ZSTANDARD_MAGIC)
    for name in ("compression.zstd", "zstandard") if is_zstandard else ("zlib",):
        try:
            importlib.import_module(name).decompress(content)
        except ImportError:
            continue
        except Exception:  # Each library has its own.
            return False
        return True
    return True  # Another environment wrote it.
