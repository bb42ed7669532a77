"""Lets a user's config add a part without editing the package."""

import importlib
from collections.abc import Callable
from typing import Any

from ecgjax.errors import EcgjaxError, lookup

_TABLES = {
    "model": ("models", "MODELS"),
    "loss": ("losses", "LOSSES"),
    "optimizer": ("training.optimizers", "OPTIMIZERS"),
    "schedule": ("training.schedules", "SCHEDULES"),
    "augmentation": ("training.augment", "AUGMENTATIONS"),
    "metric": ("runs.validation", "METRICS"),
    "filter": ("dsp.filters", "FILTERS"),
    "segmenter": ("dsp.segmenters", "SEGMENTERS"),
}
# Names that the package took after 0.1.0, when a user's program may already have had them.
_YIELDING = {("loss", "sigmoid_cross_entropy"), ("loss", "sigmoid_focal")}
_YIELDING |= {("model", name) for name in ("xresnet1d101", "inception1d", "plain_resnet", "s4d")}
_YIELDING |= {("loss", name) for name in ("squared", "huber", "contrastive")}
_YIELDING |= {("metric", "mae"), ("metric", "rmse")}
_registered: dict[tuple[str, str], Callable[..., Any]] = {}


def register(kind: str, name: str, part: Callable[..., Any]) -> None:
    """Makes a part of your own available to configs. docs/extending.md shows each kind.

    Args:
        kind: "model", "loss", "optimizer", "schedule", "augmentation", "metric", "filter" or
            "segmenter".
        name: What configs call it. A built-in name cannot be taken, because stored runs refer
            to their parts by name.
        part: A function or, for a model, a linen or NNX class.

    Example:
        >>> import ecgjax
        >>> def top_two(labels, probabilities):
        ...     return (probabilities.argsort(1)[:, -2:] == labels[:, None]).any(1).mean()
        >>> ecgjax.register("metric", "top_two", top_two)
        >>> config = ecgjax.base_config()
        >>> config.train.select = "top_two"
    """
    module_name, attribute = lookup("kind of part", kind, _TABLES)
    module = importlib.import_module(f"ecgjax.{module_name}")
    table = getattr(module, attribute)
    is_taken = name in table or name in getattr(module, "RESERVED", ())
    if is_taken and (kind, name) not in _registered.keys() | _YIELDING:
        raise EcgjaxError(f"ecgjax already has a {kind} called '{name}'. Choose another name.")
    if not callable(part):
        raise EcgjaxError(
            f"The {kind} '{name}' must be a function or a class, not a {type(part).__name__}. "
            "docs/extending.md gives its signature."
        )
    _registered[kind, name] = table[name] = part


def registered() -> list[tuple[str, str, Callable[..., Any]]]:
    """The arguments of each `register` so far, to repeat in another process."""
    return [(kind, name, part) for (kind, name), part in _registered.items()]
