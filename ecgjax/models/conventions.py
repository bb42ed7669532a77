"""The settings that the packaged architectures give to Flax's layers."""

import flax.linen as nn
import jax

DEVICE_AXIS = "devices"
HE = nn.initializers.he_uniform()

Padding = tuple[tuple[int, int]]


def all_devices() -> str | None:
    """The `axis_name` by which batch norm sees the whole batch, however many devices share it."""
    try:
        return DEVICE_AXIS if jax.lax.axis_size(DEVICE_AXIS) > 1 else None
    except NameError:  # Not under pmap.
        return None


def centred(size: int) -> Padding:
    """Centres each output on an input step, as PyTorch does. At a stride, "SAME" does not."""
    return (((size - 1) // 2, size // 2),)


def unpadded(x: jax.Array, size: int) -> Padding:
    """As "VALID", except that a signal shorter than the kernel still gives one output."""
    return centred(size + 1 - within(x, size))


def within(x: jax.Array, window: int) -> int:
    """`window`, or the signal's length if that is shorter. In an export it may be unknown."""
    return min(window, x.shape[-2]) if isinstance(x.shape[-2], int) else window
