"""Direct convolution, which every other form is held to."""

import jax
from jax import lax

Padding = tuple[int, int]


def plain(
    x: jax.Array, kernel: jax.Array, padding: Padding, stride: int = 1, dilation: int = 1
) -> jax.Array:
    """XLA's own convolution."""
    return lax.conv_general_dilated(
        x, kernel, (stride,), [padding], None, (dilation,), ("NWC", "WIO", "NWC")
    )
