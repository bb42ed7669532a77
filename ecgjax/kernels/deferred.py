"""Scaling, activation and concatenation, left for a convolution to do as it reads its input."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from ecgjax.kernels import normalization


class Deferred(NamedTuple):
    """`activation(x * factors[0] + factors[1])`, where `x` is `pieces` joined along channels."""

    pieces: tuple[jax.Array, ...]
    factors: jax.Array
    activation: str | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.pieces[0].shape[:-1], self.factors.shape[1])

    @property
    def dtype(self) -> jnp.dtype:
        return self.pieces[0].dtype


def evaluated(x: jax.Array | Deferred) -> jax.Array:
    if not isinstance(x, Deferred):
        return x
    return normalization.affine(jnp.concatenate(x.pieces, -1), x.factors, activation=x.activation)


def affine(x: jax.Array | Deferred, factors: jax.Array, activation: str | None) -> Deferred:
    """Two scalings with no activation between them are one."""
    if not isinstance(x, Deferred) or x.activation:
        return Deferred((evaluated(x),), factors, activation)
    (scale, shift), (next_scale, next_shift) = x.factors, factors
    both = jnp.stack([scale * next_scale, shift * next_scale + next_shift])
    return Deferred(x.pieces, both, activation)


def concatenate(x: Deferred, y: Deferred) -> Deferred:
    """Along channels, without copying. Both must have the same activation."""
    return Deferred(x.pieces + y.pieces, jnp.hstack([x.factors, y.factors]), x.activation)
