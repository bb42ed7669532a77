"""Batch normalisation over every device's examples."""

import functools

import jax
import jax.numpy as jnp
from jax import lax

DEVICE_AXIS = "devices"


def _over_devices(x: jax.Array) -> jax.Array:
    try:
        return lax.pmean(x, DEVICE_AXIS) if lax.axis_size(DEVICE_AXIS) > 1 else x
    except NameError:  # Not under pmap: this is the whole batch.
        return x


def _sums(x: jax.Array, y: jax.Array) -> jax.Array:
    """The sums of `x` and of `x * y` for each channel, on this device."""
    axes = tuple(range(x.ndim - 1))
    return jnp.stack([x.sum(axes), (x * y).sum(axes)])


def plain(
    x: jax.Array, scale: jax.Array, bias: jax.Array, epsilon: float
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The normalised `x`, and the batch's mean and variance; all in float32."""
    mean, square = _over_devices(_sums(x, x) / (x.size // x.shape[-1]))
    variance = jnp.maximum(square - mean**2, 0)
    return apply(x, mean, variance, scale, bias, epsilon), mean, variance


def apply(
    x: jax.Array,
    mean: jax.Array,
    variance: jax.Array,
    scale: jax.Array,
    bias: jax.Array,
    epsilon: float,
) -> jax.Array:
    """Normalise `x` by given statistics."""
    return (x - mean) * (scale * lax.rsqrt(variance + epsilon)) + bias


@functools.partial(jax.custom_vjp, nondiff_argnums=(3,))
def fused(
    x: jax.Array, scale: jax.Array, bias: jax.Array, epsilon: float
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """`plain`, with a gradient of two sums and one pass. The statistics carry no gradient."""
    return plain(x, scale, bias, epsilon)


def _forward(x: jax.Array, scale: jax.Array, bias: jax.Array, epsilon: float) -> tuple:
    y, mean, variance = plain(x, scale, bias, epsilon)
    return (y, mean, variance), (x, scale, mean, lax.rsqrt(variance + epsilon))


def _backward(epsilon: float, saved: tuple, grads: tuple) -> tuple[jax.Array, ...]:
    (x, scale, mean, inverse_std), grad = saved, grads[0]
    bias_grad, moment = _sums(grad, x)
    scale_grad = (moment - mean * bias_grad) * inverse_std
    # The weights' gradients stay local, as every other layer's do; the trainer sums them.
    shift, slope = _over_devices(jnp.stack([bias_grad, scale_grad]) / (x.size // x.shape[-1]))
    x_grad = (grad - shift - (x - mean) * (slope * inverse_std)) * (scale * inverse_std)
    return x_grad, scale_grad, bias_grad


fused.defvjp(_forward, _backward)
