"""Copies of one architecture that learn side by side, each from its own weights and loss."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp


class Members(nn.Module):
    """Its logits are [members, ...]."""

    member: tuple[nn.Module, ...]

    def __call__(self, inputs: Any, **flags: bool) -> jax.Array:
        return jnp.stack([each(inputs, **flags) for each in self.member])
