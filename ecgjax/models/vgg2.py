"""VGG2, Osório's best model, as the table in the appendix gives it.

P. Osório, "Deep Learning based ECG Heartbeat Classification", Instituto Superior Técnico, 2022.
"""

from functools import partial

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike

from ecgjax.models import layers
from ecgjax.models.conventions import HE, unpadded


class VGG2(nn.Module):
    """Nine unpadded convolutions in four stages: 178,235 parameters on 210 x 2, three classes."""

    num_classes: int
    width: int = 16
    dropout: float = 0.2
    activation: str = "relu"
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(self, inputs: layers.Inputs, train: bool = False) -> jax.Array:
        act, dtype = layers.activation(self.activation), self.dtype
        conv = partial(nn.Conv, kernel_init=HE, dtype=dtype)

        x = layers.named(inputs)["signal"]
        for stage, depth in enumerate([2, 2, 2, 3]):
            for _ in range(depth):
                x = conv(self.width * 2**stage, 3, padding=unpadded(x, 3))(x)
                x = act(x)
            if stage == 3:
                x = layers.feature_map(self, x)
            x = layers.max_pool(x, 2, 2)
            x = layers.Dropout(self.dropout)(x, train)
        x = layers.flatten(x)
        x = nn.Dense(30, dtype=dtype)(x)
        x = act(x)
        return layers.head(x, self.num_classes)
