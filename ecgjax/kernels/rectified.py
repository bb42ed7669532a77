"""A convolution's bias and ReLU ahead of a batch norm, arranged for fewer passes on a TPU.

Left to autodiff, the gradient of the bias is a sum over the norm's gradient, and so a pass of its
own. Here it comes from further sums, in passes that are made anyway.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from ecgjax.kernels.elementwise import moments

Array = jax.Array


class Rectified(NamedTuple):
    """`relu(products + bias)`."""

    products: Array
    bias: Array


@jax.custom_jvp
def with_moments(products: Array, bias: Array) -> tuple[Array, tuple[Array, Array]]:
    """`relu(products + bias)`, and its `moments`."""
    y = jnp.maximum(products + bias, 0)
    return y, moments(y)


@with_moments.defjvp
def _tangents(primals: Any, tangents: Any) -> Any:
    y, (total, squares) = with_moments(*primals)
    of_products, of_bias = jnp.where(y > 0, tangents[0], 0), tangents[1].astype(jnp.float32)
    active, wide = (y > 0).astype(jnp.float32), of_products.astype(jnp.float32)
    of_total = wide.sum((0, 1)) + active.sum((0, 1)) * of_bias
    of_squares = (2 * y * wide).sum((0, 1)) + 2 * total * of_bias
    of_y = of_products + (active * of_bias).astype(y.dtype)
    return (y, (total, squares)), (of_y, (of_total, of_squares))


@jax.custom_jvp
def weighted_sum(products: Array, bias: Array, weights: Array) -> Array:
    """Of `weights * relu(products + bias)` over time. The weights are constants."""
    return (weights * jnp.maximum(products + bias, 0)).sum(1)


@weighted_sum.defjvp
def _tangent_of_sum(primals: Any, tangents: Any) -> Any:
    products, bias, weights = primals
    slopes = jnp.where(jnp.maximum(products + bias, 0) > 0, weights, 0)
    return weighted_sum(*primals), (slopes * tangents[0]).sum(1) + slopes.sum(1) * tangents[1]
