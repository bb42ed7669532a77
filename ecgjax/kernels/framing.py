"""Padding and cutting [batch, time, channels] arrays along time."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax


def pad(x: jax.Array, before: int, after: int, between: int = 0) -> jax.Array:
    """Add zeros at each end of time, where a negative amount crops, and `between` its steps."""
    edges = [(before, after, between) if axis == 1 else (0, 0, 0) for axis in range(x.ndim)]
    return lax.pad(x, np.zeros((), x.dtype), edges)


def fit(x: jax.Array, before: int, length: int) -> jax.Array:
    """Delay by `before` steps, then pad or crop the end to `length`."""
    return pad(x, before, length - before - x.shape[1])


def taps(x: jax.Array, size: int, step: int, count: int) -> list[jax.Array]:
    """For each position in a window of `size`, its values in the first `count` windows."""
    span = (count - 1) * step + 1
    return [lax.slice_in_dim(x, tap, tap + span, step, axis=1) for tap in range(size)]


def columns(
    x: jax.Array, size: int, padding: tuple[int, int], stride: int, dilation: int
) -> jax.Array:
    """The inputs of each output of a convolution, side by side in a row."""
    x, reach = pad(x, *padding), (size - 1) * dilation + 1
    count = (x.shape[1] - reach) // stride + 1
    return jnp.concatenate(taps(x, reach, stride, count)[::dilation], -1)
