"""A plugin whose model compiles at once, for tests that start processes."""

from pathlib import Path

import flax.linen as nn

import ecgjax
from ecgjax.config.loading import with_overrides

FIELDS = {
    "model": "one_layer",
    "preprocess.segmenter": {"name": "kachuee", "length": 64},
    "train.schedule": "constant",
    "train.epochs": 1,
    "train.batch_size": 32,
    "train.select": "last",
}
PLUGIN = Path(__file__)
FLAGS = (
    *("--config=kachuee_resnet", f"--plugin={PLUGIN}"),
    *(f"--config.{name}={value}" for name, value in FIELDS.items()),
)


class OneLayer(nn.Module):
    num_classes: int
    dtype: object

    @nn.compact
    def __call__(self, inputs, train=False):
        return nn.Dense(self.num_classes, name="head")(inputs["signal"][..., 0])


def linear_config(database, epochs=1):
    changes = {"data.databases": (str(database),), "train.epochs": epochs}
    return with_overrides(ecgjax.load_config("kachuee_resnet"), FIELDS | changes)


ecgjax.register("model", "one_layer", OneLayer)
