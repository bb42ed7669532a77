"""One-dimensional convolution: the choice of algorithm by backend and shape."""

import jax
import jax.numpy as jnp

from ecgjax.models.ops import backend, direct, spectral, winograd

WINOGRAD_MIN_CHANNELS = 128
SPECTRAL_MIN_TAPS = 32
SPECTRAL_MAX_STEPS = 512  # The transform's cost grows with the square of the length.


def convolve(
    x: jax.Array, kernel: jax.Array, *, padding: str = "SAME", stride: int = 1, dilation: int = 1
) -> jax.Array:
    """Correlate `x` [batch, time, in] with `kernel` [taps, in, out].

    "SAME" centres each output on an input step at any stride, as PyTorch does; "VALID" adds no
    zeros.
    """
    size, inputs, outputs = kernel.shape
    reach = (size - 1) * dilation
    edges = {"SAME": (reach // 2, reach - reach // 2), "VALID": (0, 0)}[padding]
    if not backend.tuned() or x.shape[1] + sum(edges) <= reach:
        return direct.native(x, kernel, edges, stride, dilation)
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
