"""The PTB-XL benchmark's xresnet1d101: a ResNet with the stem and shortcuts of "ResNet-D".

N. Strodthoff, P. Wagner, T. Schaeffter and W. Samek, "Deep learning for ECG analysis: benchmarks
and insights from PTB-XL", IEEE Journal of Biomedical and Health Informatics 25(5), 2021.
T. He, Z. Zhang, H. Zhang, Z. Zhang, J. Xie and M. Li, "Bag of tricks for image classification with
convolutional neural networks", CVPR 2019.
"""

from collections.abc import Callable
from functools import partial

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike

from ecgjax.models import layers
from ecgjax.models.conventions import HE, all_devices, centred
from ecgjax.models.pooled_head import pooled_head


class Bottleneck(nn.Module):
    """Narrows, convolves, and widens four times. It starts as its shortcut alone."""

    width: int
    kernel_size: int
    stride: int
    conv: Callable[..., nn.Module]
    norm: Callable[..., nn.Module]
    act: layers.Activation

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        y = self.conv(self.width, 1)(x)
        y = self.norm()(y)
        y = self.act(y)
        y = self.conv(self.width, self.kernel_size, self.stride, centred(self.kernel_size))(y)
        y = self.norm()(y)
        y = self.act(y)
        y = self.conv(4 * self.width, 1)(y)
        y = self.norm(scale_init=nn.initializers.zeros)(y)
        if self.stride > 1:
            x = nn.avg_pool(x, (2,), (2,), "SAME", count_include_pad=False).astype(x.dtype)
        if x.shape != y.shape:
            x = self.conv(4 * self.width, 1)(x)
            x = self.norm()(x)
        return self.act(x + y)


class XResNet(nn.Module):
    """Every stage is equally wide: 1.88 million parameters for 12 leads and 71 labels."""

    num_classes: int
    width: int = 64
    depths: tuple[int, ...] = (3, 4, 23, 3)
    kernel_size: int = 5
    dropout: float = 0.5
    activation: str = "relu"
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(self, inputs: layers.Inputs, train: bool = False) -> jax.Array:
        act, dtype, size = layers.activation(self.activation), self.dtype, self.kernel_size
        conv = partial(nn.Conv, use_bias=False, kernel_init=HE, dtype=dtype)
        norm = partial(nn.BatchNorm, not train, momentum=0.9, axis_name=all_devices(), dtype=dtype)

        x = layers.named(inputs)["signal"]
        half = max(self.width // 2, 1)
        for features, stride in ((half, 2), (half, 1), (self.width, 1)):
            x = conv(features, size, stride, centred(size))(x)
            x = norm()(x)
            x = act(x)
        x = nn.max_pool(x, (3,), (2,), centred(3))
        for stage, depth in enumerate(self.depths):
            for block in range(depth):
                stride = 2 if stage and not block else 1
                x = Bottleneck(self.width, size, stride, conv, norm, act)(x)
        x = layers.feature_map(self, x)
        return pooled_head(x, self.num_classes, self.dropout, train)
