"""Dropout whose mask is a hash.

Threefry is a loop of rounds through memory on a CPU, and a TPU computes all its rounds again in
every operation that reads the mask.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax


def _hashed_bits(words: jax.Array, shape: tuple[int, ...]) -> jax.Array:
    """Random words: each index through the rounds of MurmurHash3's finaliser, keyed at both."""
    bits = words[0]
    for axis in range(len(shape)):  # Axis by axis, as flattening an array makes a TPU copy it.
        stride = np.uint32(math.prod(shape[axis + 1 :]) * 0x9E3779B1 % 2**32)
        along = [size if other == axis else 1 for other, size in enumerate(shape)]
        bits += lax.iota(np.uint32, shape[axis]).reshape(along) * stride
    bits = (bits ^ (bits >> 16)) * np.uint32(0x85EBCA6B) + words[1]
    return (bits ^ (bits >> 13)) * np.uint32(0xC2B2AE35)


def dropped(x: jax.Array, words: jax.Array, threshold: Any) -> jax.Array:
    """Zeros where the hash is below `threshold`; the rest is scaled to keep the mean."""
    threshold = jnp.asarray(threshold, np.uint32)
    gain = (2.0**32 / ((~threshold).astype(np.float32) + 1)).astype(x.dtype)
    return jnp.where(_hashed_bits(words, x.shape) >= threshold, x * gain, 0)


@jax.jit
def hashed_dropout(x: jax.Array, words: jax.Array, threshold: jax.Array) -> jax.Array:
    """One equation, which the pass knows by its name."""
    return dropped(x, words, threshold)


def dropout(key: jax.Array, x: jax.Array, rate: float) -> jax.Array:
    """Zero each element with probability `rate`."""
    return hashed_dropout(x, jax.random.key_data(key)[:2], np.uint32(rate * 2**32))
