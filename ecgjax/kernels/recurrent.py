"""The long short-term memory (Hochreiter and Schmidhuber 1997), in both directions."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax

from ecgjax.kernels import backend
from ecgjax.kernels.direct import Geometry
from ecgjax.kernels.elementwise import Elementwise
from ecgjax.kernels.native import algorithms, kernels, library

Array = jax.Array
State = tuple[Array, Array]
_TPU_UNROLL = 16


def _recur(projected: Array, recurrent: Array, reverse: bool = False, unroll: int = 1) -> Array:
    """`projected` is [time, batch, 4 * units]. Gates run input, forget, cell, output."""

    def step(state: State, projected: Array) -> tuple[State, None]:
        hidden, cell = state
        write, forget, value, read = jnp.split(projected + hidden @ recurrent, 4, axis=-1)
        cell = jax.nn.sigmoid(forget) * cell + jax.nn.sigmoid(write) * jnp.tanh(value)
        return (jax.nn.sigmoid(read) * jnp.tanh(cell), cell), None

    zeros = jnp.zeros_like(projected[0, :, : len(recurrent)])
    (hidden, _), _ = lax.scan(step, (zeros, zeros), projected, reverse=reverse, unroll=unroll)
    return hidden


def _by_xla(
    x: Array, reverse: bool, kernel: Array, recurrent: Array, bias: Array, unroll: int = 1
) -> Array:
    # One product for every step's input leaves only the recurrence in the loop.
    return _recur(x.swapaxes(0, 1) @ kernel + bias, recurrent, reverse, unroll)


def _by_kernels(x: Array, reverse: bool, kernel: Array, recurrent: Array, bias: Array) -> Array:
    steps, on_output = x[:, ::-1] if reverse else x, Elementwise(shift=bias)
    projected, *_ = kernels.convolve((steps,), Elementwise(), kernel[None], on_output, Geometry())
    return kernels.lstm(lambda p, r: _recur(p.swapaxes(0, 1), r), projected, recurrent)


def _both_ways(lstm: Callable[..., Array], x: Array, *weights: Array) -> Array:
    return jnp.hstack([lstm(x, bool(way), *(w[way] for w in weights)) for way in range(2)])


@jax.jit
def bidirectional_lstm(x: Array, kernel: Array, recurrent: Array, bias: Array) -> Array:
    """Each direction's last hidden state. It is one equation, which the pass knows by its name."""
    return _both_ways(_by_xla, x, kernel, recurrent, bias)


def fastest(x: Array, kernel: Array, recurrent: Array, bias: Array) -> Array:
    """`bidirectional_lstm`, in the form that suits the platform."""
    if library.takes(x, recurrent) and recurrent.shape[1] % algorithms.PANEL == 0:
        return _both_ways(_by_kernels, x, kernel, recurrent, bias)
    # In a loop, a TPU spends more on storing each step's gates for the gradient than on the step.
    unroll = _TPU_UNROLL if backend.traced_for() == "tpu" else 1
    return _both_ways(functools.partial(_by_xla, unroll=unroll), x, kernel, recurrent, bias)
