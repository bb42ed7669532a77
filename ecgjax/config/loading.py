"""Configs: the base that recipes override, finding and loading them, and checking them."""

import ast
import dataclasses
import json
import os
import runpy
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from ml_collections import ConfigDict

from ecgjax.config import checking
from ecgjax.config.fields import PART_LISTS, PARTS, Settings
from ecgjax.config.values import check_values
from ecgjax.errors import EcgjaxError, lookup, unknown
from ecgjax.system import files

ConfigLike: TypeAlias = ConfigDict | str | os.PathLike[str]

# What a run that was stored before these fields existed did. It keeps doing so.
UNPINNED: dict[str, Any] = {"data.records": (), "data.without_signals": ()}
RELEASED = {"split.rule": "stratified", "data.label_file": "", "data.infer": False} | UNPINNED
RELEASED |= {"train.freeze_statistics": False, "crop.whole": False}
_STAMPS = ("format_version", "first_format_version", "data_fingerprint")
_DEEPEST = 32


def _as_config(values: Mapping[str, Any]) -> ConfigDict:
    # Types are checked against `Settings` instead, which allows a scalar or a tuple for alpha.
    config = ConfigDict(type_safe=False, convert_dict=False)
    for name, value in values.items():
        is_section = isinstance(value, dict) and name != "classes"  # Class order must be kept.
        config[name] = _as_config(value) if is_section else value
    return config


def base_config() -> ConfigDict:
    """Every field at its default.

    Returns:
        A config to change, and to return from a config file's `get_config()`.

    Example:
        >>> import ecgjax
        >>> config = ecgjax.base_config()
        >>> config.train.optimizer = {"name": "sgd", "momentum": 0.9}
        >>> config.train.epochs
        10
    """
    return _as_config(dataclasses.asdict(Settings()))


