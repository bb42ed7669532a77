"""The residual CNN of Kachuee et al., the baseline that DenseECG is compared with.

M. Kachuee, S. Fazeli and M. Sarrafzadeh, "ECG Heartbeat Classification: A Deep Transferable
Representation", IEEE International Conference on Healthcare Informatics, 2018.
"""

from functools import partial

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike

from ecgjax.models import layers
from ecgjax.models.conventions import HE, unpadded


class KachueeResNet(nn.Module):
    """Five pooled residual blocks: 55,013 parameters on 187 samples and five classes."""

    num_classes: int
    width: int = 32
    dropout: float = 0.0
    activation: str = "relu"
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(self, inputs: layers.Inputs, train: bool = False) -> jax.Array:
        act, dtype = layers.activation(self.activation), self.dtype
        conv = partial(nn.Conv, kernel_init=HE, dtype=dtype)

        x = layers.named(inputs)["signal"]
        x = conv(self.width, 5, padding=unpadded(x, 5))(x)
        for block in range(5):
            y = conv(self.width, 5)(x)
            y = act(y)
            y = conv(self.width, 5)(y)
            x = act(x + y)
            if block == 4:
                x = layers.feature_map(self, x)
            x = layers.max_pool(x, 5, 2)
        x = layers.flatten(x)
        x = layers.Dropout(self.dropout)(x, train)
        x = nn.Dense(32, dtype=dtype)(x)
        x = act(x)
        x = nn.Dense(32, dtype=dtype)(x)
        return layers.head(x, self.num_classes)
