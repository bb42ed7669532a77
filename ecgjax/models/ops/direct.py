"""Direct convolution, with gradients arranged as the CPU runs them best."""

import functools
import math

import jax
import jax.numpy as jnp
from jax import lax

from ecgjax.models.ops import backend, framing

Padding = tuple[int, int]
_MATRIX_WIDTH = 64  # Matrix products narrower than this are bound by copying, not arithmetic.
_SMALL_PRODUCT = 2**15


def plain(
    x: jax.Array, kernel: jax.Array, padding: Padding, stride: int = 1, dilation: int = 1
) -> jax.Array:
    """XLA's own convolution."""
    return lax.conv_general_dilated(
        x, kernel, (stride,), [padding], None, (dilation,), ("NWC", "WIO", "NWC")
    )


def _rows(x: jax.Array) -> jax.Array:
    return x.reshape(-1, x.shape[-1])


def _contract_rows(a: jax.Array, b: jax.Array) -> jax.Array:
    """The sum over batch and time of the outer products of `a` and (as many rows of) `b`."""
    rows = a.size // a.shape[-1]
    # XLA shares a product among threads by its output, so a small one is cut along its rows too.
    is_small = a.shape[-1] * (b.size // rows) <= _SMALL_PRODUCT
    parts = math.gcd(rows, 8) if is_small else 1

    def contract(a: jax.Array, b: jax.Array) -> jax.Array:
        a, b = (x.reshape(parts, rows // parts, -1) for x in (a, b))
        return jnp.einsum("pri,pro->pio", a, b) if parts > 1 else (a[0].T @ b[0])[None]

    return backend.unfused(contract, a, b).sum(0)


def _correlate(a: jax.Array, b: jax.Array, size: int, before: int) -> jax.Array:
    """result[k, i, j] = the sum over batch and time t of a[t + k - before, i] * b[t, j].

    Several steps of `b` share a row and a frame of `a`, which widens the product and copies `a`
    far fewer than `size` times. The answer lies along the diagonals of that product.
    """
    steps = max(1, min(size - 1, 4, 2 * _MATRIX_WIDTH // (a.shape[-1] + b.shape[-1])))
    count, span = -(-b.shape[1] // steps), size + steps - 1
    frames = framing.frames(framing.fit(a, before, count * steps + size - 1), span, steps, count)
    grouped = framing.fit(b, 0, count * steps)
    product = _contract_rows(frames, grouped).reshape(span, a.shape[-1], steps, b.shape[-1])
    return functools.reduce(jnp.add, [product[s : s + size, :, s] for s in range(steps)])


@functools.partial(jax.custom_vjp, nondiff_argnums=(2,))
def unit_stride(x: jax.Array, kernel: jax.Array, padding: Padding) -> jax.Array:
    """Convolution at stride 1, whose gradients need no transposed activations."""
    if len(kernel) == 1:
        return backend.unfused(lambda x, w: (_rows(x) @ w).reshape(*x.shape[:2], -1), x, kernel[0])
    return plain(x, kernel, padding)


def _unit_stride_backward(
    padding: Padding, saved: tuple[jax.Array, jax.Array], grad: jax.Array
) -> tuple[jax.Array, jax.Array]:
    x, kernel = saved
    size, inputs, outputs = kernel.shape
    before, after = size - 1 - padding[0], size - 1 - padding[1]
    x_grad = unit_stride(grad, kernel[::-1].swapaxes(1, 2), (before, after))
    if size == 1:
        return x_grad, _contract_rows(x, grad)[None]
    # Frame whichever side has fewer channels.
    if inputs <= outputs:
        return x_grad, _correlate(x, grad, size, padding[0])
    return x_grad, _correlate(grad, x, size, before)[::-1].swapaxes(1, 2)


unit_stride.defvjp(
    lambda x, kernel, padding: (unit_stride(x, kernel, padding), (x, kernel)),
    _unit_stride_backward,
)


def by_columns(
    x: jax.Array, kernel: jax.Array, padding: Padding, stride: int = 1, dilation: int = 1
) -> jax.Array:
    """Convolution as one matrix product."""
    columns = framing.columns(x, len(kernel), padding, stride, dilation)
    return unit_stride(columns, kernel.reshape(1, -1, kernel.shape[2]), (0, 0))


def strided(x: jax.Array, kernel: jax.Array, padding: Padding, stride: int) -> jax.Array:
    """A strided convolution at stride 1, so that its gradient multiplies no inserted zeros."""
    size, _, outputs = kernel.shape
    if size < 2 * stride:
        return by_columns(x, kernel, padding, stride)
    x = framing.pad(x, *padding)
    count = (x.shape[1] - size) // stride + 1
    # Fold `stride` steps into the channels, of both the signal and the kernel.
    groups = -(-size // stride)
    x = framing.fit(x, 0, (count + groups - 1) * stride).reshape(len(x), count + groups - 1, -1)
    kernel = framing.fit(kernel[None], 0, groups * stride).reshape(groups, -1, outputs)
    return (by_columns if groups == 2 else unit_stride)(x, kernel, (0, 0))
