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
from ecgjax.config.fields import Settings
from ecgjax.errors import EcgjaxError, lookup, unknown
from ecgjax.system import files

ConfigLike: TypeAlias = ConfigDict | str | os.PathLike[str]

_PARTS = ("model", "preprocess.segmenter", "train.schedule")
_POSITIVE = (
    "preprocess.fs",
    "sampling.epoch_fraction",
    "train.accumulate",
    "train.batch_size",
    "train.epochs",
    "train.learning_rate",
)
_BELOW_ONE = ("split.test_fraction", "split.validation_fraction", "train.average", "model.dropout")


def _as_config(values: Mapping[str, Any]) -> ConfigDict:
    # Types are checked against `Settings` instead, which allows a scalar or a tuple for alpha.
    config = ConfigDict(type_safe=False, convert_dict=False)
    for name, value in values.items():
        is_section = isinstance(value, dict) and name != "classes"  # Class order must be kept.
        config[name] = _as_config(value) if is_section else value
    return config


def base_config() -> ConfigDict:
    """Every field at its default."""
    return _as_config(dataclasses.asdict(Settings()))


def _plain(value: Any) -> Any:
    if isinstance(value, ConfigDict | Mapping):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return tuple(map(_plain, value))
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
    """The config `NAME_OR_PATH[:PRESET]`.

    Its file defines `get_config()`. A preset is a function in its `PRESETS` dict that changes
    the config in place. A run's config.json loads too.
    """
    name, preset = split_preset(os.fspath(spec))
    path = find_file(name, recipes_folder(), "config")
    namespace = _run_file(path)
    if "get_config" not in namespace:
        raise EcgjaxError(f"{path} defines no get_config().")
    config = _as_config(_plain(namespace["get_config"]()))
    if preset:
        lookup(f"preset of {path.stem}:", preset, namespace.get("PRESETS", {}))(config)
    if path.suffix != ".json":
        config.name = f"{path.stem}-{preset}" if preset else path.stem
    return config


def _run_file(path: Path) -> dict[str, Any]:
    if path.suffix != ".json":
        return runpy.run_path(str(path))
    return {"get_config": lambda: without_stamps(files.read_json(path))}


def presets(path: Path) -> list[str]:
    return list(_run_file(path).get("PRESETS", ()))


def without_stamps(stored: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of a run's config.json, less what the run added to them."""
    return {k: v for k, v in stored.items() if k not in ("format_version", "data_fingerprint")}


def literal(text: str) -> Any:
    """A command-line value: a Python literal if it is one, and else the text itself."""
    try:
        return ast.literal_eval({"true": "True", "false": "False"}.get(text, text))
    except (ValueError, SyntaxError):
        return text


def with_overrides(config: ConfigDict, overrides: Mapping[str, Any]) -> ConfigDict:
    """A copy with dotted fields set. A number in a path indexes a tuple."""
    values = _plain(config)
    for path, value in overrides.items():
        if path in _PARTS and isinstance(value, str):
            value = {"name": value}
        values = _replaced(values, path.split("."), _plain(value), path)
    return _as_config(values)


def _replaced(node: Any, keys: list[str], value: Any, path: str) -> Any:
    if not keys:
        return value
    key, rest = keys[0], keys[1:]
    if isinstance(node, tuple) and key.isdigit() and int(key) < len(node):
        at = int(key)
        return (*node[:at], _replaced(node[at], rest, value, path), *node[at + 1 :])
    # A part's options are checked later, against the function that it names.
    is_option = path.rpartition(".")[0] in _PARTS or path.startswith("preprocess.filters.")
    if isinstance(node, dict) and (key in node or (is_option and not rest)):
        return {**node, key: _replaced(node.get(key), rest, value, path)}
    raise unknown("config field", path, dict(_leaves(dataclasses.asdict(Settings()))))


def _leaves(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in values.items():
        if isinstance(value, dict) and name != "classes":
            yield from _leaves(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def to_settings(config: ConfigLike | Mapping[str, Any]) -> Settings:
    """Checks every field's name, type and range."""
    if isinstance(config, str | os.PathLike):
        config = load_config(config)
    settings = checking.parse(Settings, _plain(config))
    for name, value in _leaves(dataclasses.asdict(settings)):
        if isinstance(value, int | float):
            _check_range(name, value)
    return settings


def _check_range(name: str, value: float) -> None:
    if not value >= 0 or (value == 0 and name in (*_POSITIVE, "model.width")):
        raise EcgjaxError(f"{name} must be {'above 0' if value == 0 else 'positive'}, not {value}.")
    if (name in _BELOW_ONE and value >= 1) or (name == "sampling.epoch_fraction" and value > 1):
        raise EcgjaxError(f"{name} is a fraction of 1, so {value} is too large.")


def differences(old: Settings, new: Settings) -> dict[str, tuple[Any, Any]]:
    """{field: (old value, new value)}. The name of a run is no difference."""
    before, after = (dict(_leaves(dataclasses.asdict(each))) for each in (old, new))
    return {
        name: (before.get(name), after.get(name))
        for name in sorted({*before, *after} - {"name"})
        if json.dumps(before.get(name), sort_keys=name != "data.classes")
        != json.dumps(after.get(name), sort_keys=name != "data.classes")
    }
