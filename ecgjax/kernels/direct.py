"""Direct convolution, which every other form is held to."""

from typing import Any, NamedTuple

import jax
from jax import lax

Padding = tuple[int, int]


class Geometry(NamedTuple):
    """How a kernel [taps, in, out] goes along a signal [batch, time, in]."""

    padding: Padding = (0, 0)
    stride: int = 1
    dilation: int = 1
    pool: int = 1  # Steps that are averaged first, for an unpadded kernel of one tap at stride 1.
    precision: Any = None

    def out_length(self, length: int, taps: int) -> int:
        reach = (taps - 1) * self.dilation
        return (length // self.pool + sum(self.padding) - reach - 1) // self.stride + 1


def convolve(x: jax.Array, kernel: jax.Array, geometry: Geometry) -> jax.Array:
    """XLA's own convolution."""
    padding, stride, dilation, pool, precision = geometry
    if pool > 1:  # One strided convolution: pooling by itself makes a TPU lay the array out anew.
        kernel, stride, dilation = jax.numpy.tile(kernel / pool, (pool, 1, 1)), pool, 1
    axes = ("NWC", "WIO", "NWC")
    return lax.conv_general_dilated(
        x, kernel, (stride,), [padding], None, (dilation,), axes, precision=precision
    )
