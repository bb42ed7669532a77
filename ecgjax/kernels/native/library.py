"""Finds the build of the kernels that suits this machine, and calls them."""

import ctypes
import dataclasses
import functools
import os
import sys
from collections.abc import Mapping, Sequence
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
    "pool",
    "pool_backward",
    "random_bits",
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


def _convolves() -> bool:
    """Whether a convolution with whole tiles and a remainder, by Hartley's transform, is right."""
    signal = np.arange(40 * 17, dtype=np.float32).reshape(1, 40, 17) % 7
    kernel = np.arange(3 * 17 * 18, dtype=np.float32).reshape(1, 3, 17, 18) % 5
    sizes: dict[str, Any] = dict.fromkeys(("before", "input_relu", "relu", "threshold"), 0)
    sizes |= {"step": 14, "span": 16, "tile": 14, "period": 16, "out_length": 38, "pieces": 1}
    shapes = [(1, 38, 18), None, None]
    y, *_ = call("convolve", shapes, signal, kernel, *[None] * 7, **sizes)
    expected = sum(signal[:, tap : tap + 38] @ kernel[0, tap] for tap in range(3))
    return np.allclose(y, expected, rtol=1e-4)


def _register(library: ctypes.CDLL) -> None:
    """Ends in a real call, which a JAX with another interface refuses."""
    device = jax.local_devices(backend="cpu")[0]  # Until it is started, a backend checks nothing.
    for name in _KERNELS:
        jax.ffi.register_ffi_target(f"ecgjax_{name}", jax.ffi.pycapsule(library[name]), "cpu")
    with jax.core.eval_context(), jax.default_device(device):
        if not _convolves():
            raise ValueError("a trial convolution went wrong")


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


def is_fixed(x: Any) -> bool:
    """Whether an array's sizes are all known, which in an export they need not be, and above 0."""
    return all(isinstance(size, int) and size for size in x.shape)


def takes(*trees: Any) -> bool:
    """Whether the kernels are in use, and suit these arrays. Unsigned words are random keys."""
    arrays = jax.tree.leaves(trees)
    return (
        backend.tuned()
        and all(x.dtype in (jnp.float32, jnp.uint32) and is_fixed(x) for x in arrays)
        and status().is_loaded
    )


def call(
    name: str,
    shapes: Sequence[Shape | None],
    *arrays: Any,
    dtype: Any = jnp.float32,
    aliases: Mapping[int, int] | None = None,
    **attributes: Any,
) -> list[Any]:
    """Runs a kernel whose results have `shapes`. None leaves an argument or a result out."""
    results = jax.ffi.ffi_call(
        f"ecgjax_{name}",
        [jax.ShapeDtypeStruct(shape or (0,), dtype) for shape in shapes],
        vmap_method="sequential",
        input_output_aliases=dict(aliases or {}),
    )(
        *(_ABSENT if array is None else array for array in arrays),
        **{key: np.int64(value) for key, value in attributes.items()},
    )
    # Under `shard_map`, a result differs between devices wherever an argument does.
    types = [jax.typeof(array) for array in arrays if array is not None]
    if varying := {axis for each in types for axis in each.manual_axis_type.varying}:
        results = jax.lax.pcast(results, tuple(varying), to="varying")
    return [result if shape else None for shape, result in zip(shapes, results, strict=True)]
