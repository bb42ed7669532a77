"""Batch normalisation over every device's examples, and any other scale and shift by channel."""

import functools

import jax
import jax.numpy as jnp
from jax import lax

from ecgjax.kernels import activations
from ecgjax.kernels.native import kernels, library

DEVICE_AXIS = "devices"

Array = jax.Array
Statistics = tuple[Array, Array]  # The mean and the variance.


def plain_affine(x: Array, factors: Array, residual: Array | None, activation: str | None) -> Array:
    return activations.finish((x * factors[0] + factors[1]).astype(x.dtype), residual, activation)


def affine(
    x: Array, factors: Array, residual: Array | None = None, *, activation: str | None = None
) -> Array:
    """`activation(x * factors[0] + factors[1] + residual)`."""
    if library.takes(x, factors, residual) and activations.fuses(x.shape, residual, activation):
        plain = functools.partial(plain_affine, activation=activation)
        return kernels.affine(plain, x, factors, residual, relu=bool(activation))
    return plain_affine(x, factors, residual, activation)


def factors(statistics: Statistics, scale: Array, bias: Array, epsilon: float) -> Array:
    """The one scale and shift, [2, channels], that batch norm comes to."""
    mean, variance = statistics
    slope = scale * lax.rsqrt(variance + epsilon)
    return jnp.stack([slope, bias - mean * slope])


def _over_devices(x: Array) -> Array:
    try:
        return lax.pmean(x, DEVICE_AXIS) if lax.axis_size(DEVICE_AXIS) > 1 else x
    except NameError:  # Not under pmap: this is the whole batch.
        return x


def moments(x: Array) -> Array:
    wide, axes = x.astype(jnp.float32), tuple(range(x.ndim - 1))
    return jnp.stack([wide.sum(axes), jnp.square(wide).sum(axes)])


def from_moments(sums: Array, x: Array) -> Statistics:
    mean, square = _over_devices(sums / (x.size // x.shape[-1]))
    return mean, jnp.maximum(square - mean**2, 0)


def statistics(x: Array) -> Statistics:
    """Of each channel over the whole batch, in float32."""
    return from_moments(kernels.moments(moments, x) if library.takes(x) else moments(x), x)


def batch_norm(
    x: Array,
    scale: Array,
    bias: Array,
    residual: Array | None = None,
    *,
    epsilon: float,
    activation: str | None = None,
) -> tuple[Array, Statistics]:
    """`x` normalised by its own statistics, and those statistics, which carry no gradient."""

    def plain(x: Array, scale: Array, bias: Array, residual: Array | None) -> tuple:
        own = from_moments(moments(x), x)
        y = plain_affine(x, factors(own, scale, bias, epsilon), residual, activation)
        return y, lax.stop_gradient(own)

    if not library.takes(x, scale, residual):
        return plain(x, scale, bias, residual)
    if not activations.fuses(x.shape, residual, activation):
        y, own = batch_norm(x, scale, bias, epsilon=epsilon)
        return activations.finish(y, residual, activation), own
    return kernels.batch_norm(
        plain,
        x,
        scale,
        bias,
        residual,
        epsilon=epsilon,
        relu=bool(activation),
        over_devices=_over_devices,
    )
