"""Lets a user's config add a part without editing the package."""

import importlib
from collections.abc import Callable
from typing import Any

from ecgjax.errors import EcgjaxError, lookup

_TABLES = {
    "model": ("models", "MODELS"),
    "loss": ("losses", "LOSSES"),
    "schedule": ("training.schedules", "SCHEDULES"),
    "filter": ("dsp.filters", "FILTERS"),
    "segmenter": ("dsp.segmenters", "SEGMENTERS"),
}
_registered: set[tuple[str, str]] = set()


def register(kind: str, name: str, part: Callable[..., Any]) -> None:
    """Makes `part` available to configs as `name`. docs/architecture.md gives each signature.

    `kind` is "model", "loss", "schedule", "filter" or "segmenter". A built-in name cannot be
    taken, because saved models refer to their parts by name.
    """
    module, attribute = lookup("kind of part", kind, _TABLES)
    table = getattr(importlib.import_module(f"ecgjax.{module}"), attribute)
    if name in table and (kind, name) not in _registered:
        raise EcgjaxError(f"ecgjax already has a {kind} called '{name}'. Choose another name.")
    _registered.add((kind, name))
    table[name] = part
