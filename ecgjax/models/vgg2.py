"""VGG2, the best model of Osorio (2022), as the table in its appendix gives it."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike

from ecgjax.models import layers


class VGG2(nn.Module):
    """Nine unpadded convolutions in four stages: 178,235 parameters on 210 x 2, three classes."""

    num_classes: int
    width: int = 16
    dropout: float = 0.2
    activation: str = "relu"
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(self, inputs: layers.Inputs, train: bool = False) -> jax.Array:
        act = layers.activation(self.activation)
        x = layers.named(inputs)["signal"].astype(self.dtype)
        for stage, depth in enumerate([2, 2, 2, 3]):
            features = self.width * 2**stage
            for _ in range(depth):
                x = layers.Conv(features, 3, padding="VALID", activation=self.activation)(x)
            if stage == 3:
                x = layers.feature_map(self, x)
            x = layers.Dropout(self.dropout)(layers.max_pool(x, 2, 2), train)
        x = act(nn.Dense(30, dtype=self.dtype)(layers.flatten(x)))
        return layers.head(x, self.num_classes)
