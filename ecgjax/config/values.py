"""Finds values that have the right type and still make no sense."""

import dataclasses
import typing
from collections.abc import Iterator, Mapping
from typing import Any

from ecgjax.config import ranges
from ecgjax.config.fields import PART_LISTS, PARTS, Settings
from ecgjax.errors import EcgjaxError

# WFDB's beats, then the marks that papers classify with them: a flutter wave, a blocked P wave
# and a QRS-like artefact.
CLASS_SYMBOLS = "NLRBAaJSVrFejnE/fQ?" + "!x|"


def check_values(settings: Settings, stored: Settings | None = None) -> None:
    """Refuses a value outside its range, unless the `stored` run that is resumed has it too."""
    tolerated = set(_complaints(stored)) if stored else set()
    for complaint in _complaints(settings):
        if complaint not in tolerated:
            raise EcgjaxError(complaint)


def _complaints(settings: Settings) -> Iterator[str]:
    yield from _outside_ranges(settings)
    if isinstance(settings.data.classes, Mapping):
        yield from _no_beat_symbols(settings.data.classes)
    needed = {
        "data.databases": settings.data.databases,
        "preprocess.leads": settings.preprocess.leads,
    }
    yield from (f"{name} must name one or more." for name, value in needed.items() if not value)
    loss, split = settings.loss, settings.split
    alphas = loss.alpha if isinstance(loss.alpha, tuple) else (loss.alpha,)
    if loss.name == "focal" and not any(alphas):
        yield "loss.alpha must be above 0 for some class, or nothing is learnt."
    if split.kind.endswith("_folds") and split.fold >= split.folds:
        yield f"split.fold counts from 0, so it must be below split.folds={split.folds}."


def _outside_ranges(section: Any, prefix: str = "") -> Iterator[str]:
    for key, hint in typing.get_type_hints(type(section), include_extras=True).items():
        name, value = prefix + key, getattr(section, key)
        if dataclasses.is_dataclass(value):
            yield from _outside_ranges(value, f"{name}.")
        elif name in PARTS:
            yield from _options_outside(name, name, value)
        elif name in PART_LISTS:
            for index, part in enumerate(value):
                yield from _options_outside(name, f"{name}.{index}", part)
        for allowed in getattr(hint, "__metadata__", ()):
            yield from allowed.complaints(name, value)


def _options_outside(field: str, where: str, part: Mapping[str, Any]) -> Iterator[str]:
    for option, value in part.items():
        if allowed := ranges.of_option(field, str(part.get("name")), option):
            yield from allowed.complaints(f"{where}.{option}", value)


def _no_beat_symbols(classes: Mapping[str, Any]) -> Iterator[str]:
    for name, members in classes.items():
        symbols = members if isinstance(members, str | tuple | set) else (members,)
        strange = [repr(s) for s in dict.fromkeys(symbols) if s not in (*CLASS_SYMBOLS, ",", " ")]
        if strange or not symbols:
            cause = f"these are no beat symbols: {', '.join(strange)}" if strange else "it is empty"
            yield (
                f"data.classes gives {name!r} the value {members!r}, but {cause}. Spell a class "
                f"with letters of {CLASS_SYMBOLS}, as in {{'normal': 'NLR', 'PVC': 'V'}}."
            )
