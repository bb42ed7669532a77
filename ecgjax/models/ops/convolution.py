"""One-dimensional convolution: the choice of implementation by backend and shape."""

import jax
import jax.numpy as jnp

from ecgjax.models.ops import (
    activations,
    backend,
    direct,
    framing,
    normalization,
    spectral,
    winograd,
)
from ecgjax.models.ops.native import kernels, library
from ecgjax.models.ops.normalization import Deferred

WINOGRAD_MIN_CHANNELS = 128
SPECTRAL_MIN_TAPS = 32
SPECTRAL_MAX_STEPS = 512  # The transform's cost grows with the square of the length.

Array = jax.Array


def convolve(
    x: Array | Deferred,
    kernel: Array,
    bias: Array | None = None,
    residual: Array | None = None,
    *,
    padding: str = "SAME",
    stride: int = 1,
    dilation: int = 1,
    activation: str | None = None,
) -> Array:
    """`activation(x * kernel + bias + residual)`, for [batch, time, in] and [taps, in, out].

    "SAME" centres each output on an input step at any stride, as PyTorch does; "VALID" adds no
    zeros.
    """
    x, factors = x if isinstance(x, Deferred) else (x, None)
    reach = (len(kernel) - 1) * dilation
    edges = {"SAME": (reach // 2, reach - reach // 2), "VALID": (0, 0)}[padding]
    length = (x.shape[1] + sum(edges) - reach - 1) // stride + 1
    if not library.takes(x, kernel, residual) or length < 1:
        x = x if factors is None else normalization.affine(x, factors, activation="relu")
        is_tuned = backend.tuned() and length > 0
        y = (_tuned if is_tuned else direct.plain)(x, kernel, edges, stride, dilation)
        return activations.finish(y if bias is None else y + bias, residual, activation)
    if dilation > 1:
        x = x if factors is None else normalization.affine(x, factors, activation="relu")
        x = framing.columns(x, len(kernel), edges, stride, dilation)
        kernel = kernel.reshape(1, -1, kernel.shape[2])
        return convolve(x, kernel, bias, residual, activation=activation)
    if activations.fuses((len(x), length, kernel.shape[2]), residual, activation):
        return _by_kernel(x, factors, kernel, bias, residual, edges, stride, activation)
    y = _by_kernel(x, factors, kernel, bias, None, edges, stride, None)
    return activations.finish(y, residual, activation)


def _by_kernel(
    x: Array,
    factors: Array | None,
    kernel: Array,
    bias: Array | None,
    residual: Array | None,
    edges: direct.Padding,
    stride: int,
    activation: str | None,
) -> Array:
    def plain(
        x: Array, factors: Array | None, kernel: Array, bias: Array | None, residual: Array | None
    ) -> Array:
        x = x if factors is None else normalization.plain_affine(x, factors, None, "relu")
        y = direct.plain(x, kernel, edges, stride)
        return activations.finish(y if bias is None else y + bias, residual, activation)

    arrays = (x, factors, kernel, bias, residual)
    return kernels.convolve(plain, *arrays, edges=edges, stride=stride, relu=bool(activation))


def _tuned(x: Array, kernel: Array, edges: direct.Padding, stride: int, dilation: int) -> Array:
    """The fastest form in XLA's operations, for a CPU without the native kernels."""
    size, inputs, outputs = kernel.shape
    if dilation > 1:
        return direct.by_columns(x, kernel, edges, stride, dilation)
    if stride > 1:
        return direct.strided(x, kernel, edges, stride)
    # The transforms would lose too much precision in bfloat16.
    if x.dtype == jnp.float32:
        if size in (2, 3) and min(inputs, outputs) >= WINOGRAD_MIN_CHANNELS:
            return winograd.convolve(x, kernel, edges)
        if size >= SPECTRAL_MIN_TAPS and x.shape[1] <= SPECTRAL_MAX_STEPS and inputs >= 4:
            return spectral.convolve(x, kernel, edges)
    return direct.unit_stride(x, kernel, edges)
