"""The long short-term memory (Hochreiter and Schmidhuber 1997)."""

import jax
import jax.numpy as jnp
from jax import lax

State = tuple[jax.Array, jax.Array]


def lstm(
    x: jax.Array, kernel: jax.Array, recurrent: jax.Array, bias: jax.Array, *, reverse: bool
) -> jax.Array:
    """The last hidden state over `x` [batch, time, in]. Gates run input, forget, cell, output."""

    def step(state: State, projected: jax.Array) -> tuple[State, None]:
        hidden, cell = state
        write, forget, value, read = jnp.split(projected + hidden @ recurrent, 4, axis=-1)
        cell = jax.nn.sigmoid(forget) * cell + jax.nn.sigmoid(write) * jnp.tanh(value)
        return (jax.nn.sigmoid(read) * jnp.tanh(cell), cell), None

    # One product for every step's input leaves only the recurrence in the loop.
    projected = x.swapaxes(0, 1) @ kernel + bias
    zeros = jnp.zeros_like(projected[0, :, : len(recurrent)])
    (hidden, _), _ = lax.scan(step, (zeros, zeros), projected, reverse=reverse)
    return hidden
