"""Learns from recordings without labels, by telling which two crops are of the same one.

    ecgjax train --config=pretrain[:quick] [--config.data.databases=FOLDER] --workdir=runs/pre
    ecgjax train --config=ptb_xl_best:quick --config.train.init_from=runs/pre

The method is contrastive multi-segment coding (D. Kiyasseh, T. Zhu and D. Clifton, "CLOCS:
Contrastive Learning of Cardiac Signals Across Space, Time, and Patients", ICML 2021), with random
crops that are augmented apart. The model and its inputs are those of ptb_xl_best:quick. On PTB-XL,
folds 1 to 8 train, fold 9 is scored, and fold 10 is not used.
"""

from ml_collections import ConfigDict

import ecgjax


def get_config() -> ConfigDict:
    config = ecgjax.load_config("ptb_xl_best:quick")
    config.data.target = "none"
    config.model.dropout = 0.0  # It would drop other features from each of the two crops.
    config.augment.update(gain=0.2, stretch=0.15, noise=0.03, wander=0.2, lead_dropout=0.3)
    config.train.update(epochs=50, select="last", score_on="validation")
    return config


def quick(config: ConfigDict) -> None:
    config.train.epochs = 10


PRESETS = {"quick": quick}
