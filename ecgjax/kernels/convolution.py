"""One-dimensional convolution: the choice of implementation by backend and shape."""

import jax
import jax.numpy as jnp

from ecgjax.kernels import backend, direct, framing, rectified, spectral, winograd
from ecgjax.kernels.direct import Geometry
from ecgjax.kernels.elementwise import Elementwise, joined, moments
from ecgjax.kernels.native import kernels, library

WINOGRAD_MIN_CHANNELS = 128
SPECTRAL_MIN_TAPS = 32
SPECTRAL_MAX_STEPS = 512  # The transform's cost grows with the square of the length.

Array = jax.Array


def convolve(
    pieces: tuple[Array, ...],
    on_input: Elementwise,
    kernel: Array,
    on_output: Elementwise,
    geometry: Geometry,
    with_moments: bool = False,
) -> tuple[Array | rectified.Rectified, kernels.Moments | None, tuple[Array, ...]]:
    """`on_output(on_input(x) * kernel)`, where `x` is `pieces` side by side.

    `on_input` has neither a residual nor dropout.
    """
    is_native = library.takes(pieces, on_input, kernel, on_output)
    if is_native and geometry.dilation == 1:
        return kernels.convolve(pieces, on_input, kernel, on_output, geometry, with_moments)
    x = on_input(joined(pieces), kernel.dtype)
    if is_native:
        x = framing.columns(x, len(kernel), *geometry[:3])
        kernel = kernel.reshape(1, -1, kernel.shape[-1])
        y, sums, _ = convolve((x,), Elementwise(), kernel, on_output, Geometry(), with_moments)
        return y, sums, pieces
    products = _by_xla(x, kernel, geometry)
    if with_moments and (bias := _bias_to_keep_apart(on_output)) is not None:
        return rectified.Rectified(products, bias), None, pieces
    y = on_output(products)
    return y, moments(y) if with_moments else None, pieces


def _bias_to_keep_apart(step: Elementwise) -> Array | None:
    is_bias_and_relu = step.relu and step.but(shift=None, relu=False).is_identity
    return step.shift if is_bias_and_relu and backend.traced_for() == "tpu" else None


def _by_xla(x: Array, kernel: Array, geometry: Geometry) -> Array:
    """The fastest form in XLA's operations."""
    size, inputs, outputs = kernel.shape
    is_dense = geometry.stride == geometry.dilation == 1
    # The transforms would lose too much precision in bfloat16.
    if backend.tuned() and x.dtype == jnp.float32 and is_dense and library.is_fixed(x):
        if size in (2, 3) and min(inputs, outputs) >= WINOGRAD_MIN_CHANNELS:
            return winograd.convolve(x, kernel, geometry.padding)
        if size >= SPECTRAL_MIN_TAPS and x.shape[1] <= SPECTRAL_MAX_STEPS and inputs >= 4:
            return spectral.convolve(x, kernel, geometry.padding)
    return direct.convolve(x, kernel, geometry)
