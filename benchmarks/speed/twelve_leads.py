"""The PTB-XL benchmark's networks at its sizes, for timing: 2.5 s of 12 leads, 128 to a batch."""

from ml_collections import ConfigDict

import ecgjax


def get_config() -> ConfigDict:
    config = ecgjax.base_config()
    config.preprocess = ecgjax.load_config("ptb_xl").preprocess
    config.preprocess.segmenter.length = 250
    config.loss = {"name": "cross_entropy"}
    config.train.batch_size = 128
    return config


PRESETS = {
    name: lambda config, name=name: config.model.update(name=name)
    for name in ("xresnet1d101", "inception1d")
}
