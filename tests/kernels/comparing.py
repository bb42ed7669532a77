"""Compares two implementations of an operation."""

import jax
import jax.numpy as jnp
import numpy as np


def normal(*shape, seed=0):
    return np.random.default_rng([seed, *shape]).standard_normal(shape, np.float32)


def value_and_gradients(function, *args):
    def both(*args):
        value, pull_back = jax.vjp(function, *args)
        return value, pull_back(jnp.asarray(normal(*value.shape, seed=1), value.dtype))

    return jax.jit(both)(*args)


def assert_close(actual, expected, tolerance=3e-5):
    for a, e in zip(jax.tree.leaves(actual), jax.tree.leaves(expected), strict=True):
        assert (a.shape, a.dtype) == (e.shape, e.dtype)
        a, e = np.asarray(a, np.float32), np.asarray(e, np.float32)
        np.testing.assert_allclose(a, e, rtol=0, atol=tolerance * np.abs(e).max())
