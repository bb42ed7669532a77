"""Checks plain values against type annotations, so that a slip is named before any work starts."""

import dataclasses
import functools
import inspect
import types
import typing
from collections.abc import Callable, Collection, Mapping
from typing import Any, Literal, TypeVar

from ecgjax.config.fields import Part
from ecgjax.errors import EcgjaxError, lookup, unknown

T = TypeVar("T")
_signature = functools.lru_cache(256)(inspect.signature)  # A build asks for it for each record.
_VARIADIC = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)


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
        spelling = str(value).replace("\u00b5", "u").replace("\u03bc", "u")  # Both signs for micro.
        return lookup(where, spelling, {choice: choice for choice in arguments})
    if origin in (types.UnionType, typing.Union):
        return _first_fit(arguments, value, where)
    if origin is tuple:
        return tuple(coerce(arguments[0], item, where) for item in _items(value))
    if hint == Part and isinstance(value, str):
        return {"name": value}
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


def parameters_of(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    """By name, with any `**options` under "**"."""
    is_ours = isinstance(function, types.FunctionType) and "ecgjax." in str(function.__module__)
    found = list((_signature if is_ours else inspect.signature)(function).parameters.values())
    if isinstance(function, type) and all(p.kind in _VARIADIC for p in found):
        # A metaclass, such as NNX's, hides the constructor's.
        _, *found = inspect.signature(function.__init__).parameters.values()  # type: ignore[misc]
    named = (p for p in found if p.kind is not p.VAR_POSITIONAL)
    return {"**" if p.kind is p.VAR_KEYWORD else p.name: p for p in named}


def bind(
    kind: str,
    part: Mapping[str, Any],
    table: Mapping[str, Callable[..., T]],
    *,
    supplied: Collection[str] | None = None,
) -> functools.partial[T]:
    """The function of `table` that `part` names, with the rest of `part` as its options.

    The options are all parameters but those in `supplied`, which the caller passes. Without that
    list, they are the ones that have a default or are keyword-only.
    """
    name = coerce(str, part.get("name", ""), f"The name of the {kind}")
    function = lookup(kind, name, table)
    parameters = parameters_of(function)
    if supplied is None:
        supplied = [k for k, p in parameters.items() if _is_required(p) and p.kind < p.KEYWORD_ONLY]
    options = {k: p for k, p in parameters.items() if k not in (*supplied, "name", "**")}
    chosen = {key: value for key, value in part.items() if key != "name"}
    for key, value in chosen.items():
        if key in options:
            chosen[key] = coerce(options[key].annotation, value, f"{kind}.{key}")
        elif "**" not in parameters or key in supplied:
            raise unknown(f"option of {kind} {name}:", key, options)
    for key, parameter in options.items():
        if key not in chosen and _is_required(parameter):
            raise EcgjaxError(f"The {kind} '{name}' needs the option '{key}'.")
    return functools.partial(function, **chosen)


def _is_required(parameter: inspect.Parameter) -> bool:
    return parameter.default is parameter.empty


def with_defaults(part: Mapping[str, Any], table: Mapping[str, Callable[..., Any]]) -> Part:
    """`part` with every option spelled out, so that two spellings of one part are equal."""
    parameters = parameters_of(table[part["name"]])
    return {k: p.default for k, p in parameters.items() if not _is_required(p)} | dict(part)
