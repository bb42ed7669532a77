"""Remembers what listing a folder learned from its files, so that the next start opens none."""

import contextlib
import hashlib
import json
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ecgjax import __version__
from ecgjax.errors import EcgjaxError
from ecgjax.system import environment, files

_FORMAT = 2
_CLOCK_TICK_NS = 20_000_000  # A file this new could change again and keep its time.


class Memo:
    """One fact a file, kept while its size and times stay. `topic` is what else facts depend on."""

    def __init__(self, folder: Path, topic: object) -> None:
        key = repr((_FORMAT, __version__, os.fspath(folder), folder.resolve(), topic))
        name = hashlib.sha256(key.encode(errors="replace")).hexdigest()[:20]
        self._path = environment.local_cache() / "listings" / f"{name}.json"
        # A stamp, a tab and JSON. As text, a million facts take a third of the memory.
        self._checked: dict[str, str] = {}
        self._has_news = False
        try:
            self._stored = dict(json.loads(self._path.read_bytes()))
        except (OSError, ValueError, TypeError):
            self._stored = {}

    def recall(self, path: str, learn: Callable[[str], Any]) -> Any:
        """`learn(path)`, which must be JSON, now or from an earlier start."""
        if path not in self._checked:
            status = os.stat(path)
            stamp = f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"
            entry = self._stored.pop(path, "")
            if not entry.startswith(f"{stamp}\t"):
                is_settled = abs(time.time_ns() - status.st_mtime_ns) > _CLOCK_TICK_NS
                entry, self._has_news = f"{stamp * is_settled}\t{json.dumps(learn(path))}", True
            self._checked[path] = entry
        return json.loads(self._checked[path].partition("\t")[2])

    def save(self) -> None:
        if self._has_news:
            with contextlib.suppress(EcgjaxError, OSError):  # It only saves time.
                files.write_text(self._path, json.dumps(self._checked, separators=(",", ":")))
