"""The CNN that Romdhane et al. train with focal loss.

T. F. Romdhane, H. Alhichri, R. Ouni and M. Atri, "Electrocardiogram heartbeat classification based
on a deep convolutional neural network and focal loss", Computers in Biology and Medicine 123,
103866, 2020.
"""

from functools import partial

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike

from ecgjax.models import layers
from ecgjax.models.conventions import HE, all_devices, unpadded


class FocalCNN(nn.Module):
    """Two blocks of three kernel-2 convolutions: 691,973 trainable parameters for five classes."""

    num_classes: int
    width: int = 256
    dropout: float = 0.5
    activation: str = "relu"
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(self, inputs: layers.Inputs, train: bool = False) -> jax.Array:
        act, dtype = layers.activation(self.activation), self.dtype
        conv = partial(nn.Conv, kernel_init=HE, dtype=dtype)
        norm = partial(nn.BatchNorm, not train, momentum=0.9, axis_name=all_devices(), dtype=dtype)

        x = layers.named(inputs)["signal"]
        for _ in range(2):
            for _ in range(3):
                x = conv(self.width, 2, padding=unpadded(x, 2))(x)
                x = act(x)
            x = norm()(x)
            x = layers.Dropout(self.dropout)(x, train)
        x = layers.feature_map(self, x)
        x = x.mean(1)
        x = nn.Dense(128, dtype=dtype)(x)
        x = act(x)
        return layers.head(x, self.num_classes)
