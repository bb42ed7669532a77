"""VGG1, the 13-convolution VGG of Osorio 2022, on the data and schedule of vgg2.py.

    python main.py --config=configs/vgg1.py[:quick]

Scores and run times are in docs/results.md.

Differences from the paper, besides those of vgg2.py:
- Its 93.3 is over three folds at alpha 0.4 and length 200, as in the sweep `vgg_architecture`.
  This config has the 0.5 and 210 that the paper settles on afterwards.
- The fifth pooling is left to the global one that follows it.

Where the paper is silent:
- The dropout rate is the original VGG's 0.5.
"""

from ml_collections import ConfigDict

import ecgjax


def get_config() -> ConfigDict:
    config = ecgjax.load_config("vgg2")
    config.model.name = "vgg1"
    del config.model.dropout  # That rate is VGG2's.
    return config


def quick(config: ConfigDict) -> None:
    config.model.width = 16
    config.train.update(epochs=3, learning_rate=2e-3, patience=8)
    config.train.schedule = {"name": "one_cycle"}


PRESETS = {"quick": quick}
