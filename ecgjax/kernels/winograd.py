"""Winograd's minimal filtering (Lavin and Gray 2016), for wide layers with short kernels.

A tile of m outputs of a kernel of k taps takes m + k - 1 matrix products in place of m * k, and so
does each gradient.
"""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from ecgjax.kernels import framing
from ecgjax.kernels.direct import Padding

# Small points keep the transforms well conditioned. The point at infinity is always added.
_POINTS = (0.0, 1.0, -1.0, 2.0, -2.0, 0.5, -0.5)


def _evaluation(points: int, terms: int) -> np.ndarray:
    """The matrix that evaluates a polynomial of `terms` coefficients at `points` points."""
    return np.vstack([np.vander(_POINTS[: points - 1], terms, increasing=True), np.eye(terms)[-1]])


def _transforms(size: int, length: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The signal's, kernel's and output's transforms, each [points, terms], for the best tile."""
    # Transforming the kernel costs about as much as two more tiles.
    tile = min(
        range(size, len(_POINTS) + 3 - size), key=lambda m: (m + size - 1) * (2 - -length // m)
    )
    points = tile + size - 1
    signal = np.linalg.inv(_evaluation(points, points)).T.round(12)
    return signal, _evaluation(points, size), _evaluation(points, tile)


def _mix(matrix: np.ndarray, terms: Sequence[jax.Array] | jax.Array, axis: int) -> jax.Array:
    """`matrix @ terms` along a new `axis`, elementwise so that XLA fuses it with its neighbours."""
    shape = [-1 if i == axis else 1 for i in range(terms[0].ndim + 1)]
    products = [
        column.reshape(shape).astype(np.float32) * jnp.expand_dims(terms[i], axis)
        for i, column in enumerate(matrix.T)
        if column.any()
    ]
    return functools.reduce(jnp.add, products)


def _forward(x: jax.Array, kernel: jax.Array, padding: Padding) -> tuple[jax.Array, tuple]:
    size, batch = len(kernel), len(x)
    length = x.shape[1] + sum(padding) - size + 1
    to_signal, to_kernel, to_output = _transforms(size, length)
    points, tile = to_output.shape
    count = -(-length // tile)
    taps = framing.taps(framing.fit(x, padding[0], count * tile + size - 1), points, tile, count)
    signal = _mix(to_signal, taps, 0).reshape(points, batch * count, -1)
    weights = _mix(to_kernel, kernel, 0)
    y = _mix(to_output.T, signal @ weights, 1).reshape(batch, count * tile, -1)
    return y[:, :length], (signal, weights)


@functools.partial(jax.custom_vjp, nondiff_argnums=(2, 3))
def _convolve(x: jax.Array, kernel: jax.Array, padding: Padding, size: int) -> jax.Array:
    return _forward(x, kernel, padding)[0]


def _backward(
    padding: Padding, size: int, saved: tuple[jax.Array, jax.Array], grad: jax.Array
) -> tuple[jax.Array, jax.Array]:
    signal, weights = saved
    batch, length, _ = grad.shape
    to_signal, to_kernel, to_output = _transforms(size, length)
    points, tile = to_output.shape
    count = -(-length // tile)
    taps = framing.taps(framing.fit(grad, 0, count * tile), tile, tile, count)
    grad = _mix(to_output, taps, 0).reshape(points, batch * count, -1)
    kernel_grad = _mix(to_kernel.T, jnp.einsum("pri,pro->pio", signal, grad), 0)
    tiles = jnp.einsum("pro,pio->pri", grad, weights).reshape(points, batch, count, -1)
    # Tiles overlap: the last `size - 1` steps of one fall on the first of the next.
    blocks = np.pad(to_signal.T, ((0, 2 * tile - points), (0, 0))).reshape(2, tile, points)
    own, spilt = ([framing.fit(t, shift, count + 1) for t in tiles] for shift in (0, 1))
    x_grad = _mix(np.hstack(list(blocks)), own + spilt, 2).reshape(batch, (count + 1) * tile, -1)
    return x_grad[:, padding[0] : length + size - 1 - padding[1]], kernel_grad


_convolve.defvjp(lambda x, kernel, padding, size: _forward(x, kernel, padding), _backward)


def convolve(x: jax.Array, kernel: jax.Array, padding: Padding) -> jax.Array:
    """Convolution at stride 1 in float32, for kernels of two to four taps."""
    return _convolve(x, kernel, padding, len(kernel))
