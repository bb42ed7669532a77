"""The PTB-XL benchmark's xresnet1d101 on all 71 statements (Strodthoff et al. 2021).

    ecgjax train --config=ptb_xl_xresnet [--config.data.label_columns=diagnostic_class]

Folds 1 to 8 train and fold 10 is the test set. The last epoch is kept, so fold 9 sets only the
thresholds. The optimizer is that of fastai's `fit_one_cycle`, which the benchmark calls.
"""

from ml_collections import ConfigDict

import ecgjax

LEADS = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")


def get_config() -> ConfigDict:
    config = ecgjax.base_config()
    config.data.update(databases=("ptb-xl",), label_columns=("all",))
    config.preprocess.update(leads=LEADS, fs=100.0)
    config.preprocess.segmenter = {"name": "strip", "length": 1000, "zscore": False}
    config.preprocess.segmenter["center"] = False
    config.crop.update(length=250, stride=125, combine="max")
    config.split.kind = "official"
    config.model.name = "xresnet1d101"
    config.loss.name = "sigmoid_cross_entropy"
    config.train.update(epochs=50, batch_size=128, learning_rate=1e-2, standardize=True)
    # fastai decays every weight, the norms' too, and takes the momentum from 0.95 to 0.85 and back.
    config.train.optimizer = {"name": "adamw", "b1": 0.95, "b2": 0.99, "weight_decay": 1e-2}
    config.train.schedule = {"name": "one_cycle", "warmup": 0.3, "rise": "cosine"}
    config.train.update(momentum_dip=0.1, select="last", validate_every=10)
    return config


def quick(config: ConfigDict) -> None:
    config.train.epochs = 2


PRESETS = {"quick": quick}
