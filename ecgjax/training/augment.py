"""Random changes to a training batch, made on the device inside the step."""

import inspect
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from ecgjax.config import checking
from ecgjax.config.fields import Augment, Part
from ecgjax.errors import blaming

# Users' own: f(key, signal, **options) gives the changed signal, and
# f(key, signal, labels, **options) the changed signal and labels.
AUGMENTATIONS: dict[str, Callable[..., Any]] = {}
_OWN_KEYS = 7  # Users' parts take those that follow.
_LEAD_KEY, _COLUMN_KEY, _MIXUP_KEY, _GAIN_KEY = range(2**16, 2**16 + 4)

Inputs = dict[str, jax.Array]


def transform(part: Part) -> Callable[..., Any]:
    return checking.bind("augmentation", part, AUGMENTATIONS)


def _takes_labels(part: Part) -> bool:
    labels = checking.parameters_of(transform(part)).get("labels")
    return labels is not None and labels.default is inspect.Parameter.empty


def changes_labels(amounts: Augment) -> bool:
    return bool(amounts.mixup) or any(map(_takes_labels, amounts.transforms))


def augmented(
    key: jax.Array, inputs: Inputs, labels: jax.Array, amounts: Augment
) -> tuple[Inputs, jax.Array]:
    """A batch with every augmentation. `labels` must be soft if `changes_labels`."""
    inputs = inputs | {"signal": augment(key, inputs["signal"], amounts)}
    for number, part in enumerate(amounts.transforms, _OWN_KEYS):
        own_key = jax.random.fold_in(key, number)
        inputs["signal"], labels = _transformed(own_key, inputs["signal"], labels, part)
    if amounts.mixup:
        mixup_key = jax.random.fold_in(key, _MIXUP_KEY)
        inputs, labels = _mixed(mixup_key, (inputs, labels), len(labels), amounts.mixup)
    signal = inputs["signal"]
    shape = (len(signal), *[1] * (signal.ndim - 2), signal.shape[-1])
    if amounts.lead_gain:
        # Each example has its own spread, so that many keep their leads' true proportions.
        draws = jax.random.uniform(jax.random.fold_in(key, _GAIN_KEY), (2, *shape), minval=-1)
        spread = amounts.lead_gain * draws[1, ..., :1] ** 3
        inputs["signal"] = signal = signal * jnp.exp(spread * draws[0])
    if amounts.lead_dropout:
        lost = jax.random.bernoulli(jax.random.fold_in(key, _LEAD_KEY), amounts.lead_dropout, shape)
        inputs["signal"] = jnp.where(lost & ~lost.all(-1, keepdims=True), 0, signal)
    if amounts.column_dropout and "columns" in inputs:
        column_key, columns = jax.random.fold_in(key, _COLUMN_KEY), inputs["columns"]
        shape = (len(columns), *[1] * (columns.ndim - 1))
        lost = jax.random.bernoulli(column_key, amounts.column_dropout, shape)
        inputs["columns"] = jnp.where(lost, jnp.nan, columns)
    return inputs, labels


def _transformed(
    key: jax.Array, signal: jax.Array, labels: jax.Array, part: Part
) -> tuple[jax.Array, jax.Array]:
    with blaming(f"The augmentation '{part.get('name')}' failed"):
        if _takes_labels(part):
            changed, new = transform(part)(key, signal, labels=labels)
        else:
            changed, new = transform(part)(key, signal), labels
        if changed.shape[:-2] != signal.shape[:-2]:
            raise ValueError(f"it made {changed.shape} of a batch shaped {signal.shape}")
        if new.shape != labels.shape:
            raise ValueError(f"it made {new.shape} of labels shaped {labels.shape}")
        return changed.astype(signal.dtype), new.astype(labels.dtype)


def _mixed(key: jax.Array, batch: Any, size: int, alpha: float) -> Any:
    """Mixup (Zhang et al. 2018, arXiv:1710.09412), of each example with the one before it."""
    share = jax.random.beta(key, alpha, alpha, (size,))
    share = jnp.minimum(
        share, 1 - share
    )  # So that an example, and any padding, stays mostly itself.

    def blend(x: jax.Array) -> jax.Array:
        return x + share.reshape(size, *[1] * (x.ndim - 1)) * (jnp.roll(x, 1, 0) - x)

    return jax.tree.map(blend, batch)


def augment(key: jax.Array, signal: jax.Array, amounts: Augment) -> jax.Array:
    """Changes [batch, ..., time, channels]. The beats of one sequence change together."""
    keys = iter(jax.random.split(key, _OWN_KEYS))
    per_example = (len(signal),) + (1,) * (signal.ndim - 1)
    length = signal.shape[-2]

    def symmetric(limit: float) -> jax.Array:
        return jax.random.uniform(next(keys), per_example, minval=-limit, maxval=limit)

    time = jnp.arange(length)[:, None] - length / 2
    if amounts.stretch or amounts.shift:
        source = time * jnp.exp(symmetric(amounts.stretch)) + symmetric(amounts.shift)
        signal = _interpolate(signal, source + length / 2)
    if amounts.gain:
        signal *= jnp.exp(symmetric(amounts.gain))
    if amounts.flip:
        signal *= jnp.where(jax.random.bernoulli(next(keys), amounts.flip, per_example), -1, 1)
    if amounts.wander:
        phase = symmetric(jnp.pi) + 2 * jnp.pi * time / length
        signal += symmetric(amounts.wander) * jnp.sin(phase)
    if amounts.noise:
        signal += amounts.noise * jax.random.normal(next(keys), signal.shape)
    return signal


def _interpolate(signal: jax.Array, source: jax.Array) -> jax.Array:
    last = signal.shape[-2] - 1
    source = jnp.clip(source, 0, last)
    left = jnp.minimum(source.astype(jnp.int32), last - 1)
    before, after = (jnp.take_along_axis(signal, left + i, -2, mode="clip") for i in (0, 1))
    return before + (source - left) * (after - before)
