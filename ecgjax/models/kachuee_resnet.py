"""The residual CNN of Kachuee et al. (2018), the baseline that DenseECG is compared with."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike

from ecgjax.models import layers


class KachueeResNet(nn.Module):
    """Five pooled residual blocks: 55,013 parameters on 187 samples and five classes."""

    num_classes: int
    width: int = 32
    dropout: float = 0.0
    activation: str = "relu"
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(self, inputs: layers.Inputs, train: bool = False) -> jax.Array:
        act = layers.activation(self.activation)
        x = layers.Conv(self.width, 5, padding="VALID")(
            layers.named(inputs)["signal"].astype(self.dtype)
        )
        for block in range(5):
            y = layers.Conv(self.width, 5, activation=self.activation)(x)
            x = layers.Conv(self.width, 5, activation=self.activation)(y, residual=x)
            if block == 4:
                x = layers.feature_map(self, x)
            x = layers.max_pool(x, 5, 2)
        x = layers.Dropout(self.dropout)(layers.flatten(x), train)
        x = act(nn.Dense(32, dtype=self.dtype)(x))
        return layers.head(nn.Dense(32, dtype=self.dtype)(x), self.num_classes)
