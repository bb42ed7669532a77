"""Dropout."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ecgjax.models.ops import backend


def _hashed_bits(words: jax.Array, shape: tuple[int, ...]) -> jax.Array:
    """Random words: each index through the rounds of MurmurHash3's finaliser, keyed at both."""
    bits = words[0]
    for axis in range(len(shape)):  # Axis by axis, as flattening an array makes a TPU copy it.
        stride = np.uint32(math.prod(shape[axis + 1 :]) * 0x9E3779B1 % 2**32)
        along = [size if other == axis else 1 for other, size in enumerate(shape)]
        bits += lax.iota(np.uint32, shape[axis]).reshape(along) * stride
    bits = (bits ^ (bits >> 16)) * np.uint32(0x85EBCA6B) + words[1]
    return (bits ^ (bits >> 13)) * np.uint32(0xC2B2AE35)


@functools.partial(jax.custom_vjp, nondiff_argnums=(0,))
def _hashed_dropout(rate: float, words: jax.Array, x: jax.Array) -> jax.Array:
    """One pass that stores no mask.

    Threefry is a loop of rounds through memory on a CPU, and a TPU computes all its rounds again
    in every operation that reads the mask.
    """

    def drop(words: jax.Array, x: jax.Array) -> jax.Array:
        keep = _hashed_bits(words, x.shape) >= np.uint32(rate * 2**32)
        return jnp.where(keep, x * (1 / (1 - rate)), 0)

    if not backend.tuned():
        return drop(words, x)
    return backend.unfused(lambda words, x: drop(words, x.ravel()), words, x).reshape(x.shape)


_hashed_dropout.defvjp(
    lambda rate, words, x: (_hashed_dropout(rate, words, x), words),
    lambda rate, words, grad: (None, _hashed_dropout(rate, words, grad)),
)


def dropout(key: jax.Array, x: jax.Array, rate: float) -> jax.Array:
    """Zero each element with probability `rate`, and scale the rest to keep the mean."""
    return _hashed_dropout(rate, jax.random.key_data(key), x)
