"""The long short-term memory (Hochreiter and Schmidhuber 1997)."""

import jax
import jax.numpy as jnp
from jax import lax

from ecgjax.kernels import backend, convolution
from ecgjax.kernels.native import algorithms, kernels, library

State = tuple[jax.Array, jax.Array]
_TPU_UNROLL = 16


def _recur(projected: jax.Array, recurrent: jax.Array, reverse: bool = False) -> jax.Array:
    """`projected` is [time, batch, 4 * units]."""

    def step(state: State, projected: jax.Array) -> tuple[State, None]:
        hidden, cell = state
        write, forget, value, read = jnp.split(projected + hidden @ recurrent, 4, axis=-1)
        cell = jax.nn.sigmoid(forget) * cell + jax.nn.sigmoid(write) * jnp.tanh(value)
        return (jax.nn.sigmoid(read) * jnp.tanh(cell), cell), None

    zeros = jnp.zeros_like(projected[0, :, : len(recurrent)])
    # In a loop, a TPU spends more on storing each step's gates for the gradient than on the step.
    unroll = _TPU_UNROLL if backend.traced_for() == "tpu" else 1
    (hidden, _), _ = lax.scan(step, (zeros, zeros), projected, reverse=reverse, unroll=unroll)
    return hidden


def lstm(
    x: jax.Array, kernel: jax.Array, recurrent: jax.Array, bias: jax.Array, *, reverse: bool
) -> jax.Array:
    """The last hidden state over `x` [batch, time, in]. Gates run input, forget, cell, output."""
    # One product for every step's input leaves only the recurrence in the loop.
    if not library.takes(x, recurrent) or len(recurrent) % algorithms.PANEL:
        return _recur(x.swapaxes(0, 1) @ kernel + bias, recurrent, reverse)
    projected = convolution.convolve(x[:, ::-1] if reverse else x, kernel[None], bias)
    return kernels.lstm(lambda p, r: _recur(p.swapaxes(0, 1), r), projected, recurrent)
