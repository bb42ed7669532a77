"""The eight-block ResNet of Osorio (2022), laid out as ResNet-18 (He et al. 2016)."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike

from ecgjax.models import layers


class Block(nn.Module):
    """Two convolutions and a shortcut, which is projected where the block strides."""

    features: int
    stride: int
    activation: str

    @nn.compact
    def __call__(self, x: jax.Array, train: bool) -> jax.Array:
        # Both are made before the shortcut's, since a layer's name is its place in that order.
        first, second = (layers.BatchNorm(activation=self.activation) for _ in range(2))
        y = layers.Conv(self.features, 3, self.stride, use_bias=False)(x)
        y = layers.Conv(self.features, 3, use_bias=False)(first(y, train, defer=True))
        if self.stride > 1:
            x = layers.Conv(self.features, 1, self.stride, use_bias=False)(x)
            x = layers.BatchNorm()(x, train)
        return second(y, train, residual=x)


class ResNet(nn.Module):
    """A strided stem, then four stages of two blocks; each stage doubles the filters."""

    num_classes: int
    width: int = 64
    dropout: float = 0.0
    activation: str = "relu"
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(self, inputs: layers.Inputs, train: bool = False) -> jax.Array:
        x = layers.Conv(self.width, 7, 2, use_bias=False)(
            layers.named(inputs)["signal"].astype(self.dtype)
        )
        x = layers.max_pool(layers.BatchNorm(activation=self.activation)(x, train), 3, 2)
        for stage in range(4):
            for stride in (2 if stage else 1, 1):
                x = Block(self.width * 2**stage, stride, self.activation)(x, train)
        x = layers.global_avg_pool(layers.feature_map(self, x))
        return layers.head(layers.Dropout(self.dropout)(x, train), self.num_classes)
