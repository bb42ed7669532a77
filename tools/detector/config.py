"""The recipe of both of the detector's networks. `python -m tools.detector` makes their arrays."""

import flax.linen as nn
import jax
from ml_collections import ConfigDict

import ecgjax


class Perceptron(nn.Module):
    """`ecgjax.qrs.perceptron` applies its weights."""

    num_classes: int
    widths: tuple[int, ...] = (96, 48, 32)

    @nn.compact
    def __call__(self, inputs: dict[str, jax.Array]) -> jax.Array:
        x = inputs["signal"][..., 0]
        for width in self.widths:
            x = nn.relu(nn.Dense(width)(x))
        return nn.Dense(self.num_classes)(x)


ecgjax.register("model", "perceptron", Perceptron)


def get_config() -> ConfigDict:
    config = ecgjax.base_config()
    config.model = {"name": "perceptron"}
    # These test examples only show that training worked: the QRS benchmark has new patients.
    config.split.update(kind="beats", test_fraction=0.02, validation_fraction=0.0)
    config.train.update(epochs=10, batch_size=512, learning_rate=6e-3, select="last")
    config.train.update(weight_decay=0.05, clip_norm=1.0)
    config.train.schedule = {"name": "one_cycle"}
    return config
