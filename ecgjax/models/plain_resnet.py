"""Our own ResNet for rhythm strips: equally wide throughout, and shallow enough for a CPU.

K. He, X. Zhang, S. Ren and J. Sun, "Deep Residual Learning for Image Recognition", CVPR 2016.
"""

from functools import partial

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike

from ecgjax.models import layers
from ecgjax.models.columns import with_columns
from ecgjax.models.conventions import HE, all_devices, centred


class PlainResNet(nn.Module):
    """A strided stem, then stages of `depths` residual blocks, with pooling by 2 between them."""

    num_classes: int
    width: int = 96
    depths: tuple[int, ...] = (1, 1, 1, 2)
    kernel_size: int = 5
    stem_kernel: int = 7
    stem_stride: int = 2
    dropout: float = 0.2
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(self, inputs: layers.Inputs, train: bool = False) -> jax.Array:
        dtype = self.dtype
        conv = partial(nn.Conv, self.width, use_bias=False, kernel_init=HE, dtype=dtype)
        norm = partial(nn.BatchNorm, not train, momentum=0.9, axis_name=all_devices(), dtype=dtype)

        x = layers.named(inputs)["signal"]
        x = conv(self.stem_kernel, self.stem_stride, centred(self.stem_kernel))(x)
        x = norm()(x)
        x = with_columns(x, inputs)
        x = nn.relu(x)
        for stage, depth in enumerate(self.depths):
            if stage:
                x = layers.max_pool(x, 2, 2)
            for _ in range(depth):
                y = conv(self.kernel_size)(x)
                y = norm()(y)
                y = nn.relu(y)
                y = conv(self.kernel_size)(y)
                y = norm(scale_init=nn.initializers.zeros)(y)
                x = nn.relu(x + y)
        x = layers.feature_map(self, x)
        x = jnp.concatenate([nn.max_pool(x, (x.shape[1],))[:, 0], x.mean(1)], -1)
        x = norm(use_bias=False)(x)  # Or the features' common size would drown a rare label.
        x = layers.Dropout(self.dropout)(x, train)
        return layers.head(x, self.num_classes)
