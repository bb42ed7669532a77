"""A run directory belongs to one process at a time, and to one config for good."""

import contextlib
import dataclasses
import shlex
from collections.abc import Callable, Iterator
from typing import Any

from etils import epath

from ecgjax.config import loading as configs
from ecgjax.config.fields import Settings
from ecgjax.errors import EcgjaxError
from ecgjax.system import files, locks

FORMAT_VERSION = 2
_CONFIG = "config.json"


def read_settings(workdir: files.PathLike) -> Settings | None:
    """The settings of the run in `workdir`, or None if there is none."""
    values = _read(epath.Path(workdir))
    return configs.parse(configs.without_stamps(values)) if values else None


def _read(workdir: epath.Path) -> dict[str, Any]:
    if not (workdir / _CONFIG).exists():
        return {}
    values = files.read_json(workdir / _CONFIG)
    files.check_format(workdir / _CONFIG, values, FORMAT_VERSION)
    return values


@contextlib.contextmanager
def locked(workdir: epath.Path) -> Iterator[Callable[[], None]]:
    """Refuses a second process. Yields a check to make before writing: a bucket's lock expires."""
    with contextlib.ExitStack() as stack:
        try:
            is_held = stack.enter_context(locks.held(workdir / ".lock"))
        except locks.Taken as error:
            raise locks.Taken(
                f"Another process is using {workdir}. Wait for it, or use another --workdir."
            ) from error
        except OSError as error:
            cause = error.strerror or error
            raise EcgjaxError(f"Cannot use {workdir} as a workdir: {cause}.") from error

        def check() -> None:
            if not is_held():
                raise locks.Taken(
                    f"Another process took over {workdir} while this one was paused or cut off."
                )

        yield check


def _is_used(workdir: epath.Path) -> bool:
    """A run that failed before it saved anything leaves its directory free."""
    results = (workdir / "checkpoints", workdir / "model")
    return any(folder.exists() and any(folder.glob("[!.]*")) for folder in results)


def inherited(workdir: epath.Path) -> dict[str, Any]:
    """The fields that did not exist when the run began, with the values that do what it did."""
    stored = _read(workdir)
    lacking = {
        path: value
        for path, value in configs.RELEASED.items()
        if stored and path.split(".")[1] not in stored.get(path.split(".")[0], {})
    }
    return lacking if lacking and _is_used(workdir) else {}


def inheriting(settings: Settings, fields: dict[str, Any]) -> Settings:
    """`settings` with the `inherited` fields that it leaves at their defaults."""
    for path, value in fields.items():
        name, field = path.split(".")
        section = getattr(settings, name)
        if getattr(section, field) == getattr(type(section)(), field):
            changed: Any = dataclasses.replace(section, **{field: value})
            settings = dataclasses.replace(settings, **{name: changed})
    return settings


def check_same_run(workdir: epath.Path, settings: Settings, fingerprint: str = "") -> None:
    old = read_settings(workdir)
    if not _is_used(workdir):
        return
    if old is None:
        raise EcgjaxError(f"{workdir} holds results but no {_CONFIG}. Use a new --workdir.")
    changed = configs.differences(old, settings)
    if settings.train.epochs > old.train.epochs:
        del changed["train.epochs"]
    if changed:
        fields = "; ".join(f"{name} was {a!r}, now {b!r}" for name, (a, b) in changed.items())
        resume = ("ecgjax", "train", f"--config={workdir / _CONFIG}", f"--workdir={workdir}")
        raise EcgjaxError(
            f"{workdir} holds a run of another config: {fields}. Use a new --workdir, or resume "
            f"that run with: {shlex.join(resume)}"
        )
    if fingerprint and fingerprint != _read(workdir).get("data_fingerprint"):
        raise EcgjaxError(f"The records have changed since {workdir} began. Use a new --workdir.")


def claim(workdir: epath.Path, settings: Settings, fingerprint: str) -> None:
    """Records that `workdir` holds this config's run on these records."""
    check_same_run(workdir, settings, fingerprint)
    # Old scores must not pass for those of a run that is now being trained further.
    if (old := read_settings(workdir)) and configs.differences(old, settings):
        (workdir / "metrics.json").unlink(missing_ok=True)
    values = dataclasses.asdict(settings)
    for path in inherited(workdir):  # Still left out, so that the next resumption inherits too.
        section, field = path.split(".")
        del values[section][field]
    stamps = {"format_version": FORMAT_VERSION, "data_fingerprint": fingerprint}
    files.write_json(workdir / _CONFIG, stamps | values)
