"""Convolution by the discrete Fourier transform, for long kernels on short signals.

At these lengths the transform is fastest as a real matrix product, not as an FFT.
"""

import jax
import jax.numpy as jnp
import numpy as np

from ecgjax.kernels.direct import Padding


def _basis(period: int, times: np.ndarray) -> np.ndarray:
    """[frequency, (cosine, sine), time], up to the Nyquist frequency."""
    angles = 2 * np.pi / period * np.outer(np.arange(period // 2 + 1), times)
    return np.stack([np.cos(angles), np.sin(angles)], 1).astype(np.float32)


def _transform(matrix: np.ndarray, x: jax.Array) -> jax.Array:
    return jnp.tensordot(matrix, x, 1)


def convolve(x: jax.Array, kernel: jax.Array, padding: Padding) -> jax.Array:
    """Convolution at stride 1 in float32."""
    (batch, steps, inputs), (size, _, outputs) = x.shape, kernel.shape
    length = steps + sum(padding) - size + 1
    # Both ends wrap round into the same zeros. An odd period has no Nyquist term to treat apart.
    period = (steps + max(padding)) | 1
    signal = _transform(_basis(period, np.arange(steps)), x.transpose(1, 2, 0))
    weights = _transform(_basis(period, np.arange(size) - padding[0]), kernel.swapaxes(1, 2))
    cos, sin = weights[:, 0], weights[:, 1]
    # Multiplication by the conjugate, written as a real matrix.
    product = jnp.block([[cos, sin], [-sin, cos]]) @ signal.reshape(-1, 2 * inputs, batch)
    inverse = _basis(period, np.arange(length)) * (2 / period)
    inverse[0] /= 2
    y = _transform(inverse.reshape(-1, length).T, product.reshape(-1, outputs, batch))
    return y.transpose(2, 0, 1)
