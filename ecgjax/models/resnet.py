"""Osório's ResNet of eight blocks, laid out as ResNet-18.

P. Osório, "Deep Learning based ECG Heartbeat Classification", Instituto Superior Técnico, 2022.
K. He, X. Zhang, S. Ren and J. Sun, "Deep Residual Learning for Image Recognition", CVPR 2016.
"""

from collections.abc import Callable
from functools import partial

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike

from ecgjax.models import layers
from ecgjax.models.conventions import HE, all_devices, centred


class Block(nn.Module):
    """Two convolutions and a shortcut, which is projected where the block strides."""

    features: int
    stride: int
    conv: Callable[..., nn.Module]
    norm: Callable[..., nn.Module]
    act: layers.Activation

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        y = self.conv(self.features, 3, self.stride, centred(3))(x)
        y = self.norm()(y)
        y = self.act(y)
        y = self.conv(self.features, 3)(y)
        y = self.norm()(y)
        if self.stride > 1:
            x = self.conv(self.features, 1, self.stride)(x)
            x = self.norm()(x)
        return self.act(x + y)


class ResNet(nn.Module):
    """A strided stem, then four stages of two blocks; each stage doubles the filters."""

    num_classes: int
    width: int = 64
    dropout: float = 0.0
    activation: str = "relu"
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(self, inputs: layers.Inputs, train: bool = False) -> jax.Array:
        act, dtype = layers.activation(self.activation), self.dtype
        conv = partial(nn.Conv, use_bias=False, kernel_init=HE, dtype=dtype)
        norm = partial(nn.BatchNorm, not train, momentum=0.9, axis_name=all_devices(), dtype=dtype)

        x = layers.named(inputs)["signal"]
        x = conv(self.width, 7, 2, centred(7))(x)
        x = norm()(x)
        x = act(x)
        x = layers.max_pool(x, 3, 2)
        for stage in range(4):
            for stride in (2 if stage else 1, 1):
                x = Block(self.width * 2**stage, stride, conv, norm, act)(x)
        x = layers.feature_map(self, x)
        x = x.mean(1)
        x = layers.Dropout(self.dropout)(x, train)
        return layers.head(x, self.num_classes)
