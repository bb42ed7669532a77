"""The dual-channel CNN with RR intervals and a BiLSTM, of Ghimire (2021)."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike

from ecgjax.models import layers


class Branch(nn.Module):
    """Three residual blocks of three convolutions, each block followed by pooling."""

    width: int
    kernel_size: int
    shortcut: bool
    activation: str

    @nn.compact
    def __call__(self, x: jax.Array, train: bool) -> jax.Array:
        for pool in (4, 2, 2):
            y = x
            # The first block's shortcut adds the signal to every filter.
            shortcut = x if x.shape[-1] == self.width else x.mean(-1, keepdims=True)
            for is_last in (False, False, True):
                y = layers.Conv(self.width, self.kernel_size, use_bias=False)(y)
                residual = shortcut if is_last and self.shortcut else None
                normalize = layers.BatchNorm(activation=self.activation)
                y = normalize(y, train, residual, defer=not is_last)
            x = layers.max_pool(y, pool, pool)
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
        inputs = layers.named(inputs)
        signal = inputs["signal"].astype(self.dtype)
        branches = [
            Branch(self.width, size, self.shortcut, self.activation)(signal, train)
            for size in (8, 64)
        ]
        x = layers.feature_map(self, jnp.concatenate(branches, -1))
        if self.flatten:
            x = layers.flatten(x)[:, None]
        if self.use_rr and "rr" in inputs:
            rr = inputs["rr"].astype(self.dtype)[:, None]
            x = jnp.concatenate([x, jnp.broadcast_to(rr, (*x.shape[:2], rr.shape[-1]))], -1)
        x = layers.Dropout(self.dropout)(layers.BiLSTM(64)(x), train)
        return layers.head(x, self.num_classes)
