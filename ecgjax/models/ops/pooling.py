"""Pooling over time, without padding. The gradient of XLA's own is very slow on the CPU."""

import functools

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from ecgjax.models.ops import backend, framing
from ecgjax.models.ops.native import kernels, library


def _forward(x: jax.Array, window: int, stride: int, length: int) -> tuple[jax.Array, jax.Array]:
    """Each window's maximum, and where it first occurs: a tie's gradient goes there alone."""
    best, *others = framing.taps(x, window, stride, (length - window) // stride + 1)
    winner = jnp.zeros(best.shape, np.min_scalar_type(window + stride))
    for position, tap in enumerate(others, 1):
        winner = jnp.where(tap > best, position, winner)
        best = jnp.maximum(best, tap)
    return best, winner


@functools.partial(jax.custom_vjp, nondiff_argnums=(1, 2, 3))
def _max_pool(x: jax.Array, window: int, stride: int, length: int) -> jax.Array:
    return _forward(x, window, stride, length)[0]


def _backward(
    window: int, stride: int, length: int, winner: jax.Array, grad: jax.Array
) -> tuple[jax.Array]:
    batch, count, channels = grad.shape
    overlap = -(-window // stride)
    groups = count + overlap - 1

    def collect(winner: jax.Array, grad: jax.Array) -> jax.Array:
        """Each group of `stride` input steps collects from the windows that cover it."""
        shares = []
        for shift in range(overlap):
            positions = (shift * stride + np.arange(stride)).astype(winner.dtype)[:, None]
            won = framing.fit(winner, shift, groups)[:, :, None] == positions
            shares.append(jnp.where(won, framing.fit(grad, shift, groups)[:, :, None], 0))
        return functools.reduce(jnp.add, shares)

    total = backend.unfused(collect, winner, grad).reshape(batch, groups * stride, channels)
    return (framing.fit(total, 0, length),)


_max_pool.defvjp(_forward, _backward)


def max_pool(x: jax.Array, window: int, stride: int) -> jax.Array:
    """The maximum of each `window` steps, every `stride` steps. A shorter signal is one window."""
    window = framing.within(x.shape[1], window)
    plain = functools.partial(nn.max_pool, window_shape=(window,), strides=(stride,))
    if not backend.tuned():
        return plain(x)
    if library.takes(x):
        return kernels.max_pool(plain, x, window, stride)
    return _max_pool(x, window, stride, x.shape[1])


def avg_pool(x: jax.Array, window: int) -> jax.Array:
    """The mean of each `window` steps, without overlap."""
    if window == 1:
        return x
    batch, length, channels = x.shape
    count = length // window
    # Slices, since a reduction would draw its neighbours into one slow fusion on the CPU.
    groups = x[:, : count * window].reshape(batch, count, window * channels)
    return functools.reduce(jnp.add, jnp.split(groups, window, -1)) / window
