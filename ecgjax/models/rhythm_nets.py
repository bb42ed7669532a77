"""The two small models that name rhythms: one reads a sequence of beats, the other a strip."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike

from ecgjax.models import layers
from ecgjax.models.conventions import HE, centred

_DILATIONS = (1, 2, 4, 8)


class AtrialNet(nn.Module):
    """Labels the rhythm at each of a sequence of beats, from `atrial_evidence`'s inputs.

    In training, the intervals alone also have logits and a loss, on a new first axis. So what
    records of mere beat times teach about intervals also serves where there are waves.
    """

    num_classes: int
    width: int = 24
    dropout: float = 0.1
    dtype: DTypeLike = jnp.float32

    @property
    def context(self) -> int:
        return 2 * sum(_DILATIONS)

    @nn.compact
    def __call__(self, inputs: layers.Inputs, train: bool = False) -> jax.Array:
        inputs = layers.named(inputs)
        batch, beats, *shape = inputs["signal"].shape
        ones = jnp.ones((batch, beats))
        present = inputs.get("present", ones)[..., None].astype(self.dtype)

        def dense(x: jax.Array) -> jax.Array:
            return nn.Dense(self.width, dtype=self.dtype)(x)

        def spread(x: jax.Array) -> jax.Array:
            for dilation in _DILATIONS:
                # Beats beyond a record's end look just like the convolution's own padding.
                y = x * present
                y = nn.Conv(self.width, 3, kernel_dilation=dilation, kernel_init=HE, dtype=y.dtype)(
                    y
                )
                y = nn.relu(y)
                y = layers.Dropout(self.dropout)(y, train)
                x += dense(y) / 2
            return nn.LayerNorm(dtype=self.dtype)(x)

        timing = nn.relu(dense(inputs.get("timing", ones[..., None])))
        waves = inputs["signal"].reshape(batch * beats, shape[0], -1).astype(self.dtype)
        waves = layers.flatten(layers.feature_map(self, waves)).reshape(batch, beats, -1)
        rhythm = spread(timing)
        beat = nn.relu(dense(jnp.concatenate([waves, timing], -1)))
        logits = layers.head(spread(dense(beat) + dense(rhythm)), self.num_classes)
        alone = nn.Dense(self.num_classes, dtype=jnp.float32, name="timing_head")(rhythm)
        return jnp.stack([logits, alone]) if train else logits


class StripNet(nn.Module):
    """Labels a strip of a few seconds. One of 256 samples takes 200,000 multiplications."""

    num_classes: int
    width: int = 8
    dropout: float = 0.1
    dtype: DTypeLike = jnp.float32

    @nn.compact
    def __call__(self, inputs: layers.Inputs, train: bool = False) -> jax.Array:
        x = layers.named(inputs)["signal"].astype(self.dtype)
        for multiple, size in ((2, 8), (2, 4), (3, 4), (4, 4), (4, 5)):
            x = nn.Conv(
                multiple * self.width, size, 2, centred(size), kernel_init=HE, dtype=x.dtype
            )(x)
            x = nn.relu(x)
        x = layers.feature_map(self, x)
        # The spread over time tells an even tachycardia from fibrillation, and both from a jolt.
        x = jnp.concatenate([x.mean(1), jnp.sqrt(x.var(1) + 1e-3)], -1)
        x = nn.Dense(4 * self.width, dtype=self.dtype)(x)
        x = nn.relu(x)
        x = layers.Dropout(self.dropout)(x, train)
        return layers.head(x, self.num_classes)
