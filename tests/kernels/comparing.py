"""Compares two implementations of an operation."""

import collections
import os

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from ecgjax import accelerate
from ecgjax.kernels import replay
from ecgjax.kernels.native import library

# CI has a compiler, so there missing kernels are a failure.
needs_kernels = pytest.mark.skipif(
    not os.environ.get("CI") and not library.status().is_loaded, reason=library.status().description
)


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


def as_vector(tree):
    """For a comparison on one scale, since some gradients are zero but for rounding."""
    return jnp.concatenate([jnp.ravel(x) for x in jax.tree.leaves(tree)])


def kernel_calls(function, *args):
    found = replay.equations(jax.make_jaxpr(function)(*args).jaxpr)
    names = [eqn.params["target_name"] for eqn, _ in found if eqn.primitive.name == "ffi_call"]
    return collections.Counter(name.removeprefix("ecgjax_") for name in names)


def assert_accelerated_equals(function, *args, tolerance=2e-4, under=lambda function: function):
    assert kernel_calls(under(accelerate(function)), *args)
    found, expected = (
        value_and_gradients(under(f), *args) for f in (accelerate(function), function)
    )
    assert_close(found[0], expected[0], tolerance)
    assert_close(*(jax.jit(as_vector)(each[1]) for each in (found, expected)), tolerance)
