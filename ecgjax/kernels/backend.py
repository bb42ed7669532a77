"""Which platform the operations are being traced for."""

import contextlib

import jax

_TARGET = jax.make_user_context(default_value=None)  # It is part of the key of JAX's caches.


def target(platform: str) -> contextlib.AbstractContextManager[object]:
    """Have `ecgjax.accelerate` choose forms for `platform`, not the default backend, while tracing.

    Args:
        platform: "cpu", "gpu" or "tpu"; or "plain", which leaves every function as it is written.
            Only "cpu" gives anything but XLA's own operations.
    """
    return _TARGET(platform)


def traced_for() -> str:
    """The platform that operations are being chosen for."""
    return _TARGET.value or jax.default_backend()


def tuned() -> bool:
    """Whether to use the forms tuned for the CPU."""
    return traced_for() == "cpu"
