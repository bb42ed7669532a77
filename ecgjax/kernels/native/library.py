"""Finds the build of the kernels that suits this machine, and calls them."""

import ctypes
import dataclasses
import functools
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ecgjax.kernels import backend
from ecgjax.kernels.native import builds

_KERNELS = (
    "convolve",
    "convolve_backward",
    "moments",
    "affine",
    "affine_backward",
    "max_pool",
    "max_pool_backward",
    "lstm",
    "lstm_backward",
)
_ABSENT = np.zeros(0, np.float32)

Shape = tuple[int, ...]


@dataclasses.dataclass(frozen=True)
class Status:
    is_loaded: bool
    description: str


class _Unavailable(Exception):
    """Why the kernels cannot be used."""


def _open(name: str) -> ctypes.CDLL:
    # A script in a clone imports the clone, where `pip install .` has left no build.
    installed = (Path(entry, *__package__.split(".")) for entry in sys.path)
    for folder in (builds.FOLDER, *installed):
        if (path := folder / f"_{name}.abi3.so").is_file():
            library = ctypes.CDLL(str(path.absolute()))
            if name == "processor" or library.source_checksum() % 2**32 == builds.source_checksum():
                return library
    raise _Unavailable("they are not built; install ecgjax again with a C++ compiler")


def _instruction_set() -> str:
    for name, flags in builds.instruction_sets().items():
        if not flags or getattr(_open("processor"), f"has_{name}")():
            return name
    raise _Unavailable("there are none for this processor or system")


def _register(library: ctypes.CDLL) -> None:
    """Ends in a real call, which a JAX with another interface refuses."""
    device = jax.local_devices(backend="cpu")[0]  # Until it is started, a backend checks nothing.
    for name in _KERNELS:
        jax.ffi.register_ffi_target(f"ecgjax_{name}", jax.ffi.pycapsule(library[name]), "cpu")
    with jax.core.eval_context(), jax.default_device(device):
        (sums,) = call("moments", [(2, 1)], np.array([[1], [3]], np.float32))
        if np.asarray(sums).tolist() != [[4], [10]]:
            raise ValueError("a trial call went wrong")


@functools.cache
def _load() -> Status:
    try:
        name = _instruction_set()
        _register(_open(name))
    except _Unavailable as reason:
        return Status(False, f"XLA's operations (no native kernels: {reason})")
    except Exception as error:  # Whatever has changed in JAX or the system, XLA still works.
        cause = str(error).partition("\n")[0][:160]
        return Status(False, f"XLA's operations (the native kernels do not load here: {cause})")
    return Status(True, f"native {name.upper()} kernels")


def status() -> Status:
    """Whether layers on a CPU use the kernels, and the words that tell a user so."""
    if os.environ.get("ECGJAX_KERNELS", "").lower() in ("0", "false", "no", "off"):
        return Status(False, "XLA's operations (ECGJAX_KERNELS turns the native kernels off)")
    return _load()


def takes(*arrays: Any) -> bool:
    """Whether the kernels are in use, and suit these arrays."""
    given = [array for array in arrays if array is not None]
    return (
        backend.tuned()
        and all(array.dtype == jnp.float32 for array in given)
        and all(isinstance(size, int) and size for array in given for size in array.shape)
        and status().is_loaded
    )


def call(name: str, shapes: Sequence[Shape | None], *arrays: Any, **attributes: int) -> list[Any]:
    """Runs a kernel whose results have `shapes`. None leaves an argument or a result out."""
    results = jax.ffi.ffi_call(
        f"ecgjax_{name}",
        [jax.ShapeDtypeStruct(shape or (0,), jnp.float32) for shape in shapes],
        vmap_method="sequential",
    )(
        *(_ABSENT if array is None else array for array in arrays),
        **{key: np.int64(value) for key, value in attributes.items()},
    )
    return [result if shape else None for shape, result in zip(shapes, results, strict=True)]
