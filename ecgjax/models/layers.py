"""The layers that every model is made of.

Activations are [batch, time, channels]. A layer computes in its input's dtype and keeps float32
weights, which are the same whichever implementation `ecgjax.kernels` chooses.
"""

from collections.abc import Mapping
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp

from ecgjax.errors import EcgjaxError
from ecgjax.kernels import (
    backend,
    convolution,
    deferred,
    masking,
    normalization,
    rectified,
    recurrent,
)
from ecgjax.kernels.activations import activation
from ecgjax.kernels.backend import target
from ecgjax.kernels.deferred import Deferred
from ecgjax.kernels.normalization import DEVICE_AXIS
from ecgjax.kernels.pooling import avg_pool, max_pool
from ecgjax.kernels.rectified import Rectified

__all__ = [
    "DEVICE_AXIS",
    "Affine",
    "BatchNorm",
    "BiLSTM",
    "Conv",
    "Dropout",
    "Inputs",
    "activation",
    "avg_pool",
    "feature_map",
    "flatten",
    "global_avg_pool",
    "head",
    "max_pool",
    "named",
    "target",
]

# "signal" and any further inputs by name, or just the signal.
Inputs = Mapping[str, jax.Array] | jax.Array
Activation = Any


def named(inputs: Inputs) -> Mapping[str, jax.Array]:
    """A model's inputs by name. A plain array is the signal, and [batch, time] is one lead."""
    if isinstance(inputs, Mapping):
        return inputs
    return {"signal": jnp.atleast_3d(inputs)}


class Conv(nn.Module):
    """Convolution over time, with He initialisation. `padding` is "SAME" or "VALID".

    Each `pool` steps are averaged first, and a `residual` is added before the `activation`. On a
    CPU they are all one pass over memory. With `into_norm`, the result is for a `BatchNorm` in
    training alone, which may then find the gradient of this layer's bias.
    """

    features: int
    kernel_size: int
    stride: int = 1
    dilation: int = 1
    padding: str = "SAME"
    use_bias: bool = True
    activation: str | None = None
    pool: int = 1

    @nn.compact
    def __call__(
        self, x: jax.Array | Deferred, residual: jax.Array | None = None, *, into_norm: bool = False
    ) -> Any:
        shape = (self.kernel_size, x.shape[-1], self.features)
        kernel = self.param("kernel", nn.initializers.he_uniform(), shape).astype(x.dtype)
        bias = None
        if self.use_bias:
            bias = self.param("bias", nn.initializers.zeros, shape[-1:]).astype(x.dtype)
        apart = into_norm and self.activation == "relu" and backend.traced_for() == "tpu"
        y = convolution.convolve(
            x,
            kernel,
            jax.lax.stop_gradient(bias) if apart else bias,
            residual,
            padding=self.padding,
            stride=self.stride,
            dilation=self.dilation,
            pool=self.pool,
            activation=self.activation,
        )
        return Rectified(y, bias) if apart and bias is not None else y


def _scale_and_bias(module: nn.Module, channels: int) -> tuple[jax.Array, jax.Array]:
    scale = module.param("scale", nn.initializers.ones, (channels,))
    return scale, module.param("bias", nn.initializers.zeros, (channels,))


class Affine(nn.Module):
    """A learnt scale and bias for each channel: the second half of `BatchNorm`.

    With `defer`, the result is for a `Conv` or an `Affine` alone, which does this layer's work too.
    """

    activation: str | None = None

    @nn.compact
    def __call__(self, x: jax.Array | Deferred, *, defer: bool = False) -> Any:
        y = deferred.affine(x, jnp.stack(_scale_and_bias(self, x.shape[-1])), self.activation)
        return y if defer else deferred.evaluated(y)


