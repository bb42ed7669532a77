"""Dropout."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ecgjax.kernels import backend


def _hashed_bits(words: jax.Array, shape: tuple[int, ...]) -> jax.Array:
    """Random words: each index through the rounds of MurmurHash3's finaliser, keyed at both."""
    bits = words[0]
    for axis in range(len(shape)):  # Axis by axis, as flattening an array makes a TPU copy it.
        stride = np.uint32(math.prod(shape[axis + 1 :]) * 0x9E3779B1 % 2**32)
        along = [size if other == axis else 1 for other, size in enumerate(shape)]
        bits += lax.iota(np.uint32, shape[axis]).reshape(along) * stride
    bits = (bits ^ (bits >> 16)) * np.uint32(0x85EBCA6B) + words[1]
    return (bits ^ (bits >> 13)) * np.uint32(0xC2B2AE35)


def _drop(rate: float, words: jax.Array, x: jax.Array) -> jax.Array:
    keep = _hashed_bits(words, x.shape) >= np.uint32(rate * 2**32)
    return jnp.where(keep, x * (1 / (1 - rate)), 0)


@functools.partial(jax.custom_vjp, nondiff_argnums=(0,))
def _drop_in_one_pass(rate: float, words: jax.Array, x: jax.Array) -> jax.Array:
    """For the CPU: one flat loop each way, which stores no mask."""
    flat = backend.unfused(lambda words, x: _drop(rate, words, x.ravel()), words, x)
    return flat.reshape(x.shape)


_drop_in_one_pass.defvjp(
    lambda rate, words, x: (_drop_in_one_pass(rate, words, x), words),
    lambda rate, words, grad: (None, _drop_in_one_pass(rate, words, grad)),
)


def dropout(key: jax.Array, x: jax.Array, rate: float) -> jax.Array:
    """Zero each element with probability `rate`, and scale the rest to keep the mean.

    The mask is a hash. Threefry is a loop of rounds through memory on a CPU, and a TPU computes
    all its rounds again in every operation that reads the mask.
    """
    return (_drop_in_one_pass if backend.tuned() else _drop)(rate, jax.random.key_data(key), x)
