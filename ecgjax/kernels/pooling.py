"""Pooling over time, without padding."""

import functools

import flax.linen as nn
import jax
import jax.numpy as jnp

from ecgjax.kernels import framing
from ecgjax.kernels.native import kernels, library


def max_pool(x: jax.Array, window: int, stride: int) -> jax.Array:
    """The maximum of each `window` steps, every `stride` steps. A shorter signal is one window."""
    window = framing.within(x.shape[1], window)
    plain = functools.partial(nn.max_pool, window_shape=(window,), strides=(stride,))
    return kernels.max_pool(plain, x, window, stride) if library.takes(x) else plain(x)


def avg_pool(x: jax.Array, window: int) -> jax.Array:
    """The mean of each `window` steps, without overlap."""
    if window == 1:
        return x
    batch, length, channels = x.shape
    count = length // window
    # Slices, since a reduction would draw its neighbours into one slow fusion on the CPU.
    groups = x[:, : count * window].reshape(batch, count, window * channels)
    return functools.reduce(jnp.add, jnp.split(groups, window, -1)) / window
