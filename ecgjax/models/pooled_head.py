"""The head that the networks of the PTB-XL benchmark share."""

from functools import partial

import flax.linen as nn
import jax
import jax.numpy as jnp

from ecgjax.models import layers
from ecgjax.models.conventions import all_devices


def pooled_head(x: jax.Array, num_classes: int, dropout: float, train: bool) -> jax.Array:
    """Logits from the maximum and the mean over time. Its layers join the calling module."""
    norm = partial(nn.BatchNorm, not train, momentum=0.9, axis_name=all_devices(), dtype=x.dtype)

    # The gradient of `x.max(1)` is NaN where XLA computes `x` twice and rounds it differently.
    peaks = nn.max_pool(x, (x.shape[1],))[:, 0]
    x = jnp.concatenate([peaks, x.mean(1)], -1)
    x = norm()(x)
    x = layers.Dropout(dropout / 2)(x, train)
    x = nn.Dense(128, dtype=x.dtype)(x)
    x = nn.relu(x)
    x = norm()(x)
    x = layers.Dropout(dropout)(x, train)
    return layers.head(x, num_classes)
