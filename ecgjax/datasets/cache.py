"""Builds a database once, however many processes ask, and reads its blocks back."""

import contextlib
import io
import logging
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock
from etils import epath

from ecgjax.datasets import blocks, storage
from ecgjax.datasets.sources.finding import Source
from ecgjax.errors import EcgjaxError
from ecgjax.system import environment, files, locks

_MARKER = "dataset_info.json"

log = logging.getLogger(__name__)


class CorruptBuild(Exception):
    """A build could not be read, and has been removed."""


class Build:
    """A finished build. `summary` holds the fields of a `Tally`, and the count of examples."""

    def __init__(self, cutter: blocks.Cutter, records: list[Source], fingerprint: str) -> None:
        name, key = storage.tfds_name(cutter.database.name), storage.cache_key(cutter, fingerprint)
        self._place = Path("datasets", name, key, storage.VERSION)
        self.folder = environment.local_cache() / self._place
        self._lock = filelock.FileLock(f"{self.folder}.lock")
        try:
            self.folder.parent.mkdir(parents=True, exist_ok=True)
            with self._lock:
                if not self.folder.exists() and not self._copy_from_bucket():
                    self._build(cutter=cutter, records=records, fingerprint=fingerprint)
        except (OSError, RuntimeError) as error:  # ArrayRecord reports a full disk as the latter.
            raise EcgjaxError(
                f"Cannot write to the cache {environment.local_cache()}: {error}. "
                "Make room there, or set ECGJAX_CACHE."
            ) from error
        with self._removed_if_corrupt():
            files.read_json(self.folder / _MARKER)  # Other readers of the build need it whole.
            self.summary: dict[str, Any] = files.read_json(self.folder / "metadata.json")

    @property
    def _remote(self) -> epath.Path | None:
        bucket = environment.remote_cache()
        return epath.Path(bucket, self._place.as_posix()) if bucket else None

    def _copy_from_bucket(self) -> bool:
        if self._remote is None or not (self._remote / _MARKER).exists():
            return False
        with files.staged_folder(self.folder, marker=_MARKER) as staging:
            files.copy_folder(self._remote, staging)
        return True

    def _build(self, **options: Any) -> None:
        import tensorflow_datasets as tfds

        from ecgjax.datasets import builders

        for leftover in self.folder.parent.glob("*incomplete*"):  # Of a build that was killed.
            shutil.rmtree(leftover, ignore_errors=True)
        cutter = options["cutter"]
        what = f"augmented copy {cutter.copy} of " if cutter.copy else ""
        log.info("Building %s%s (%d records)", what, cutter.database.name, len(options["records"]))
        config = tfds.download.DownloadConfig(try_download_gcs=False)
        builder = builders.BUILDERS.get(cutter.database.name, builders.EcgjaxFolder)
        with _quiet_tfds():
            builder(**options).download_and_prepare(download_config=config)
        if self._remote:
            self._upload(self._remote)

    def _upload(self, remote: epath.Path) -> None:
        """Of the hosts that have just made this build, one uploads it."""
        with contextlib.suppress(locks.Taken), locks.held(remote.parent / f"{remote.name}.lock"):
            if not (remote / _MARKER).exists():
                files.copy_folder(self.folder, remote, marker=_MARKER)

    def blocks(self) -> Iterator[blocks.Block]:
        with self._removed_if_corrupt():
            checksum = 0
            for block in storage.read_blocks(self.folder, self.summary["shapes"]):
                checksum = blocks.checksum(block, checksum)
                yield block
            if checksum != self.summary["checksum"]:
                raise ValueError("its checksum is wrong")

    @contextlib.contextmanager
    def _removed_if_corrupt(self) -> Iterator[None]:
        try:
            yield
        except MemoryError:
            raise
        except Exception as error:  # Damage surfaces as almost any type.
            with self._lock:
                shutil.rmtree(self.folder, ignore_errors=True)
                if self._remote:
                    (self._remote / _MARKER).unlink(missing_ok=True)
            cause = str(error).split("\n")[0][:120]
            raise CorruptBuild(f"The cached build {self.folder} is corrupt ({cause})") from error


@contextlib.contextmanager
def _quiet_tfds() -> Iterator[None]:
    """Its bars count blocks towards an unknown total, and it warns of every keyed config."""
    import tensorflow_datasets as tfds

    chatter = logging.getLogger("absl")
    level = chatter.level
    chatter.setLevel(logging.ERROR)
    tfds.disable_progress_bar()
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            yield
    finally:
        chatter.setLevel(level)
        tfds.enable_progress_bar()
