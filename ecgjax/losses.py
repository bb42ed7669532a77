"""Losses: pure, unreduced, from logits, and computed in float32."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

__all__ = [
    "balanced_class_weights",
    "contrastive",
    "cross_entropy",
    "focal",
    "huber",
    "masked_mean",
    "sigmoid_cross_entropy",
    "sigmoid_focal",
    "squared",
]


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
    """-w[y] log p[y], where p is the softmax of the logits and y the true class.

    Args:
        logits: [..., classes].
        labels: Integers, [...].
        class_weights: w, as one value a class or a scalar.

    Returns:
        A loss for each example, [...].

    Example:
        >>> import ecgjax
        >>> round(float(ecgjax.losses.cross_entropy([0.0, 0.0], 1)), 3)  # log 2
        0.693
    """
    return -_weight_of(labels, class_weights) * _true_class_log_probability(logits, labels)


def focal(
    logits: ArrayLike, labels: ArrayLike, *, gamma: float = 2.0, alpha: ArrayLike = 1.0
) -> jax.Array:
    """-alpha[y] (1 - p[y])^gamma log p[y] (Lin et al. 2017, arXiv:1708.02002).

    Args:
        logits: [..., classes].
        labels: Integers, [...].
        gamma: How strongly easy examples are discounted. 0 gives the cross-entropy.
        alpha: One value a class, or a scalar, which only scales the loss.

    Returns:
        A loss for each example, [...].

    Example:
        >>> import ecgjax
        >>> round(float(ecgjax.losses.focal([0.0, 0.0], 1, gamma=2)), 3)  # log 2 / 4
        0.173
    """
    log_p = _true_class_log_probability(logits, labels)
    miss = -jnp.expm1(log_p)
    # For gamma < 1 the power has an infinite slope at 0. The loss and its slope are 0 there
    # whatever the factor, so any finite stand-in is exact.
    focus = jnp.where(miss > 0, miss, 1e-12) ** gamma
    return -_weight_of(labels, alpha) * focus * log_p


def _log_probability_of_truth(logits: ArrayLike, labels: ArrayLike) -> jax.Array:
    logits = jnp.asarray(logits, jnp.float32)
    return jax.nn.log_sigmoid(jnp.where(jnp.asarray(labels) > 0, logits, -logits))


def sigmoid_cross_entropy(
    logits: ArrayLike, labels: ArrayLike, *, class_weights: ArrayLike = 1.0
) -> jax.Array:
    """-w log p where a label is present and -log(1 - p) where not, with p the logit's sigmoid.

    Args:
        logits: [..., classes].
        labels: 0 or 1, [..., classes].
        class_weights: w, the weight of the positives, as one value a class or a scalar.

    Returns:
        A loss for each example and class, [..., classes].

    Example:
        >>> import ecgjax
        >>> each = ecgjax.losses.sigmoid_cross_entropy([0.0, 0.0], [1, 0], class_weights=2)
        >>> [round(float(loss), 3) for loss in each]
        [1.386, 0.693]
    """
    weights = jnp.where(jnp.asarray(labels) > 0, jnp.asarray(class_weights, jnp.float32), 1)
    return -weights * _log_probability_of_truth(logits, labels)


def sigmoid_focal(
    logits: ArrayLike, labels: ArrayLike, *, gamma: float = 2.0, alpha: ArrayLike | None = None
) -> jax.Array:
    """-a (1 - q)^gamma log q, where q is the probability given to the truth about one label.

    Args:
        logits: [..., classes].
        labels: 0 or 1, [..., classes].
        gamma: How strongly easy labels are discounted.
        alpha: a is alpha where a label is present and 1 - alpha where not, as in Lin et al. One
            value a class, or a scalar. By default a is 1.

    Returns:
        A loss for each example and class, [..., classes].

    Example:
        >>> import ecgjax
        >>> each = ecgjax.losses.sigmoid_focal([0.0, 0.0], [1, 0], gamma=1, alpha=0.25)
        >>> [round(float(loss), 3) for loss in each]
        [0.087, 0.26]
    """
    log_miss = _log_probability_of_truth(-jnp.asarray(logits, jnp.float32), labels)
    each = -jnp.exp(gamma * log_miss) * _log_probability_of_truth(logits, labels)
    if alpha is None:
        return each
    alpha = jnp.asarray(alpha, jnp.float32)
    return jnp.where(jnp.asarray(labels) > 0, alpha, 1 - alpha) * each


def squared(predicted: ArrayLike, labels: ArrayLike) -> jax.Array:
    """(predicted - label)^2, for a number as the target.

    Args:
        predicted: Numbers, [...].
        labels: The true ones, [...].

    Returns:
        A loss for each example, [...].

    Example:
        >>> import ecgjax
        >>> float(ecgjax.losses.squared(1.0, 4.0))
        9.0
    """
    return jnp.square(jnp.asarray(predicted, jnp.float32) - jnp.asarray(labels))


def huber(predicted: ArrayLike, labels: ArrayLike, *, delta: float = 1.0) -> jax.Array:
    """e^2 / 2 for an error e up to delta, and delta (|e| - delta / 2) beyond it.

    Args:
        predicted: Numbers, [...].
        labels: The true ones, [...].
        delta: The error from which the loss grows only linearly.

    Returns:
        A loss for each example, [...].

    Example:
        >>> import ecgjax
        >>> ecgjax.losses.huber([1.0, 1.0], [1.5, 4.0]).tolist()
        [0.125, 2.5]
    """
    error = jnp.abs(jnp.asarray(predicted, jnp.float32) - jnp.asarray(labels))
    return jnp.where(error <= delta, error**2 / 2, delta * (error - delta / 2))


def contrastive(first: ArrayLike, second: ArrayLike, *, temperature: float = 0.1) -> jax.Array:
    """The cross-entropy of picking each view's partner from the batch, by cosine similarity.

    This is InfoNCE (van den Oord et al. 2018, arXiv:1807.03748), as a mean of both directions.

    Args:
        first: The features of one view of each example, [..., examples, features].
        second: Those of another view.
        temperature: What the similarities are divided by.

    Returns:
        A loss for each example, [..., examples].

    Example:
        >>> import ecgjax
        >>> views = [[3.0, 0.0], [0.0, 1.0]]
        >>> round(float(ecgjax.losses.contrastive(views, views, temperature=1)[0]), 3)
        0.313
    """
    a, b = (jnp.asarray(x, jnp.float32) for x in (first, second))
    a, b = (x * jax.lax.rsqrt(jnp.square(x).sum(-1, keepdims=True) + 1e-12) for x in (a, b))
    similarity = a @ b.swapaxes(-1, -2) / temperature
    own = jnp.arange(similarity.shape[-1])
    return (cross_entropy(similarity, own) + cross_entropy(similarity.swapaxes(-1, -2), own)) / 2


def masked_mean(losses: ArrayLike, mask: ArrayLike, *, count: ArrayLike | None = None) -> jax.Array:
    """The mean of `losses` where `mask` holds, and 0 if it holds nowhere.

    Args:
        losses: A value for each example.
        mask: False for padding.
        count: The size of the whole batch, when `losses` is one device's share of it.

    Returns:
        A scalar.

    Example:
        >>> import numpy as np
        >>> import ecgjax
        >>> float(ecgjax.losses.masked_mean(np.array([1, 9, 3]), np.array([True, False, True])))
        2.0
    """
    count = jnp.sum(mask) if count is None else count
    return jnp.where(mask, losses, 0.0).sum() / jnp.maximum(count, 1)


def balanced_class_weights(counts: ArrayLike, *, power: float = 1.0) -> jax.Array:
    """Weights in proportion to count^-power, scaled so that the mean example has weight 1.

    Args:
        counts: The number of training examples in each class.
        power: 1 is scikit-learn's "balanced", and 0 weights all alike.

    Returns:
        A weight for each class; 0 for one with no examples.

    Example:
        >>> import ecgjax
        >>> [round(float(w), 2) for w in ecgjax.losses.balanced_class_weights([75, 25, 0])]
        [0.67, 2.0, 0.0]
    """
    counts = jnp.asarray(counts, jnp.float32)
    weights = jnp.where(counts > 0, jnp.maximum(counts, 1) ** -power, 0.0)
    return weights * counts.sum() / jnp.maximum((weights * counts).sum(), 1e-30)


SIGMOID_LOSSES = (sigmoid_cross_entropy, sigmoid_focal)
LOSSES_WITHOUT_CLASSES = (squared, huber, contrastive)
LOSSES: dict[str, Callable[..., jax.Array]] = {
    "cross_entropy": cross_entropy,
    "focal": focal,
    "sigmoid_cross_entropy": sigmoid_cross_entropy,
    "sigmoid_focal": sigmoid_focal,
    "squared": squared,
    "huber": huber,
    "contrastive": contrastive,
}
