"""Ghimire's dual-channel CNN with RR intervals and a BiLSTM.

S. Ghimire, "Automated Heart Arrhythmia Classification from Electrocardiographic Data Using Deep
Neural Networks", master's thesis, Tribhuvan University, 2021.
"""

from collections.abc import Callable
from functools import partial

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike

from ecgjax.models import layers
from ecgjax.models.conventions import HE, all_devices


class Branch(nn.Module):
    """Three residual blocks of three convolutions, each block followed by pooling."""

    width: int
    kernel_size: int
    shortcut: bool
    conv: Callable[..., nn.Module]
    norm: Callable[..., nn.Module]
    act: layers.Activation

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        for pool in (4, 2, 2):
            # The first block's shortcut adds the signal to every filter.
            shortcut = x if x.shape[-1] == self.width else x.mean(-1, keepdims=True)
            for layer in range(3):
                x = self.conv(self.width, self.kernel_size)(x)
                x = self.norm()(x)
                if layer == 2 and self.shortcut:
                    x += shortcut
                x = self.act(x)
            x = layers.max_pool(x, pool, pool)
        return x


class DualCNNBiLSTM(nn.Module):
    """Branches with kernels 8 and 64, joined with the RR features at each step of a BiLSTM.

    With `flatten`, as in the thesis, both branches' maps are one vector, which is the BiLSTM's only
    step. Without it the BiLSTM runs along the maps. The thesis gives neither the number of filters
    nor the pooling. Inputs without "rr" are classified by their shape alone.
    """

    num_classes: int
    width: int = 16
    dropout: float = 0.2
    activation: str = "relu"
    shortcut: bool = True
    use_rr: bool = True
    dtype: DTypeLike = jnp.float32
    flatten: bool = False

    @nn.compact
    def __call__(self, inputs: layers.Inputs, train: bool = False) -> jax.Array:
        act, dtype = layers.activation(self.activation), self.dtype
        conv = partial(nn.Conv, use_bias=False, kernel_init=HE, dtype=dtype)
        norm = partial(nn.BatchNorm, not train, momentum=0.9, axis_name=all_devices(), dtype=dtype)

        inputs = layers.named(inputs)
        signal = inputs["signal"].astype(dtype)
        short = Branch(self.width, 8, self.shortcut, conv, norm, act)(signal)
        long = Branch(self.width, 64, self.shortcut, conv, norm, act)(signal)
        x = jnp.concatenate([short, long], -1)
        x = layers.feature_map(self, x)
        if self.flatten:
            x = layers.flatten(x)[:, None]
        if self.use_rr and "rr" in inputs:
            rr = inputs["rr"].astype(dtype)[:, None]
            x = jnp.concatenate([x, jnp.broadcast_to(rr, (*x.shape[:2], rr.shape[-1]))], -1)
        x = layers.BiLSTM(64)(x)
        x = layers.Dropout(self.dropout)(x, train)
        return layers.head(x, self.num_classes)
