"""Batch norm of a convolution's ReLU, arranged so that a TPU makes fewer passes over it.

Left to autodiff, the gradient of the convolution's bias is a sum over the norm's gradient, and so a
pass of its own. Here it comes from further sums, in passes that are made anyway.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from ecgjax.kernels import normalization

Array = jax.Array


class Rectified(NamedTuple):
    """`x = relu(z + bias)`, in which `x` passes no gradient to `bias`: `batch_norm` does that."""

    x: Array
    bias: Array
    pooled_by: Array | None = None  # Weights like `x`, to ask for the norm's mean over time.


@jax.custom_jvp
def _with_slope(value: Array, slope: Array, bias: Array) -> Array:
    """`value`, whose derivative by `bias` is `slope`."""
    return value


_with_slope.defjvps(
    lambda tangent, *_: tangent,
    None,
    lambda tangent, result, value, slope, bias: (slope * tangent).astype(value.dtype),
)


def batch_norm(
    given: Rectified, scale: Array, bias: Array, epsilon: float
) -> tuple[Array, normalization.Statistics]:
    """As `normalization.batch_norm`, and then the mean over time if `given` asks for it."""
    x = given.x.astype(jnp.float32)
    active = (x > 0).astype(jnp.float32)
    sums = normalization.moments(x)
    sums = _with_slope(sums, jnp.stack([active.sum((0, 1)), 2 * sums[0]]), given.bias)
    statistics = normalization.from_moments(sums, x)
    slope, shift = normalization.factors(statistics, scale, bias, epsilon)
    if given.pooled_by is None:
        y = _with_slope(x, active, given.bias) * slope + shift
    else:  # Pooling first leaves the norm and its gradient a small array to work on.
        weights = given.pooled_by.astype(jnp.float32)
        pooled = _with_slope((weights * x).mean(1), (weights * active).mean(1), given.bias)
        y = pooled * slope + weights.mean(1) * shift
    return y.astype(given.x.dtype), lax.stop_gradient(statistics)
