"""Dropout."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ecgjax.models.ops import backend


def _hashed_bits(words: jax.Array, size: int) -> jax.Array:
    """Random words: each index through the rounds of MurmurHash3's finaliser, keyed at both."""
    bits = lax.iota(np.uint32, size) * np.uint32(0x9E3779B1) + words[0]
    bits = (bits ^ (bits >> 16)) * np.uint32(0x85EBCA6B) + words[1]
    return (bits ^ (bits >> 13)) * np.uint32(0xC2B2AE35)


@functools.partial(jax.custom_vjp, nondiff_argnums=(0,))
def _hashed_dropout(rate: float, words: jax.Array, x: jax.Array) -> jax.Array:
    """One pass that stores no mask. On the CPU, Threefry is a loop of rounds through memory."""

    def drop(words: jax.Array, flat: jax.Array) -> jax.Array:
        keep = _hashed_bits(words, flat.size) >= np.uint32(rate * 2**32)
        return jnp.where(keep, flat * (1 / (1 - rate)), 0)

    return backend.unfused(lambda words, x: drop(words, x.ravel()), words, x).reshape(x.shape)


_hashed_dropout.defvjp(
    lambda rate, words, x: (_hashed_dropout(rate, words, x), words),
    lambda rate, words, grad: (None, _hashed_dropout(rate, words, grad)),
)


def dropout(key: jax.Array, x: jax.Array, rate: float) -> jax.Array:
    """Zero each element with probability `rate`, and scale the rest to keep the mean."""
    if backend.tuned():
        return _hashed_dropout(rate, jax.random.key_data(key), x)
    return jnp.where(jax.random.bernoulli(key, 1 - rate, x.shape), x / (1 - rate), 0)
