"""A sweep's grid, spelled out as one config for each variant, seed and fold."""

import dataclasses
import hashlib
import itertools
import re
import runpy
from collections.abc import Mapping, Sequence
from typing import Any

from ml_collections import ConfigDict

from ecgjax.config import loading as configs
from ecgjax.errors import EcgjaxError, unknown

# An axis is a config field with a list of its values, or any title with {label: overrides}.
Grid = Mapping[str, Sequence[Any] | Mapping[str, Mapping[str, Any]]]


@dataclasses.dataclass(frozen=True)
class Cell:
    variant: dict[str, str]  # Axis -> label.
    seed: int
    fold: int | None
    config: ConfigDict

    @property
    def folder(self) -> str:
        """Named by its labels, not its position, so that a grid can grow without rerunning."""
        words = re.sub(r"[^A-Za-z0-9.]+", "-", "-".join(self.variant.values())).strip("-.")
        digest = hashlib.sha256(repr(sorted(self.variant.items())).encode()).hexdigest()[:6]
        fold = "" if self.fold is None else f"-fold{self.fold}"
        return f"{words[:60] or 'base'}-{digest}-seed{self.seed}{fold}"


def read_sweep(spec: configs.ConfigLike) -> tuple[str, dict[str, Any]]:
    """The name and the `sweep` arguments of a sweep file, or of a plain config."""
    if isinstance(spec, ConfigDict):
        return spec.name, {"config": spec}
    name, preset = configs.split_preset(str(spec))
    try:
        path = configs.find_file(name, configs.recipes_folder() / "ablations", "sweep")
    except EcgjaxError as not_a_sweep:
        try:
            path = configs.find_file(name, configs.recipes_folder(), "config")
        except EcgjaxError:
            raise not_a_sweep from None
    title = f"{path.stem}-{preset}" if preset else path.stem
    namespace = runpy.run_path(str(path)) if path.suffix == ".py" else {}
    if "get_sweep" not in namespace:
        return title, {"config": spec}
    arguments = dict(namespace["get_sweep"]())
    valid = ("config", "grid", "seeds", "folds", "overrides")
    for key in arguments.keys() - set(valid):
        raise unknown(f"key of {path.name}:", key, valid)
    return title, {**arguments, "preset": preset}


def _choices(axis: str, values: Any) -> list[tuple[str, Mapping[str, Any]]]:
    if isinstance(values, Mapping):
        return list(values.items())
    if isinstance(values, str) or not isinstance(values, Sequence) or not values:
        raise EcgjaxError(f"The sweep axis {axis} needs a list of values, not {values!r}.")
    return list({str(value): {axis: value} for value in values}.items())


def cells(
    config: configs.ConfigLike | None = None,
    grid: Grid | None = None,
    seeds: Sequence[int] = (),
    folds: Sequence[int] = (),
    overrides: Mapping[str, Any] | None = None,
    preset: str = "",
) -> list[Cell]:
    """A variant's overrides come after the common ones. Its "config" replaces the base config."""
    axes = {axis: _choices(axis, values) for axis, values in (grid or {}).items()}
    result = []
    for choice in itertools.product(*axes.values()):
        changes = {field: value for _, fields in choice for field, value in fields.items()}
        base = _load(changes.pop("config", config), preset)
        varied = configs.with_overrides(configs.with_overrides(base, overrides or {}), changes)
        if folds and not varied.split.kind.endswith("_folds"):
            raise EcgjaxError("Folds need --config.split.kind=beat_folds or patient_folds.")
        variant = dict(zip(axes, (label for label, _ in choice), strict=True))
        for seed, fold in itertools.product(seeds or [varied.seed], tuple(folds) or (None,)):
            repeat = {"seed": seed} | ({} if fold is None else {"split.fold": fold})
            result.append(Cell(variant, seed, fold, configs.with_overrides(varied, repeat)))
    return list({cell.folder: cell for cell in result}.values())


def _load(config: configs.ConfigLike | None, preset: str) -> ConfigDict:
    if config is None:
        raise EcgjaxError('This sweep names no "config".')
    if isinstance(config, ConfigDict):
        return config
    name, own_preset = configs.split_preset(str(config))
    return configs.load_config(f"{name}:{preset or own_preset}".removesuffix(":"))
