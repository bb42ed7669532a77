"""The layers that every model is made of. Activations are [batch, time, channels]."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import lax

from ecgjax.errors import lookup

DEVICE_AXIS = "devices"
Inputs = Mapping[str, jax.Array]
ACTIVATIONS = {"relu": nn.relu, "elu": nn.elu}


@contextlib.contextmanager
def target(platform: str) -> Iterator[None]:
    yield


def activation(name: str) -> Callable[[jax.Array], jax.Array]:
    return lookup("activation", name, ACTIVATIONS)


class Conv(nn.Module):
    features: int
    kernel_size: int
    stride: int = 1
    dilation: int = 1
    padding: str = "SAME"
    use_bias: bool = True

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        shape = (self.kernel_size, x.shape[-1], self.features)
        kernel = self.param("kernel", nn.initializers.he_normal(), shape, jnp.float32)
        y = lax.conv_general_dilated(
            x,
            kernel.astype(x.dtype),
            (self.stride,),
            self.padding,
            rhs_dilation=(self.dilation,),
            dimension_numbers=("NWC", "WIO", "NWC"),
        )
        if self.use_bias:
            y += self.param("bias", nn.initializers.zeros, shape[-1:], jnp.float32).astype(x.dtype)
        return y


class BatchNorm(nn.Module):
    momentum: float = 0.9
    epsilon: float = 1e-5

    @nn.compact
    def __call__(self, x: jax.Array, train: bool) -> jax.Array:
        shape = x.shape[-1:]
        scale = self.param("scale", nn.initializers.ones, shape, jnp.float32)
        bias = self.param("bias", nn.initializers.zeros, shape, jnp.float32)
        running_mean = self.variable("batch_stats", "mean", jnp.zeros, shape, jnp.float32)
        running_var = self.variable("batch_stats", "var", jnp.ones, shape, jnp.float32)
        mean, var = running_mean.value, running_var.value
        wide = x.astype(jnp.float32)
        if train and not self.is_initializing():
            moments = jnp.stack([wide.mean((0, 1)), (wide * wide).mean((0, 1))])
            with contextlib.suppress(NameError):
                moments = lax.pmean(moments, DEVICE_AXIS)
            mean, var = moments[0], jnp.maximum(moments[1] - moments[0] ** 2, 0)
            running_mean.value += (1 - self.momentum) * (mean - running_mean.value)
            running_var.value += (1 - self.momentum) * (var - running_var.value)
        return ((wide - mean) * (scale * lax.rsqrt(var + self.epsilon)) + bias).astype(x.dtype)


class Dropout(nn.Module):
    rate: float

    @nn.compact
    def __call__(self, x: jax.Array, train: bool) -> jax.Array:
        return nn.Dropout(self.rate)(x, deterministic=not train)


class BiLSTM(nn.Module):
    features: int

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        n = self.features
        kernel = self.param(
            "kernel", nn.initializers.glorot_uniform(batch_axis=0), (2, x.shape[-1], 4 * n)
        )
        recurrent = self.param(
            "recurrent", nn.initializers.glorot_uniform(batch_axis=0), (2, n, 4 * n)
        )
        bias = self.param("bias", nn.initializers.zeros, (2, 4 * n))
        kernel, recurrent, bias = (a.astype(x.dtype) for a in (kernel, recurrent, bias))
        out = []
        for d in range(2):

            def step(carry: Any, z: jax.Array, d: int = d) -> Any:
                h, c = carry
                i, f, g, o = jnp.split(z + h @ recurrent[d], 4, -1)
                c = nn.sigmoid(f) * c + nn.sigmoid(i) * jnp.tanh(g)
                return (nn.sigmoid(o) * jnp.tanh(c), c), None

            z = jnp.swapaxes(x, 0, 1) @ kernel[d] + bias[d]
            zero = jnp.zeros_like(z[0, :, :n])
            out.append(lax.scan(step, (zero, zero), z, reverse=bool(d))[0][0])
        return jnp.concatenate(out, -1)


def max_pool(x: jax.Array, window: int, stride: int) -> jax.Array:
    return nn.max_pool(x, (window,), (stride,))


def avg_pool(x: jax.Array, window: int) -> jax.Array:
    return nn.avg_pool(x, (window,), (window,))


def global_avg_pool(x: jax.Array) -> jax.Array:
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
