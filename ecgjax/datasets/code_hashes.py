"""Hashes of the code that makes examples, so that the cache notices any edit to it.

A user's function is known by what it would do: its bytecode, its defaults, and the values and
helpers that it names. So it needs no file, and the rest of its file may change.
"""

import contextlib
import functools
import hashlib
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeGuard

import cloudpickle
import numpy as np

_PACKAGE = Path(__file__).parents[1]
_LIBRARIES = (_PACKAGE, *(Path(sysconfig.get_path(x)) for x in ("stdlib", "purelib", "platlib")))
_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes, np.generic, np.dtype)


@functools.cache
def of_package(*patterns: str) -> str:
    """Of those files of ecgjax that match."""
    digest = hashlib.sha256()
    for path in sorted(path for pattern in patterns for path in _PACKAGE.glob(pattern)):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def of_function(function: Any) -> str:
    """Alike for two callables, in any process, only if they would do the same.

    >>> of_function(lambda x, gain=1: x * gain) == of_function(lambda x, gain=2: x * gain)
    False
    """
    return _Walk().hash(function)


def pickled(thing: Any) -> bytes:
    """With the user's own modules as they are in memory, since a worker may find others or none."""
    (walk := _Walk()).hash(thing)
    modules = [sys.modules[x] for x in walk.modules - cloudpickle.list_registry_pickle_by_value()]
    with contextlib.ExitStack() as undo:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
            undo.callback(cloudpickle.unregister_pickle_by_value, module)
        return cloudpickle.dumps(thing)


@functools.cache
def _is_installed(file: str) -> bool:
    path = Path(file)
    is_there = {"site-packages", "dist-packages"} & set(path.parts)
    return bool(is_there) or any(map(path.is_relative_to, _LIBRARIES))


def _is_library(module: str | None) -> bool:
    if module not in sys.modules or module == "__main__":
        return False
    file = getattr(sys.modules[module], "__file__", None)
    return not file or _is_installed(file)


def _version(module: str) -> str:
    """ecgjax's own is left to `of_package`."""
    return str(
        getattr(sys.modules.get(module.partition(".")[0]), "__dict__", {}).get("__version__")
    )


def _names(code: types.CodeType) -> list[str]:
    inner = (each for each in code.co_consts if isinstance(each, types.CodeType))
    return sorted({*code.co_names, *(name for each in inner for name in _names(each))})


class _Walk:
    def __init__(self) -> None:
        self.modules: set[str] = set()  # The user's, that were met.
        self._seen: dict[int, tuple[Any, str]] = {}  # Holding a thing keeps its id its own.

    def hash(self, thing: Any) -> str:
        if isinstance(thing, _PLAIN):
            return repr(thing)
        if id(thing) not in self._seen:
            self._seen[id(thing)] = thing, "itself"
            parts = [type(thing).__qualname__, *map(self.hash, self._parts(thing))]
            self._seen[id(thing)] = thing, hashlib.sha256(repr(parts).encode()).hexdigest()
        return self._seen[id(thing)][1]

    def _is_own(self, module: str | None) -> bool:
        if module in sys.modules and module != "__main__" and not _is_library(module):
            self.modules.add(module)
        return not _is_library(module)

    def _parts(self, thing: Any) -> Iterator[Any]:
        if isinstance(thing, types.FunctionType):
            yield from self._function(thing)
        elif isinstance(thing, types.CodeType):
            yield from (thing.co_code, thing.co_consts, thing.co_names, thing.co_varnames)
        elif isinstance(thing, types.ModuleType):
            yield from (thing.__name__, self._is_own(thing.__name__) or _version(thing.__name__))
        elif isinstance(thing, type) and self._is_own(thing.__module__):
            members = vars(thing).items()
            yield thing.__bases__
            yield {k: x for k, x in members if not k.startswith(("__", "_abc")) or callable(x)}
        elif isinstance(thing, type):
            yield from (thing.__module__, thing.__qualname__, _version(thing.__module__))
        elif isinstance(thing, np.ndarray) and not thing.dtype.hasobject:
            yield from (thing.dtype, thing.shape, hashlib.sha256(thing.tobytes()).digest())
        elif isinstance(thing, Mapping):
            yield from list(thing.items())
        elif isinstance(thing, list | tuple):
            yield from thing
        elif isinstance(thing, set | frozenset):
            yield from sorted(map(self.hash, thing))
        else:
            yield from self._object(thing)

    def _function(self, function: types.FunctionType) -> Iterator[Any]:
        cells = []
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):  # It is not set yet.
                cells.append(cell.cell_contents)
        module = function.__globals__.get("__name__")
        if not self._is_own(module):
            yield from (module, function.__qualname__, _version(str(module)), cells)
            if str(module).partition(".")[0] != "ecgjax":
                yield function.__code__
            return
        yield from (function.__code__, function.__defaults__, function.__kwdefaults__, cells)
        yield vars(function)
        names = _names(function.__code__)
        used = [function.__globals__[name] for name in names if name in function.__globals__]
        yield tuple(used)
        # Of the user's modules, even those that it imports itself, what it could be naming.
        modules = [x for x in (*used, *cells, *map(sys.modules.get, names)) if _is_module(x)]
        for each in modules:
            if self._is_own(each.__name__) and each.__name__ != "__main__":
                members = {name: vars(each)[name] for name in names if name in vars(each)}
                modules += [x for x in members.values() if _is_module(x) and x not in modules]
                yield members

    def _object(self, thing: Any) -> Iterator[Any]:
        yield type(thing)
        for name in ("__wrapped__", "__func__", "fget", "func"):  # As a decorator leaves it.
            if callable(inner := getattr(thing, name, None)):
                yield inner
        with contextlib.suppress(Exception):  # Such as a lock or an open file: it has no value.
            state = thing.__reduce_ex__(4)
            yield state if isinstance(state, str) else (*state[:3], *map(_listed, state[3:5]))


def _is_module(thing: Any) -> TypeGuard[types.ModuleType]:
    return isinstance(thing, types.ModuleType)


def _listed(items: Any) -> list[Any]:
    return list(items or ())
