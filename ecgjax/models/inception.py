"""The PTB-XL benchmark's inception1d: one network of InceptionTime, with the benchmark's head.

N. Strodthoff, P. Wagner, T. Schaeffter and W. Samek, "Deep learning for ECG analysis: benchmarks
and insights from PTB-XL", IEEE Journal of Biomedical and Health Informatics 25(5), 2021.
H. Ismail Fawaz et al., "InceptionTime: finding AlexNet for time series classification", Data Mining
and Knowledge Discovery 34, 2020.
"""

from functools import partial

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike

from ecgjax.models import layers
from ecgjax.models.conventions import HE, all_devices
from ecgjax.models.pooled_head import pooled_head


class Inception(nn.Module):
    """Six modules, with a shortcut round every three: 0.52 million parameters for 71 labels."""

    num_classes: int
    width: int = 32
    depth: int = 6
    kernel_sizes: tuple[int, ...] = (39, 19, 9)
    dropout: float = 0.5
    activation: str = "relu"
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(self, inputs: layers.Inputs, train: bool = False) -> jax.Array:
        act, dtype = layers.activation(self.activation), self.dtype
        conv = partial(nn.Conv, use_bias=False, kernel_init=HE, dtype=dtype)
        norm = partial(nn.BatchNorm, not train, momentum=0.9, axis_name=all_devices(), dtype=dtype)

        x = shortcut = layers.named(inputs)["signal"].astype(dtype)
        for module in range(self.depth):
            narrow = conv(self.width, 1)(x)
            branches = [conv(self.width, size)(narrow) for size in self.kernel_sizes]
            pooled = nn.max_pool(x, (3,), (1,), "SAME")
            pooled = conv(self.width, 1)(pooled)
            x = jnp.concatenate([*branches, pooled], -1)
            x = norm()(x)
            x = act(x)
            if module % 3 == 2:
                shortcut = conv(x.shape[-1], 1)(shortcut)
                shortcut = norm()(shortcut)
                x = shortcut = act(x + shortcut)
        x = layers.feature_map(self, x)
        return pooled_head(x, self.num_classes, self.dropout, train)
