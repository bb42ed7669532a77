"""A model that is shorter than its examples: random crops in training, and windows otherwise.

A recording that is shorter than its strip is padded with zeros, which neither of them reads.
"""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ecgjax.config.fields import Crop


def starts(total: int, length: int, stride: int) -> list[int]:
    """Of windows that cover `total` samples from end to end, at most `stride` apart.

    >>> starts(1000, 250, 125), starts(1500, 1000, 1000), starts(600, 1000, 1000)
    ([0, 125, 250, 375, 500, 625, 750], [0, 500], [0])
    """
    last = max(total - length, 0)
    return np.linspace(0, last, -(-last // stride) + 1).round().astype(int).tolist()


def window_starts(total: int, crop: Crop) -> list[int]:
    return starts(total, crop.length, crop.stride or max(crop.length // 2, 1))


def random_crop(key: jax.Array, signal: jax.Array, length: int) -> jax.Array:
    """`length` samples of each of [batch, time, leads]."""
    ends = jnp.where((signal != 0).any(2), jnp.arange(signal.shape[1]) + 1, 0).max(1)
    first = jax.random.randint(key, ends.shape, 0, jnp.maximum(ends - length, 0) + 1)
    return jax.vmap(lambda x, at: jax.lax.dynamic_slice_in_dim(x, at, length))(signal, first)


def windows(inputs: Mapping[str, Any], crop: Crop) -> dict[str, jax.Array]:
    """A batch of every example's windows, example by example. Other inputs are repeated."""
    signal = inputs["signal"]
    places = window_starts(signal.shape[1], crop)
    cut = [jax.lax.slice_in_dim(signal, at, at + crop.length, axis=1) for at in places]
    each = {name: [x] * len(places) for name, x in inputs.items()} | {"signal": cut}
    return {name: jax.lax.collapse(jnp.stack(xs, 1), 0, 2) for name, xs in each.items()}


def combined(values: jax.Array, signal: jax.Array, crop: Crop) -> jax.Array:
    """[examples, n] from the [windows, n] of `signal`. The first window always counts."""
    places = window_starts(signal.shape[1], crop)
    values = values.reshape(signal.shape[0], len(places), values.shape[-1])
    tail = -(-crop.length // 10)  # A window that is padding from here on is left out.
    ends = (at + crop.length for at in places[1:])
    peaks = [abs(jax.lax.slice_in_dim(signal, end - tail, end, axis=1)).max((1, 2)) for end in ends]
    counts = jnp.stack([jnp.ones(signal.shape[:1]), *peaks], 1)[..., None] != 0
    if crop.combine == "max":
        return jnp.where(counts, values, -jnp.inf).max(1)
    return jnp.where(counts, values, 0).sum(1) / counts.astype(values.dtype).sum(1)
