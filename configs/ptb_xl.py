"""PTB-XL's five diagnostic superclasses, several a recording, on 12 leads at 100 Hz.

    python main.py --config=configs/ptb_xl.py[:quick] [--config.data.label_columns=rhythm]

Folds 1 to 8 train, fold 9 picks the epoch and the thresholds, and fold 10 is the test set. It is a
small example on whole strips; ptb_xl_best.py is the recipe to use.
"""

from ml_collections import ConfigDict

import ecgjax

LEADS = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")


def get_config() -> ConfigDict:
    config = ecgjax.base_config()
    config.data.databases = ("ptb-xl",)
    config.preprocess.update(leads=LEADS, fs=100.0)
    config.preprocess.filters = ({"name": "bandpass", "low": 0.5, "high": 45.0, "order": 2},)
    config.preprocess.segmenter = {"name": "strip", "length": 1000, "zscore": False}
    config.split.kind = "official"
    config.model.update(name="resnet", width=32, dropout=0.2)
    config.loss.name = "sigmoid_cross_entropy"
    config.augment.update(gain=0.1, stretch=0.05, shift=100.0, noise=0.02)
    config.train.update(epochs=30, batch_size=64, learning_rate=3e-3, weight_decay=0.05)
    config.train.update(schedule={"name": "one_cycle"}, select="macro_auroc")
    return config


def quick(config: ConfigDict) -> None:
    config.model.width = 16
    config.train.epochs = 3


PRESETS = {"quick": quick}
