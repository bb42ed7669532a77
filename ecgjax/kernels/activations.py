"""The activation functions, by name. A ReLU is the one that the native kernels take in."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from ecgjax.errors import lookup


@jax.custom_jvp
def _relu(x: jax.Array) -> jax.Array:
    """ReLU whose gradient reads its output, which the next layer keeps anyway, not its input."""
    return jnp.maximum(x, 0)


_relu.defjvps(lambda tangent, y, x: jnp.where(y > 0, tangent, 0))

ACTIVATIONS: dict[str, Callable[[jax.Array], jax.Array]] = {"relu": _relu, "elu": jax.nn.elu}


def activation(name: str) -> Callable[[jax.Array], jax.Array]:
    """The activation function called `name`."""
    return lookup("activation", name, ACTIVATIONS)


def finish(y: jax.Array, residual: jax.Array | None, name: str | None) -> jax.Array:
    """How a layer ends: `residual` is added, and then the activation applied."""
    y = y if residual is None else y + residual
    return y if name is None else activation(name)(y)


def fuses(shape: tuple[int, ...], residual: jax.Array | None, name: str | None) -> bool:
    """Whether a kernel whose result has `shape` can do `finish` too."""
    return name in (None, "relu") and (residual is None or residual.shape == shape)
