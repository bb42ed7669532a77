"""A run directory belongs to one process at a time, and to one config for good."""

import contextlib
import dataclasses
from collections.abc import Iterator
from pathlib import Path

import filelock
from etils import epath

from ecgjax.config import loading as configs
from ecgjax.config.fields import Settings
from ecgjax.errors import EcgjaxError
from ecgjax.system import files
from ecgjax.training import devices, hosts

FORMAT_VERSION = 1
_CONFIG = "config.json"


def read_settings(workdir: files.PathLike) -> Settings | None:
    """The settings of the run in `workdir`, or None if there is none."""
    return _read(epath.Path(workdir))[0] if (epath.Path(workdir) / _CONFIG).exists() else None


def _read(workdir: epath.Path) -> tuple[Settings, str]:
    values = files.read_json(workdir / _CONFIG)
    files.check_format(workdir / _CONFIG, values, FORMAT_VERSION)
    return configs.to_settings(configs.without_stamps(values)), values.get("data_fingerprint", "")


@contextlib.contextmanager
def locked(workdir: epath.Path) -> Iterator[None]:
    """Refuses a second process. A bucket offers no lock, so there it cannot."""
    if files.is_remote(workdir) or not devices.is_lead():
        yield
        return
    lock = filelock.FileLock(Path(workdir, ".lock"))
    try:
        workdir.mkdir(parents=True, exist_ok=True)
        lock.acquire(blocking=False)
    except filelock.Timeout as error:
        raise EcgjaxError(
            f"Another process is using {workdir}. Wait for it, or use another --workdir."
        ) from error
    except OSError as error:
        raise EcgjaxError(f"Cannot use {workdir} as a workdir: {error.strerror}.") from error
    try:
        yield
    finally:
        lock.release()


def _is_used(workdir: epath.Path) -> bool:
    """A run that failed before it saved anything leaves its directory free."""
    results = (workdir / "checkpoints", workdir / "model")
    return any(folder.exists() and any(folder.glob("[!.]*")) for folder in results)


def check_same_run(workdir: epath.Path, settings: Settings, fingerprint: str = "") -> None:
    if not (workdir / _CONFIG).exists():
        if _is_used(workdir):
            raise EcgjaxError(f"{workdir} holds results but no {_CONFIG}. Use a new --workdir.")
        return
    old, old_fingerprint = _read(workdir)
    if not _is_used(workdir):
        return
    changed = configs.differences(old, settings)
    if settings.train.epochs > old.train.epochs:
        del changed["train.epochs"]
    if changed:
        fields = "; ".join(f"{name} was {a!r}, now {b!r}" for name, (a, b) in changed.items())
        raise EcgjaxError(
            f"{workdir} holds a run of another config: {fields}. Use a new --workdir."
        )
    if fingerprint and fingerprint != old_fingerprint:
        raise EcgjaxError(f"The records have changed since {workdir} began. Use a new --workdir.")


def claim(workdir: epath.Path, settings: Settings, fingerprint: str) -> None:
    check_same_run(workdir, settings, fingerprint)
    hosts.wait()
    if devices.is_lead():
        stamps = {"format_version": FORMAT_VERSION, "data_fingerprint": fingerprint}
        # Old scores must not pass for those of a run that is now being trained further.
        if (old := read_settings(workdir)) and configs.differences(old, settings):
            (workdir / "metrics.json").unlink(missing_ok=True)
        files.write_json(workdir / _CONFIG, stamps | dataclasses.asdict(settings))
