"""DenseECG of Chen et al. (2021): a one-dimensional DenseNet, for beats and for recordings."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike

from ecgjax.kernels.deferred import Deferred, concatenate
from ecgjax.models import layers

# The paper gives only the number of blocks for 60 s at 300 Hz. The stem brings the rate down to
# 17 Hz, and the last block then sees over 20 s: enough beats to judge a rhythm.
AF_SIZE: dict[str, Any] = {
    "depths": (2, 2, 3, 4, 4),
    "width": 16,
    "kernel_size": 5,
    "bottleneck": 0,
    "reduction": 0.5,
    "dropout": 0.0,
    "stem_kernel": 24,
    "stem_stride": 6,
    "stem_pool": 3,
}


class DenseECG(nn.Module):
    """Dense blocks joined by transitions. The defaults are the paper's network for beats.

    `width` is the growth rate, `depths` the layers in each block, `bottleneck` the width of a
    layer's 1x1 convolution in multiples of the growth rate (0 for none), and `reduction` the share
    of the channels that a transition drops. `rr_width` is no part of the paper's network: if above
    0, the input "rr" joins the pooled features through a layer of that width.
    """

    num_classes: int
    width: int = 12
    depths: tuple[int, ...] = (3, 3, 3)
    kernel_size: int = 3
    bottleneck: int = 4
    reduction: float = 0.25
    stem_kernel: int = 3
    stem_stride: int = 1
    stem_pool: int = 1
    dropout: float = 0.1
    activation: str = "relu"
    dtype: DTypeLike = jnp.float32
    rr_width: int = 0

    @nn.compact
    def __call__(self, inputs: layers.Inputs, train: bool = False) -> jax.Array:
        act = self.activation

        def conv(x: Deferred, features: int, kernel_size: int, pool: int = 1) -> jax.Array:
            return layers.Conv(features, kernel_size, use_bias=False, pool=pool)(x)

        # Every later layer would find the same statistics for a channel, so they are found once,
        # when it is made, and each layer folds them into its own scale and bias.
        def standardize(x: jax.Array) -> Deferred:
            return layers.BatchNorm(affine=False)(x, train, defer=True)

        x: Any = layers.named(inputs)["signal"].astype(self.dtype)
        x = layers.Conv(2 * self.width, self.stem_kernel, self.stem_stride, use_bias=False)(x)
        if self.stem_pool > 1:
            x = layers.max_pool(x, self.stem_pool, self.stem_pool)
        for block, depth in enumerate(self.depths):
            if block:
                # Pooling commutes with a 1x1 convolution, and halves its work by going first.
                x = layers.Affine(act)(x, defer=True)
                x = conv(x, int(x.shape[-1] * (1 - self.reduction)), 1, pool=2)
            x = standardize(x)
            for _ in range(depth):
                y = layers.Affine(act)(x, defer=True)
                if self.bottleneck:
                    y = conv(y, self.bottleneck * self.width, 1)
                    y = layers.BatchNorm(activation=act)(y, train, defer=True)
                y = layers.Dropout(self.dropout)(conv(y, self.width, self.kernel_size), train)
                x = concatenate(x, standardize(y))
        x = layers.global_avg_pool(layers.feature_map(self, layers.Affine(act)(x)))
        if self.rr_width:
            rr = nn.Dense(self.rr_width, dtype=self.dtype)(layers.named(inputs)["rr"])
            x = jnp.concatenate([x, layers.activation(act)(rr)], -1)
        return layers.head(x, self.num_classes)
