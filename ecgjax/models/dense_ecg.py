"""DenseECG: a one-dimensional DenseNet, for beats and for recordings.

D. Chen, D. Li, X. Xu, R. Yang and S.-K. Ng, "Electrocardiogram Classification and Visual Diagnosis
of Atrial Fibrillation with DenseECG", 2021.
"""

from functools import partial
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike

from ecgjax.models import layers
from ecgjax.models.conventions import HE, all_devices, centred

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
        act, dtype = layers.activation(self.activation), self.dtype
        conv = partial(nn.Conv, use_bias=False, kernel_init=HE, dtype=dtype)
        norm = partial(nn.BatchNorm, not train, momentum=0.9, axis_name=all_devices(), dtype=dtype)
        # Every later layer's batch norm would find the same statistics for a channel. So it is
        # standardised once, when it is made, and each layer has only its own scale and bias.
        standardize = partial(norm, use_scale=False, use_bias=False)

        x = layers.named(inputs)["signal"]
        x = conv(2 * self.width, self.stem_kernel, self.stem_stride, centred(self.stem_kernel))(x)
        if self.stem_pool > 1:
            x = layers.max_pool(x, self.stem_pool, self.stem_pool)
        for block, depth in enumerate(self.depths):
            if block:
                x = layers.Affine()(x)
                x = act(x)
                x = layers.avg_pool(x, 2)  # The paper pools last: the same, for twice the work.
                x = conv(int(x.shape[-1] * (1 - self.reduction)), 1)(x)
            x = standardize()(x)
            for _ in range(depth):
                y = layers.Affine()(x)
                y = act(y)
                if self.bottleneck:
                    y = conv(self.bottleneck * self.width, 1)(y)
                    y = norm()(y)
                    y = act(y)
                y = conv(self.width, self.kernel_size)(y)
                y = layers.Dropout(self.dropout)(y, train)
                y = standardize()(y)
                x = jnp.concatenate([x, y], -1)
        x = layers.Affine()(x)
        x = act(x)
        x = layers.feature_map(self, x)
        x = x.mean(1)
        if self.rr_width:
            rr = nn.Dense(self.rr_width, dtype=dtype)(layers.named(inputs)["rr"])
            x = jnp.concatenate([x, act(rr)], -1)
        return layers.head(x, self.num_classes)
