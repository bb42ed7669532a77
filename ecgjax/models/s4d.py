"""A diagonal state-space model, S4D, that reads a strip in both directions.

A. Gu, A. Gupta, K. Goel and C. Ré, "On the Parameterization and Initialization of Diagonal State
Space Models", NeurIPS 2022. For ECGs: T. Mehari and N. Strodthoff, "Advancing the State-of-the-Art
for ECG Analysis through Structured State Space Models", Machine Learning for Health, 2022.

Ours has a strided convolution in front, and batch norm. What is left of a crop is then so short
that a product with a Toeplitz matrix is faster on a CPU than an FFT, and it exports to ONNX.
"""

from functools import partial

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike

from ecgjax.errors import EcgjaxError
from ecgjax.models import layers
from ecgjax.models.columns import with_columns
from ecgjax.models.conventions import HE, all_devices, centred

_MOST_STEPS = 512  # The matrices grow with the square of this.


class StateSpace(nn.Module):
    """For each channel u: x' = Ax + u and y = 2 Re(Cx) + Du, with u held over each step.

    A is complex and diagonal. A second C reads the same system run backwards over the later steps.
    """

    modes: int

    @nn.compact
    def __call__(self, u: jax.Array) -> jax.Array:
        _, steps, width = u.shape
        shape, normal = (width, self.modes, 1), nn.initializers.normal(0.5**0.5)

        def log_uniform(key: jax.Array) -> jax.Array:
            return jax.random.uniform(key, (width,), minval=np.log(3e-3), maxval=np.log(0.3))

        def per_mode(name: str, start: np.ndarray) -> jax.Array:
            # Stored flat, since weight decay spares vectors, and must not move the poles.
            return self.param(name, lambda _: jnp.tile(start, width)).reshape(shape)

        step = jnp.exp(self.param("log_step", log_uniform))[:, None, None]
        real = -jnp.exp(per_mode("log_decay", np.full(self.modes, np.log(0.5), np.float32)))
        imaginary = per_mode("frequency", np.pi * np.arange(self.modes, dtype=np.float32))
        c_real = self.param("c_real", normal, (2, width, self.modes))[..., None]
        c_imaginary = self.param("c_imaginary", normal, (2, width, self.modes))[..., None]
        d = self.param("d", nn.initializers.ones, (width,))

        # The response to a unit step is 2 Re(C exp(At) / A) and a constant. Its differences are the
        # kernel. ONNX has no complex numbers.
        time = step * np.arange(steps + 1, dtype=np.float32)
        cosine = (c_real * real + c_imaginary * imaginary) * jnp.cos(imaginary * time)
        sine = (c_imaginary * real - c_real * imaginary) * jnp.sin(imaginary * time)
        response = (2 * jnp.exp(real * time) / (real**2 + imaginary**2) * (cosine - sine)).sum(2)
        forwards, backwards = jnp.diff(response)

        # Rows one shorter than the kernel each start a step later in it.
        kernel = jnp.concatenate([forwards, jnp.flip(backwards, 1)], 1).astype(u.dtype)
        repeated = jnp.tile(kernel, (1, steps))[:, : steps * (2 * steps - 1)]
        toeplitz = repeated.reshape(width, steps, 2 * steps - 1)[..., :steps]
        return jnp.einsum("bsc,cst->btc", u, toeplitz) + d.astype(u.dtype) * u


class S4D(nn.Module):
    """A strided stem, then `depth` residual blocks of a state space and a gated linear unit."""

    num_classes: int
    width: int = 128
    depth: int = 4
    modes: int = 8
    stem_kernel: int = 9
    stem_stride: int = 4
    dropout: float = 0.1
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(self, inputs: layers.Inputs, train: bool = False) -> jax.Array:
        dtype = self.dtype
        conv = partial(nn.Conv, self.width, dtype=dtype)
        norm = partial(nn.BatchNorm, not train, momentum=0.9, axis_name=all_devices(), dtype=dtype)

        x = layers.named(inputs)["signal"]
        x = conv(self.stem_kernel, self.stem_stride, centred(self.stem_kernel), kernel_init=HE)(x)
        if x.shape[1] > _MOST_STEPS:
            raise EcgjaxError(
                f"s4d takes up to {_MOST_STEPS} steps after its stem, not {x.shape[1]:,}. Set "
                "crop.length, or raise model.stem_stride."
            )
        x = norm()(x)
        x = with_columns(x, inputs)
        x = nn.relu(x)
        for _ in range(self.depth):
            y = norm()(x)
            y = StateSpace(self.modes)(y)
            y = nn.gelu(y)
            y = layers.Dropout(self.dropout)(y, train)
            x = x + conv(1)(y) * nn.sigmoid(conv(1)(y))
        x = norm()(x)
        x = layers.feature_map(self, x)
        x = x.mean(1)
        return layers.head(x, self.num_classes)
