"""Random changes to a training batch, made on the device inside the step."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from ecgjax.config import checking
from ecgjax.config.fields import Augment, Part
from ecgjax.errors import blaming

# Users' own: f(key, signal, **options) gives the changed signal.
AUGMENTATIONS: dict[str, Callable[..., jax.Array]] = {}
_OWN_KEYS = 7


def transform(part: Part) -> Callable[..., jax.Array]:
    return checking.bind("augmentation", part, AUGMENTATIONS)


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
    for number, part in enumerate(amounts.transforms, _OWN_KEYS):
        with blaming(f"The augmentation '{part.get('name')}' failed"):
            changed = transform(part)(jax.random.fold_in(key, number), signal)
            if changed.shape[:-2] != signal.shape[:-2]:
                raise ValueError(f"it made {changed.shape} of a batch shaped {signal.shape}")
            signal = changed.astype(signal.dtype)
    return signal


def _interpolate(signal: jax.Array, source: jax.Array) -> jax.Array:
    last = signal.shape[-2] - 1
    source = jnp.clip(source, 0, last)
    left = jnp.minimum(source.astype(jnp.int32), last - 1)
    before, after = (jnp.take_along_axis(signal, left + i, -2, mode="clip") for i in (0, 1))
    return before + (source - left) * (after - before)
