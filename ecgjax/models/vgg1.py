"""Osório's VGG1: VGG16 in one dimension, with global max pooling.

P. Osório, "Deep Learning based ECG Heartbeat Classification", Instituto Superior Técnico, 2022.
"""

from functools import partial

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike

from ecgjax.models import layers
from ecgjax.models.conventions import HE


class VGG1(nn.Module):
    """Thirteen convolutions in five stages. The last stage's pooling is the global one."""

    num_classes: int
    width: int = 64
    dropout: float = 0.5
    activation: str = "relu"
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(self, inputs: layers.Inputs, train: bool = False) -> jax.Array:
        act, dtype = layers.activation(self.activation), self.dtype
        conv = partial(nn.Conv, kernel_init=HE, dtype=dtype)

        x = layers.named(inputs)["signal"]
        for stage, (multiple, depth) in enumerate([(1, 2), (2, 2), (4, 3), (8, 3), (8, 3)]):
            if stage:
                x = layers.max_pool(x, 2, 2)
            for _ in range(depth):
                x = conv(multiple * self.width, 3)(x)
                x = act(x)
        x = layers.feature_map(self, x)
        x = layers.max_pool(x, x.shape[1], x.shape[1])
        x = layers.flatten(x)
        x = nn.Dense(512, dtype=dtype)(x)
        x = act(x)
        x = layers.Dropout(self.dropout)(x, train)
        return layers.head(x, self.num_classes)
