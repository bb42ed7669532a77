"""One-dimensional convolution: the choice of implementation by backend and shape."""

import functools

import jax
import jax.numpy as jnp

from ecgjax.kernels import (
    activations,
    backend,
    direct,
    framing,
    normalization,
    pooling,
    spectral,
    winograd,
)
from ecgjax.kernels.deferred import Deferred, evaluated
from ecgjax.kernels.native import kernels, library
from ecgjax.kernels.native.algorithms import Problem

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
    pool: int = 1,
    activation: str | None = None,
) -> Array:
    """`activation(x * kernel + bias + residual)`, for [batch, time, in] and [taps, in, out].

    "SAME" centres each output on an input step at any stride, as PyTorch does; "VALID" adds no
    zeros, unless the signal is shorter than the kernel. Each `pool` steps are averaged first.
    """
    (taps, inputs, outputs), reach = kernel.shape, (len(kernel) - 1) * dilation
    pool = framing.within(x.shape[1], pool)
    lacking = reach + 1 - framing.within(x.shape[1] // pool, reach + 1)
    zeros = {"SAME": reach, "VALID": lacking}[padding]
    edges = (zeros // 2, zeros - zeros // 2)
    length = (x.shape[1] // pool + sum(edges) - reach - 1) // stride + 1
    if pool > 1 and taps * stride == 1 and backend.traced_for() == "tpu":
        # One strided convolution: pooling by itself makes a TPU lay the array out anew.
        averaging = jnp.tile(kernel / pool, (pool, 1, 1))
        y = direct.plain(evaluated(x), averaging, (0, 0), pool)
        return activations.finish(y if bias is None else y + bias, residual, activation)
    if not library.takes(x, kernel, residual):
        x = pooling.avg_pool(evaluated(x), pool)
        y = (_tuned if backend.tuned() else direct.plain)(x, kernel, edges, stride, dilation)
        return activations.finish(y if bias is None else y + bias, residual, activation)
    if dilation > 1 or (pool > 1 and taps * stride > 1):
        x = framing.columns(pooling.avg_pool(evaluated(x), pool), taps, edges, stride, dilation)
        return convolve(x, kernel.reshape(1, -1, outputs), bias, residual, activation=activation)
    x = x if isinstance(x, Deferred) and x.activation == "relu" else evaluated(x)
    pieces, factors = (x.pieces, x.factors) if isinstance(x, Deferred) else ((x,), None)
    problem = Problem(x.shape[1], length, taps, inputs, outputs, stride, edges[0], pool)

    def by_kernel(residual: Array | None, activation: str | None) -> Array:
        plain = functools.partial(_plain, problem, edges, activation)
        arrays = (pieces, factors, kernel, bias, residual)
        return kernels.convolve(plain, *arrays, problem=problem, relu=bool(activation))

    if activations.fuses((x.shape[0], length, outputs), residual, activation):
        return by_kernel(residual, activation)
    return activations.finish(by_kernel(None, None), residual, activation)


def _plain(
    problem: Problem,
    edges: direct.Padding,
    activation: str | None,
    pieces: tuple[Array, ...],
    factors: Array | None,
    kernel: Array,
    bias: Array | None,
    residual: Array | None,
) -> Array:
    """All that the kernel does, in XLA's operations."""
    x = jnp.concatenate(pieces, -1)
    x = x if factors is None else normalization.plain_affine(x, factors, None, "relu")
    y = direct.plain(pooling.avg_pool(x, problem.pool), kernel, edges, problem.stride)
    return activations.finish(y if bias is None else y + bias, residual, activation)


def _tuned(x: Array, kernel: Array, edges: direct.Padding, stride: int, dilation: int) -> Array:
    """The fastest form in XLA's operations, for a CPU without the native kernels."""
    size, inputs, outputs = kernel.shape
    # The transforms would lose too much precision in bfloat16.
    if x.dtype == jnp.float32 and stride == dilation == 1:
        if size in (2, 3) and min(inputs, outputs) >= WINOGRAD_MIN_CHANNELS:
            return winograd.convolve(x, kernel, edges)
        if size >= SPECTRAL_MIN_TAPS and x.shape[1] <= SPECTRAL_MAX_STEPS and inputs >= 4:
            return spectral.convolve(x, kernel, edges)
    return direct.plain(x, kernel, edges, stride, dilation)
