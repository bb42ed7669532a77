"""The 8-block ResNet of Osorio 2022, on the data and schedule of vgg2.py.

    python main.py --config=configs/resnet.py[:quick]

Scores and run times are in docs/results.md.
Its filter counts are not published; they are ResNet-18's.
"""

from ml_collections import ConfigDict

import ecgjax


def get_config() -> ConfigDict:
    config = ecgjax.load_config("vgg2")
    config.model.name = "resnet"
    del config.model.dropout  # That rate is VGG2's.
    return config


def quick(config: ConfigDict) -> None:
    config.model.width = 16
    config.train.update(epochs=3, learning_rate=2e-3)
    config.train.schedule = {"name": "one_cycle"}


PRESETS = {"quick": quick}
