"""VGG1 of Osorio (2022): VGG16 in one dimension, with global max pooling."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike

from ecgjax.models import layers


class VGG1(nn.Module):
    """Thirteen convolutions in five stages. The last stage's pooling is the global one."""

    num_classes: int
    width: int = 64
    dropout: float = 0.5
    activation: str = "relu"
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(self, inputs: layers.Inputs, train: bool = False) -> jax.Array:
        act = layers.activation(self.activation)
        x = layers.named(inputs)["signal"].astype(self.dtype)
        for stage, (multiple, depth) in enumerate([(1, 2), (2, 2), (4, 3), (8, 3), (8, 3)]):
            if stage:
                x = layers.max_pool(x, 2, 2)
            for _ in range(depth):
                x = layers.Conv(multiple * self.width, 3, activation=self.activation)(x)
        x = layers.max_pool(layers.feature_map(self, x), x.shape[1], x.shape[1])
        x = act(nn.Dense(512, dtype=self.dtype)(layers.flatten(x)))
        return layers.head(layers.Dropout(self.dropout)(x, train), self.num_classes)
