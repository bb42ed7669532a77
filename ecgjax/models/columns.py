"""How the networks of strips take in `data.input_columns`, such as age and sex."""

import flax.linen as nn
import jax

from ecgjax.models import layers


def with_columns(x: jax.Array, inputs: layers.Inputs) -> jax.Array:
    """Shifts each channel of `x` by what any columns say. Its layers join the calling module."""
    if (columns := layers.named(inputs).get("columns")) is None:
        return x
    shift = nn.Dense(32, dtype=x.dtype, name="columns_0")(columns)
    shift = nn.relu(shift)
    zeros = nn.initializers.zeros
    shift = nn.Dense(x.shape[-1], kernel_init=zeros, dtype=x.dtype, name="columns_1")(shift)
    return x + shift[:, None]
