"""Classification losses: pure, unreduced, from logits, and computed in float32."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

__all__ = ["balanced_class_weights", "cross_entropy", "focal", "masked_mean"]


def _true_class_log_probability(logits: ArrayLike, labels: ArrayLike) -> jax.Array:
    log_probabilities = jax.nn.log_softmax(jnp.asarray(logits, jnp.float32))
    is_true = jnp.asarray(labels)[..., None] == jnp.arange(log_probabilities.shape[-1])
    return jnp.where(is_true, log_probabilities, 0.0).sum(-1)


def _weight_of(labels: ArrayLike, weights: ArrayLike) -> jax.Array:
    weights = jnp.asarray(weights, jnp.float32)
    return weights if weights.ndim == 0 else weights[jnp.asarray(labels)]


def cross_entropy(
    logits: ArrayLike, labels: ArrayLike, *, class_weights: ArrayLike = 1.0
) -> jax.Array:
    """-w[y] log p[y], for logits [..., classes] and integer labels [...]."""
    return -_weight_of(labels, class_weights) * _true_class_log_probability(logits, labels)


def focal(
    logits: ArrayLike, labels: ArrayLike, *, gamma: float = 2.0, alpha: ArrayLike = 1.0
) -> jax.Array:
    """-alpha[y] (1 - p[y])^gamma log p[y] (Lin et al. 2017, arXiv:1708.02002).

    `alpha` is one value a class, or a scalar, which only scales the loss.
    """
    log_p = _true_class_log_probability(logits, labels)
    miss = -jnp.expm1(log_p)
    # For gamma < 1 the power has an infinite slope at 0. The loss and its slope are 0 there
    # whatever the factor, so any finite stand-in is exact.
    focus = jnp.where(miss > 0, miss, 1e-12) ** gamma
    return -_weight_of(labels, alpha) * focus * log_p


def masked_mean(losses: ArrayLike, mask: ArrayLike, *, count: ArrayLike | None = None) -> jax.Array:
    """The mean of `losses` where `mask` holds, and 0 if it holds nowhere.

    Pass `count`, the size of the whole batch, when `losses` is one device's share of it.
    """
    count = jnp.sum(mask) if count is None else count
    return jnp.where(mask, losses, 0.0).sum() / jnp.maximum(count, 1)


def balanced_class_weights(counts: ArrayLike, *, power: float = 1.0) -> jax.Array:
    """Weights in proportion to count^-power, scaled so that the mean example has weight 1.

    Power 1 is scikit-learn's "balanced". A class with no examples gets weight 0.
    """
    counts = jnp.asarray(counts, jnp.float32)
    weights = jnp.where(counts > 0, jnp.maximum(counts, 1) ** -power, 0.0)
    return weights * counts.sum() / jnp.maximum((weights * counts).sum(), 1e-30)


LOSSES: dict[str, Callable[..., jax.Array]] = {"cross_entropy": cross_entropy, "focal": focal}
