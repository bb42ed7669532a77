"""The layers that every model is made of.

Activations are [batch, time, channels]. A layer computes in its input's dtype and keeps float32
weights, which are the same whichever implementation `ecgjax.models.ops` chooses.
"""

from collections.abc import Callable, Mapping

import flax.linen as nn
import jax
import jax.numpy as jnp

from ecgjax.errors import EcgjaxError, lookup
from ecgjax.models.ops import backend, convolution, masking, normalization, recurrent
from ecgjax.models.ops.backend import target
from ecgjax.models.ops.normalization import DEVICE_AXIS
from ecgjax.models.ops.pooling import avg_pool, max_pool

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
    "target",
]

Inputs = Mapping[str, jax.Array]


@jax.custom_jvp
def _relu(x: jax.Array) -> jax.Array:
    """ReLU whose gradient reads its output, which the next layer keeps anyway, not its input."""
    return jnp.maximum(x, 0)


_relu.defjvps(lambda tangent, y, x: jnp.where(y > 0, tangent, 0))

ACTIVATIONS: dict[str, Callable[[jax.Array], jax.Array]] = {"relu": _relu, "elu": nn.elu}


def activation(name: str) -> Callable[[jax.Array], jax.Array]:
    """The activation function called `name`."""
    return lookup("activation", name, ACTIVATIONS)


class Conv(nn.Module):
    """Convolution over time, with He initialisation. `padding` is "SAME" or "VALID"."""

    features: int
    kernel_size: int
    stride: int = 1
    dilation: int = 1
    padding: str = "SAME"
    use_bias: bool = True

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        shape = (self.kernel_size, x.shape[-1], self.features)
        kernel = self.param("kernel", nn.initializers.he_uniform(), shape).astype(x.dtype)
        y = convolution.convolve(
            x, kernel, padding=self.padding, stride=self.stride, dilation=self.dilation
        )
        if self.use_bias:
            y += self.param("bias", nn.initializers.zeros, shape[-1:]).astype(x.dtype)
        return y


def _scale_and_bias(module: nn.Module, channels: int) -> tuple[jax.Array, jax.Array]:
    scale = module.param("scale", nn.initializers.ones, (channels,))
    return scale, module.param("bias", nn.initializers.zeros, (channels,))


class Affine(nn.Module):
    """A learnt scale and bias for each channel: the second half of `BatchNorm`."""

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        scale, bias = _scale_and_bias(self, x.shape[-1])
        return (x * scale + bias).astype(x.dtype)


class BatchNorm(nn.Module):
    """Batch normalisation in float32, across `DEVICE_AXIS` where that axis is bound."""

    affine: bool = True
    momentum: float = 0.9
    epsilon: float = 1e-5

    @nn.compact
    def __call__(self, x: jax.Array, train: bool) -> jax.Array:
        ones, zeros = jnp.ones(x.shape[-1]), jnp.zeros(x.shape[-1])
        scale, bias = _scale_and_bias(self, x.shape[-1]) if self.affine else (ones, zeros)
        mean = self.variable("batch_stats", "mean", lambda: zeros)
        variance = self.variable("batch_stats", "var", lambda: ones)
        wide = x.astype(jnp.float32)
        if train and not self.is_initializing():
            normalize = normalization.fused if backend.tuned() else normalization.plain
            y, batch_mean, batch_variance = normalize(wide, scale, bias, self.epsilon)
            mean.value += (1 - self.momentum) * (batch_mean - mean.value)
            variance.value += (1 - self.momentum) * (batch_variance - variance.value)
        else:
            y = normalization.apply(wide, mean.value, variance.value, scale, bias, self.epsilon)
        return y.astype(x.dtype)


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
