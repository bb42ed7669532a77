"""The CNN that Romdhane et al. (2020) train with focal loss."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike

from ecgjax.models import layers


class FocalCNN(nn.Module):
    """Two blocks of three kernel-2 convolutions: 691,973 trainable parameters for five classes."""

    num_classes: int
    width: int = 256
    dropout: float = 0.5
    activation: str = "relu"
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(self, inputs: layers.Inputs, train: bool = False) -> jax.Array:
        act = layers.activation(self.activation)
        x = layers.named(inputs)["signal"].astype(self.dtype)
        for _ in range(2):
            for _ in range(3):
                x = layers.Conv(self.width, 2, padding="VALID", activation=self.activation)(x)
            x = layers.BatchNorm()(x, train)
            x = layers.Dropout(self.dropout)(x, train)
        x = layers.global_avg_pool(layers.feature_map(self, x))
        x = act(nn.Dense(128, dtype=self.dtype)(x))
        return layers.head(x, self.num_classes)
