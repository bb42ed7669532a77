"""Which platform the operations are being traced for."""

import contextlib
import contextvars
from collections.abc import Callable, Iterator
from typing import Any

import jax
from jax.experimental.xla_metadata import set_xla_metadata

_TARGET: contextvars.ContextVar[str | None] = contextvars.ContextVar("target", default=None)


@contextlib.contextmanager
def target(platform: str) -> Iterator[None]:
    """Choose implementations for `platform`, not the default backend, while tracing.

    Anything but "cpu" gives XLA's plain operations only. JAX's trace cache does not see this
    setting, so trace a function that has not been traced for another target.
    """
    token = _TARGET.set(platform)
    try:
        yield
    finally:
        _TARGET.reset(token)


def traced_for() -> str:
    """The platform that operations are being chosen for."""
    return _TARGET.get() or jax.default_backend()


def tuned() -> bool:
    """Whether to use the forms tuned for the CPU."""
    return traced_for() == "cpu"


def unfused(function: Callable[..., Any], *arrays: jax.Array) -> Any:
    """`function(*arrays)`, with its arguments and results written to memory.

    XLA fuses all it can into one loop, and one that holds a reshape or a gather is not vectorised.
    `optimization_barrier` is dropped before fusion on the CPU; a call that is not inlined holds.
    """

    def whole(*arrays: jax.Array) -> Any:
        with set_xla_metadata(inlineable="true"):  # Or every jnp function in it would be apart too.
            return function(*arrays)

    with set_xla_metadata(inlineable="false"):
        return jax.jit(whole)(*arrays)
