"""Layers for signals [batch, time, channels]: thin wrappers of Flax's, and two of our own.

None is needed for speed, which `ecgjax.accelerate` gives to stock Flax alike. A layer computes in
its input's floating type, or in float32 if that is an integer, and keeps float32 weights.
"""

from collections.abc import Callable, Mapping

import flax.linen as nn
import jax
import jax.numpy as jnp

from ecgjax.errors import EcgjaxError, lookup
from ecgjax.kernels import direct, masking, recurrent
from ecgjax.kernels.backend import target
from ecgjax.models.conventions import DEVICE_AXIS, HE, all_devices, centred, unpadded, within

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
Activation = Callable[[jax.Array], jax.Array]
_ACTIVATIONS: dict[str, Activation] = {"relu": nn.relu, "elu": nn.elu}


def named(inputs: Inputs) -> Mapping[str, jax.Array]:
    """A model's inputs by name. A plain array is the signal, and [batch, time] is one lead."""
    if isinstance(inputs, Mapping):
        return inputs
    return {"signal": jnp.atleast_3d(inputs)}


def activation(name: str) -> Activation:
    """The activation function called `name`: "relu" or "elu"."""
    return lookup("activation", name, _ACTIVATIONS)


def _floating(x: jax.Array) -> jax.Array:
    x = jnp.asarray(x)
    return x if jnp.issubdtype(x.dtype, jnp.inexact) else x.astype(jnp.float32)


def _finished(y: jax.Array, residual: jax.Array | None, name: str | None) -> jax.Array:
    y = y if residual is None else y + residual
    return y if name is None else activation(name)(y)


class Conv(nn.Module):
    """`activation(convolution(x) + bias + residual)` over time, with He initialisation.

    Args:
        features: The channels of the result.
        kernel_size: The kernel's taps.
        stride: The steps from one output to the next.
        dilation: The steps from one tap to the next.
        padding: "SAME" centres each output on an input step at any stride, as PyTorch does. "VALID"
            adds no zeros, unless the signal is shorter than the kernel.
        use_bias: Whether there is a bias.
        activation: The name of one, or None.
        pool: How many steps are averaged first.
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
        self, x: jax.Array, residual: jax.Array | None = None, *, into_norm: bool = False
    ) -> jax.Array:
        """`into_norm` has no effect."""
        x, span = avg_pool(x, self.pool), (self.kernel_size - 1) * self.dilation + 1
        (edges,) = lookup(
            "padding", self.padding, {"SAME": centred(span), "VALID": unpadded(x, span)}
        )
        kernel = self.param("kernel", HE, (self.kernel_size, x.shape[-1], self.features))
        y = direct.convolve(
            x, kernel.astype(x.dtype), direct.Geometry(edges, self.stride, self.dilation)
        )
        if self.use_bias:
            y += self.param("bias", nn.initializers.zeros, (self.features,)).astype(x.dtype)
        return _finished(y, residual, self.activation)


class Affine(nn.Module):
    """A learnt scale and bias for each channel: the second half of `BatchNorm`.

    Args:
        activation: The name of one that follows, or None.
    """

    activation: str | None = None

    @nn.compact
    def __call__(self, x: jax.Array, *, defer: bool = False) -> jax.Array:
        """`defer` has no effect."""
        x = _floating(x)
        scale = self.param("scale", nn.initializers.ones, x.shape[-1:])
        bias = self.param("bias", nn.initializers.zeros, x.shape[-1:])
        return _finished((x * scale + bias).astype(x.dtype), None, self.activation)


class BatchNorm(nn.Module):
    """Flax's batch norm, across `DEVICE_AXIS` where that is bound; then residual and activation.

    Args:
        affine: Whether there is a learnt scale and bias.
        momentum: The share of the running statistics that each batch leaves.
        epsilon: What is added to the variance.
        activation: The name of one, or None.
    """

    affine: bool = True
    momentum: float = 0.9
    epsilon: float = 1e-5
    activation: str | None = None

    @nn.compact
    def __call__(
        self, x: jax.Array, train: bool, residual: jax.Array | None = None, *, defer: bool = False
    ) -> jax.Array:
        """`defer` has no effect."""
        x = _floating(x)
        norm = nn.BatchNorm(
            use_running_average=not train or self.is_initializing(),
            momentum=self.momentum,
            epsilon=self.epsilon,
            use_scale=self.affine,
            use_bias=self.affine,
            axis_name=all_devices(),
            dtype=x.dtype,
        )
        nn.share_scope(self, norm)
        return _finished(norm(x), residual, self.activation)


class Dropout(nn.Module):
    """Dropout in training, from the "dropout" random stream. Its mask is cheaper than Flax's.

    Args:
        rate: The share of the values that is dropped.
    """

    rate: float

    @nn.compact
    def __call__(self, x: jax.Array, train: bool) -> jax.Array:
        if not 0 <= self.rate < 1:
            raise EcgjaxError(f"Dropout must be at least 0 and below 1, not {self.rate}.")
        if not train or not self.rate:
            return x
        return masking.dropout(self.make_rng("dropout"), _floating(x), self.rate)


class BiLSTM(nn.Module):
    """The last hidden states of an LSTM in each direction: [batch, 2 * features].

    Args:
        features: The units of each direction.
    """

    features: int

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        x, gates = _floating(x), 4 * self.features
        glorot = nn.initializers.glorot_uniform(batch_axis=0)
        # The forget gate starts open, so that early steps reach the output.
        gate_bias = jnp.tile(jnp.array([0.0, 1.0, 0.0, 0.0]).repeat(self.features), (2, 1))
        weights = [
            self.param("kernel", glorot, (2, x.shape[-1], gates)),
            self.param("recurrent", glorot, (2, self.features, gates)),
            self.param("bias", lambda key: gate_bias),
        ]
        return recurrent.bidirectional_lstm(x, *(w.astype(x.dtype) for w in weights))


def max_pool(x: jax.Array, window: int, stride: int) -> jax.Array:
    """The maximum of each `window` steps, every `stride` steps. A shorter signal is one window."""
    return nn.max_pool(_floating(x), (within(x, window),), (stride,))


def avg_pool(x: jax.Array, window: int) -> jax.Array:
    """The mean of each `window` steps, without overlap. A shorter signal is one window."""
    x, window = _floating(x), within(x, window)
    return x if window == 1 else nn.avg_pool(x, (window,), (window,))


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
