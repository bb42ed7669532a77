"""Adam's scaling as an optax transformation that XLA can run in place."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import optax


def scale_by_adam(
    b1: float = 0.9, b2: float = 0.999, eps: float = 1e-8
) -> optax.GradientTransformation:
    """The updates of `optax.scale_by_adam`, from moments that are stored bias-corrected.

    Each moment then ends in a division, which XLA will not compute twice. With optax's form it
    works the moments out again for the weights' update, and must first copy the old ones.
    """

    def init(params: Any) -> optax.ScaleByAdamState:
        zeros = optax.tree.zeros_like(params)
        return optax.ScaleByAdamState(jnp.zeros((), jnp.int32), zeros, zeros)

    def update(
        gradients: Any, state: Any, params: Any = None
    ) -> tuple[Any, optax.ScaleByAdamState]:
        count = state.count + 1
        # How many gradients each running mean is worth so far.
        n1, n2 = (-jnp.expm1(count * math.log(b)) / (1 - b) for b in (b1, b2))
        mu = jax.tree.map(lambda m, g: (m * (n1 - 1) + g) / n1, state.mu, gradients)
        nu = jax.tree.map(lambda v, g: (v * (n2 - 1) + g * g) / n2, state.nu, gradients)
        updates = jax.tree.map(lambda m, v: m / (jnp.sqrt(v) + eps), mu, nu)
        return updates, optax.ScaleByAdamState(count, mu, nu)

    return optax.GradientTransformation(init, update)