class BatchNorm(nn.Module):
    """Batch normalisation in float32, across `DEVICE_AXIS` where that axis is bound.

    A `residual` is added before the `activation`. `defer` is as for `Affine`.
    """

    affine: bool = True
    momentum: float = 0.9
    epsilon: float = 1e-5
    activation: str | None = None

    @nn.compact
    def __call__(
        self,
        x: jax.Array | Rectified,
        train: bool,
        residual: jax.Array | None = None,
        *,
        defer: bool = False,
    ) -> Any:
        given, x = x, x.x if isinstance(x, Rectified) else x
        ones, zeros = jnp.ones(x.shape[-1]), jnp.zeros(x.shape[-1])
        scale, bias = _scale_and_bias(self, x.shape[-1]) if self.affine else (ones, zeros)
        mean = self.variable("batch_stats", "mean", lambda: zeros)
        variance = self.variable("batch_stats", "var", lambda: ones)
        defers = defer and residual is None
        if not train or self.is_initializing():
            factors = normalization.factors((mean.value, variance.value), scale, bias, self.epsilon)
            if defers:
                return Deferred((x,), factors, self.activation)
            return normalization.affine(x, factors, residual, activation=self.activation)
        y: jax.Array | Deferred
        if isinstance(given, Rectified):
            y, batch = rectified.batch_norm(given, scale, bias, self.epsilon)
        elif defers:
            batch = normalization.statistics(x)
            factors = normalization.factors(batch, scale, bias, self.epsilon)
            y = Deferred((x,), factors, self.activation)
        else:
            y, batch = normalization.batch_norm(
                x, scale, bias, residual, epsilon=self.epsilon, activation=self.activation
            )
        for running, new in zip((mean, variance), batch, strict=True):
            running.value += (1 - self.momentum) * (jax.lax.stop_gradient(new) - running.value)
        return y


class Dropout(nn.Module):
    """Dropout in training, from the "dropout" random stream."""

    rate: float

    @nn.compact
    def __call__(self, x: jax.Array, train: bool) -> jax.Array:
        if not 0 <= self.rate < 1:
            raise EcgjaxError(f"Dropout must be at least 0 and below 1, not {self.rate}.")
        if not train or not self.rate:
            return x
        return masking.dropout(self.make_rng("dropout"), x, self.rate)


class BiLSTM(nn.Module):
    """The last hidden states of an LSTM in each direction: [batch, 2 * features]."""

    features: int

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        gates = 4 * self.features
        glorot = nn.initializers.glorot_uniform(batch_axis=0)
        # The forget gate starts open, so that early steps reach the output.
        gate_bias = jnp.tile(jnp.array([0.0, 1.0, 0.0, 0.0]).repeat(self.features), (2, 1))
        weights = [
            self.param("kernel", glorot, (2, x.shape[-1], gates)),
            self.param("recurrent", glorot, (2, self.features, gates)),
            self.param("bias", lambda key: gate_bias),
        ]
        states = [
            recurrent.lstm(x, *(w[way].astype(x.dtype) for w in weights), reverse=bool(way))
            for way in range(2)
        ]
        return jnp.concatenate(states, -1)


def global_avg_pool(x: jax.Array) -> jax.Array:
    """The mean over time."""
    return x.mean(1)


def flatten(x: jax.Array) -> jax.Array:
    """[batch, time, channels] to [batch, time * channels]."""
    return x.reshape(x.shape[0], x.shape[1] * x.shape[2])


def head(x: jax.Array, num_classes: int) -> jax.Array:
    """The calling module's last layer, named "head". Logits are float32 whatever `x` is."""
    return nn.Dense(num_classes, dtype=jnp.float32, name="head")(x)


def feature_map(module: nn.Module, x: jax.Array) -> jax.Array:
    """Mark `x` as the map that class activation maps are drawn from.

    Make "intermediates" mutable to read it; pass "perturbations" to differentiate by it.
    """
    if module.is_initializing():
        return x
    module.sow("intermediates", "features", x)
    return module.perturb("features", x)
