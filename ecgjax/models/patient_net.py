"""The inter-patient model: a beat against the patient's usual one, and against its neighbours."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike

from ecgjax.models import layers
from ecgjax.models.conventions import HE, centred

_DILATIONS = (1, 2, 4, 8)


class _Morphology(nn.Module):
    width: int
    act: layers.Activation

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        for multiple, size in ((2, 8), (3, 4), (4, 4), (4, 4)):
            features = multiple * self.width // 2
            x = nn.Conv(features, size, 2, centred(size), kernel_init=HE, dtype=x.dtype)(x)
            x = self.act(x)
        return x


class _Rhythm(nn.Module):
    width: int
    dropout: float
    act: layers.Activation

    @nn.compact
    def __call__(
        self, shape: jax.Array, facts: jax.Array, present: jax.Array, train: bool
    ) -> jax.Array:
        def dense(x: jax.Array) -> jax.Array:
            return nn.Dense(self.width, dtype=x.dtype)(x)

        def normalised(x: jax.Array) -> jax.Array:
            return nn.LayerNorm(dtype=x.dtype)(x)

        x = layers.Dropout(self.dropout)(shape, train)
        x = dense(x) + dense(self.act(dense(facts)))
        for dilation in _DILATIONS:
            # Beats beyond a record's end look just like the convolution's own padding.
            y = normalised(x) * present
            y = nn.Conv(self.width, 3, kernel_dilation=dilation, kernel_init=HE, dtype=x.dtype)(y)
            y = self.act(y)
            y = layers.Dropout(self.dropout)(y, train)
            x += dense(y) / 2
        return self.act(normalised(x))


class PatientNet(nn.Module):
    """Labels sequences of beats: inputs are [batch, beats, ...], logits [batch, beats, classes].

    It takes the `against_template` segmenter's inputs, RR features, and "present"; only the signal
    is required. The `members` of an ensemble share nothing. In training each has its own logits, on
    a new first axis, and so its own loss; otherwise their probabilities are averaged, and
    calibrated: their logarithms are divided by `temperature`, and `shifts` are added to those of
    the first classes. Neither has any effect on training.
    """

    num_classes: int
    width: int = 16
    members: int = 1
    dropout: float = 0.1
    activation: str = "relu"
    dtype: DTypeLike = jnp.float32
    temperature: float = 1.0
    shifts: tuple[float, ...] = ()

    @property
    def context(self) -> int:
        return sum(_DILATIONS)

    @nn.compact
    def __call__(self, inputs: layers.Inputs, train: bool = False) -> jax.Array:
        act = layers.activation(self.activation)
        inputs = layers.named(inputs)
        batch, beats, *shape = inputs["signal"].shape
        signal = jnp.atleast_3d(inputs["signal"].reshape(batch * beats, *shape))
        if signal.shape[2] == 2:
            signal = jnp.concatenate([signal, signal[..., :1] - signal[..., 1:]], -1)
        # Compressed, so that a P wave is not lost beside the QRS, nor a beat beside an artefact.
        signal = (3 * signal * jax.lax.rsqrt(1 + 4 * jnp.abs(signal))).astype(self.dtype)
        maps = [_Morphology(self.width, act)(signal) for _ in range(self.members)]
        maps = jnp.split(layers.feature_map(self, jnp.concatenate(maps, -1)), self.members, -1)

        ones = jnp.ones((batch, beats, 1))
        known = [inputs["kin"]] if "kin" in inputs else []
        known += [jnp.arcsinh(inputs["rr"] / 2)] if "rr" in inputs else []
        facts = jnp.concatenate(known or [ones], -1).astype(self.dtype)
        present = (inputs["present"][..., None] if "present" in inputs else ones).astype(self.dtype)
        states = [
            _Rhythm(3 * self.width, self.dropout, act)(
                x.reshape(batch, beats, x.shape[1] * x.shape[2]), facts, present, train
            )
            for x in maps
        ]
        heads = nn.vmap(nn.Dense, variable_axes={"params": 0}, split_rngs={"params": True})
        logits = heads(self.num_classes, dtype=jnp.float32, name="head")(jnp.stack(states))
        if train:
            return logits
        shifts = jnp.array((*self.shifts, *[0.0] * self.num_classes)[: self.num_classes])
        return jnp.log(nn.softmax(logits).mean(0) + 1e-30) / self.temperature + shifts
