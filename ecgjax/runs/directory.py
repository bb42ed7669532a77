"""A run directory belongs to one process at a time, and to one config for good."""

import contextlib
import dataclasses
import operator
import shlex
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from etils import epath

from ecgjax.config import loading as configs
from ecgjax.config.fields import Settings
from ecgjax.errors import EcgjaxError
from ecgjax.system import files, locks

# Format 3 added first_format_version, and made "stable" the default split rule.
FORMAT_VERSION = 3
_CONFIG = "config.json"
_RULE, _DEFAULT_RULES = "split.rule", ("stable", "even", "shuffled")


def read_settings(workdir: files.PathLike) -> Settings | None:
    """The settings of the run in `workdir`, or None if there is none."""
    values = _read(epath.Path(workdir))
    return configs.parse(configs.without_stamps(values)) if values else None


def data_fingerprint(workdir: files.PathLike) -> str:
    """The hash of the data that the run began on."""
    return _read(epath.Path(workdir)).get("data_fingerprint", "")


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


def is_used(workdir: epath.Path) -> bool:
    """A run that failed before it saved anything leaves its directory free."""
    results = (workdir / "checkpoints", workdir / "model")
    return any(folder.exists() and any(folder.glob("[!.]*")) for folder in results)


def _first_format(stored: Mapping[str, Any]) -> int:
    """That of the release that began the run."""
    return stored.get("first_format_version", stored["format_version"])


def _lacking(stored: Mapping[str, Any]) -> dict[str, Any]:
    return {
        path: value
        for path, value in configs.RELEASED.items()
        if path.split(".")[1] not in stored.get(path.split(".")[0], {})
    }


def inherited(workdir: epath.Path) -> dict[str, Any]:
    """The fields that are new, or have a new default, since the run began, with its own values."""
    if not (stored := _read(workdir)) or not is_used(workdir):
        return {}
    rule = stored.get("split", {}).get("rule") if _first_format(stored) < 3 else None
    return ({_RULE: rule} if rule else {}) | _lacking(stored)


def to_inherit(settings: Settings, fields: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the `inherited` fields that `settings` leaves at their defaults."""

    def is_default(path: str) -> bool:
        value, default = map(operator.attrgetter(path), (settings, Settings()))
        # Some recipes that once left the rule and the records to their defaults now name them.
        is_alike = value in _DEFAULT_RULES if path == _RULE else value == default
        return is_alike or path in configs.UNPINNED

    return {path: value for path, value in fields.items() if is_default(path)}


def inheriting(settings: Settings, fields: Mapping[str, Any]) -> Settings:
    """`settings` with the fields that it is `to_inherit`."""
    for path, value in to_inherit(settings, fields).items():
        name, field = path.split(".")
        changed: Any = dataclasses.replace(getattr(settings, name), **{field: value})
        settings = dataclasses.replace(settings, **{name: changed})
    return settings


def check_same_run(workdir: epath.Path, settings: Settings, fingerprint: str = "") -> None:
    old = read_settings(workdir)
    if not is_used(workdir):
        return
    if old is None:
        raise EcgjaxError(f"{workdir} holds results but no {_CONFIG}. Use a new --workdir.")
    changed = configs.differences(old, settings)
    if settings.train.epochs > old.train.epochs:
        del changed["train.epochs"]
    if old.train.score_on == "validation":  # A run that has been chosen goes on to its test.
        changed.pop("train.score_on", None)
    if changed:
        fields = "; ".join(f"{name} was {a!r}, now {b!r}" for name, (a, b) in changed.items())
        resume = ("ecgjax", "train", f"--config={workdir / _CONFIG}", f"--workdir={workdir}")
        raise EcgjaxError(
            f"{workdir} holds a run of another config: {fields}. Use a new --workdir, or resume "
            f"that run with: {shlex.join(resume)}"
        )
    if fingerprint and fingerprint != data_fingerprint(workdir):
        raise EcgjaxError(f"The records have changed since {workdir} began. Use a new --workdir.")


def claim(workdir: epath.Path, settings: Settings, fingerprint: str) -> None:
    """Records that `workdir` holds this config's run on these records."""
    check_same_run(workdir, settings, fingerprint)
    # Old scores must not pass for those of a run that is now being trained further.
    if (old := read_settings(workdir)) and configs.differences(old, settings):
        (workdir / "metrics.json").unlink(missing_ok=True)
    write_settings(workdir, settings, fingerprint, _read(workdir) if is_used(workdir) else None)


def write_settings(
    workdir: epath.Path,
    settings: Settings,
    fingerprint: str,
    stored: Mapping[str, Any] | None = None,
) -> None:
    """`stored` is what the run that goes on here had in that file."""
    values = dataclasses.asdict(settings)
    for path in _lacking(stored) if stored else ():  # So that the next resumption inherits too.
        section, field = path.split(".")
        del values[section][field]
    stamps = {
        "format_version": FORMAT_VERSION,
        "first_format_version": _first_format(stored) if stored else FORMAT_VERSION,
        "data_fingerprint": fingerprint,
    }
    files.write_json(workdir / _CONFIG, stamps | values)
