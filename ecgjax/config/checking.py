"""Checks plain values against type annotations, so that a slip is named before any work starts."""

import dataclasses
import functools
import inspect
import types
import typing
from collections.abc import Callable, Mapping
from typing import Any, Literal, TypeVar

from ecgjax.errors import EcgjaxError, lookup, unknown

T = TypeVar("T")


def parse(cls: type[T], values: Mapping[str, Any], where: str = "") -> T:
    """The dataclass `cls` from a nested dict. Absent fields take their defaults."""
    hints = typing.get_type_hints(cls)
    for name in values:
        if name not in hints:
            raise unknown("config field", where + name, (where + valid for valid in hints))
    return cls(**{name: coerce(hints[name], v, where + name) for name, v in values.items()})


def coerce(hint: Any, value: Any, where: str) -> Any:
    """`value` as the type `hint`. Types that a config cannot spell pass unchecked."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        return parse(hint, coerce(dict, value, where), where + ".")
    if origin is Literal:
        return lookup(where, str(value), {choice: choice for choice in arguments})
    if origin in (types.UnionType, typing.Union):
        return _first_fit(arguments, value, where)
    if origin is tuple:
        return tuple(coerce(arguments[0], item, where) for item in _items(value))
    if (origin or hint) is dict and isinstance(value, Mapping):
        return dict(value)
    if type(value) is int and hint in (float, str):  # Record names look like numbers.
        return hint(value)
    if hint is int and isinstance(value, float) and value.is_integer():
        return int(value)
    expected = origin or hint
    if expected in (dict, int, float, str, bool, type(None)) and not _is(value, expected):
        raise EcgjaxError(f"{where} must be of type {expected.__name__}, not {value!r}.")
    return value


def _is(value: Any, kind: type) -> bool:
    return isinstance(value, kind) and (kind is bool or not isinstance(value, bool))


def _items(value: Any) -> list[Any]:
    if isinstance(value, str):
        return [item.strip() for item in value.split(",") if item.strip()]
    return list(value) if isinstance(value, list | tuple) else [value]


def _first_fit(hints: tuple[Any, ...], value: Any, where: str) -> Any:
    errors = []
    for hint in hints:
        try:
            return coerce(hint, value, where)
        except EcgjaxError as error:
            errors.append(error)
    raise errors[0]


def bind(
    kind: str, part: Mapping[str, Any], table: Mapping[str, Callable[..., T]]
) -> Callable[..., T]:
    """The function of `table` that `part` names, with the rest of `part` as its options."""
    name = part.get("name", "")
    function = lookup(kind, name, table)
    parameters = inspect.signature(function).parameters
    options = {
        key: parameter.annotation
        for key, parameter in parameters.items()
        if (parameter.default is not parameter.empty or parameter.kind is parameter.KEYWORD_ONLY)
        and key not in ("name", "parent", "dtype")  # Flax's own fields, and train.dtype.
    }
    chosen = {
        key: coerce(lookup(f"option of {kind} {name}:", key, options), value, f"{kind}.{key}")
        for key, value in part.items()
        if key != "name"
    }
    for key in options:
        if key not in chosen and parameters[key].default is inspect.Parameter.empty:
            raise EcgjaxError(f"The {kind} '{name}' needs the option '{key}'.")
    return functools.partial(function, **chosen)
