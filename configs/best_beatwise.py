"""Our own recipe for the papers' five-class, beat-wise split of MIT-BIH; intra-patient.

    python main.py --config=configs/best_beatwise.py[:quick]

Scores and run times are in docs/results.md. It is VGG2 on both leads, with a window that takes in
the P wave and the beat before; Kachuee's beats start at the R peak and so lose both. For a new
patient use inter_patient.py instead.
"""

from ml_collections import ConfigDict

import ecgjax


def get_config() -> ConfigDict:
    config = ecgjax.base_config()
    config.preprocess.update(leads=("II|auto", "other"), fs=128.0, scaler="zscore")
    config.preprocess.filters = ({"name": "bandpass", "low": 0.5, "high": 40.0, "order": 2},)
    config.preprocess.segmenter = {"name": "fixed_window", "before": 140, "after": 116}
    config.model.name = "vgg2"
    config.loss.class_weight_power = 0.25
    config.augment.update(gain=0.15)
    config.train.update(epochs=14, batch_size=128, learning_rate=3e-3, weight_decay=0.05)
    config.train.schedule = {"name": "one_cycle"}
    return config


def quick(config: ConfigDict) -> None:
    config.train.epochs = 6


PRESETS = {"quick": quick}
