"""The CNN that Romdhane et al. (2020) train with focal loss."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike

from ecgjax.kernels.rectified import Rectified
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

        def convolved(x: jax.Array) -> Any:
            for layer in range(3):
                conv = layers.Conv(self.width, 2, padding="VALID", activation=self.activation)
                x = conv(x, into_norm=train and layer == 2)
            return x

        x = layers.BatchNorm()(convolved(x), train)
        y = convolved(layers.Dropout(self.dropout)(x, train))
        norm, dropout = layers.BatchNorm(), layers.Dropout(self.dropout)
        if isinstance(y, Rectified):  # On a TPU, the norm, dropout and pooling are one pass.
            x = norm(y._replace(pooled_by=dropout(jnp.ones_like(y.x), train)), train)
        else:
            x = layers.global_avg_pool(layers.feature_map(self, dropout(norm(y, train), train)))
        x = act(nn.Dense(128, dtype=self.dtype)(x))
        return layers.head(x, self.num_classes)