def _plain(value: Any, path: tuple[str, ...] = ()) -> Any:
    if len(path) > _DEEPEST:
        raise EcgjaxError(
            f"The config is nested over {_DEEPEST} levels deep at {'.'.join(path[:3])}, or holds "
            "itself there. Give that field a plain value."
        )
    if isinstance(value, ConfigDict | Mapping):
        return {name: _plain(item, (*path, str(name))) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return tuple(_plain(item, (*path, str(i))) for i, item in enumerate(value))
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value


def recipes_folder() -> Path:
    """Inside the package once installed, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / "configs" if (package / "configs").is_dir() else package.parent / "configs"


def find_file(name: str, folder: Path, kind: str) -> Path:
    """`name` as a path, or else as the name of a file that comes with the package."""
    if Path(name).is_file():
        return Path(name)
    packaged = {path.stem: path for path in folder.glob("[!_]*.py")}
    if Path(name).parent.name not in ("", folder.name):
        raise EcgjaxError(f"The {kind} file {name} does not exist.")
    return lookup(kind, Path(name).name.removesuffix(".py"), packaged)


def split_preset(spec: str) -> tuple[str, str]:
    name, _, preset = spec.rpartition(":")
    return (name, preset) if name and preset.isidentifier() else (spec, "")


def load_config(spec: str | os.PathLike[str]) -> ConfigDict:
    """Loads a recipe, a config file of your own, or a run's config.json.

    A config file defines `get_config()`. A preset is a function in its `PRESETS` dict that
    changes the config in place.

    Args:
        spec: A packaged config's name or a path, with an optional ":preset".

    Returns:
        The config, to change or to pass to `train`.

    Example:
        >>> import ecgjax
        >>> config = ecgjax.load_config("cnn_focal:quick")
        >>> config.name, config.loss.name
        ('cnn_focal-quick', 'focal')
    """
    name, preset = split_preset(os.fspath(spec))
    path = find_file(name, recipes_folder(), "config")
    try:
        namespace = _run_file(path)
        if "get_config" not in namespace:
            raise EcgjaxError(f"{path} defines no get_config().")
        values = namespace["get_config"]()
    except RecursionError:
        raise EcgjaxError(f"{path} is nested too deeply, or loads itself. Simplify it.") from None
    if not isinstance(values, ConfigDict | Mapping):
        raise EcgjaxError(
            f"{path} gives no config. Its get_config() must end with `return config`."
        )
    try:
        config = _as_config(_plain(values))
    except EcgjaxError as error:
        raise EcgjaxError(f"{path}: {error}") from None
    if preset:
        lookup(f"preset of {path.stem}:", preset, namespace.get("PRESETS", {}))(config)
    if path.suffix != ".json":
        config.name = f"{path.stem}-{preset}" if preset else path.stem
    return config


def _run_file(path: Path) -> dict[str, Any]:
    if path.suffix != ".json":
        return runpy.run_path(str(path))
    if not isinstance(stored := files.read_json(path), dict):
        raise EcgjaxError(f"{path} is no config. It must hold one JSON object of fields.")
    return {"get_config": lambda: without_stamps(stored)}


def presets(path: Path) -> list[str]:
    return list(_run_file(path).get("PRESETS", ()))


def without_stamps(stored: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of a run's config.json, less what the run added, and with those that it lacks."""
    values = {k: v for k, v in stored.items() if k not in _STAMPS}
    defaults = dataclasses.asdict(Settings())
    for path, value in RELEASED.items() if "format_version" in stored else ():
        defaults = _replaced(defaults, path.split("."), value, path)
    for name, section in values.items():
        if isinstance(section, dict) and dataclasses.is_dataclass(getattr(Settings(), name, None)):
            values[name] = defaults[name] | section
    return defaults | values


def literal(text: str) -> Any:
    """A command-line value: a Python literal if it is one, and else the text itself."""
    try:
        return ast.literal_eval({"true": "True", "false": "False"}.get(text, text))
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        return text


def with_overrides(config: ConfigDict, overrides: Mapping[str, Any]) -> ConfigDict:
    """A copy with dotted fields set. A number in a path indexes a tuple."""
    values = _plain(config)
    for path, value in overrides.items():
        if path in PARTS and isinstance(value, str):
            value = {"name": value}
        values = _replaced(values, path.split("."), _plain(value, (path,)), path)
    return _as_config(values)


def _replaced(node: Any, keys: list[str], value: Any, path: str) -> Any:
    if not keys:
        return value
    key, rest = keys[0], keys[1:]
    if isinstance(node, tuple) and key.isdigit() and int(key) < len(node):
        at = int(key)
        return (*node[:at], _replaced(node[at], rest, value, path), *node[at + 1 :])
    # A part's options are checked later, against the function that it names.
    owner = path.rpartition(".")[0]
    is_option = owner in PARTS or owner.rpartition(".")[0] in PART_LISTS
    if isinstance(node, dict) and (key in node or (is_option and not rest)):
        return {**node, key: _replaced(node.get(key), rest, value, path)}
    raise unknown("config field", path, dict(_leaves(dataclasses.asdict(Settings()))))


def _leaves(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in values.items():
        if isinstance(value, dict) and name != "classes":
            yield from _leaves(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def parse(config: ConfigLike | Mapping[str, Any]) -> Settings:
    """Checks names and types alone, as for a stored run, which a later range must not shut out."""
    if isinstance(config, str | os.PathLike):
        config = load_config(config)
    return checking.parse(Settings, _plain(config))


def to_settings(config: ConfigLike | Mapping[str, Any]) -> Settings:
    """Checks every field's name, type and range."""
    settings = parse(config)
    check_values(settings)
    return settings


def differences(old: Settings, new: Settings) -> dict[str, tuple[Any, Any]]:
    """{field: (old value, new value)}. The name of a run is no difference."""
    before, after = (dict(_leaves(dataclasses.asdict(each))) for each in (old, new))
    return {
        name: (before.get(name), after.get(name))
        for name in sorted({*before, *after} - {"name"})
        if json.dumps(before.get(name), sort_keys=name != "data.classes")
        != json.dumps(after.get(name), sort_keys=name != "data.classes")
    }
