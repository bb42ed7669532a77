"""Our own recipe for PTB-XL: the 71 statements, learnt together with the coarser labels.

    ecgjax train --config=ptb_xl_best[:quick] --workdir=RUN
    ecgjax evaluate RUN --label-columns=diagnostic_class

Folds 1 to 8 train, and fold 10 is the test set. To choose among variants on fold 9 alone, add
--config.train.score_on=validation. The preset `quick` is the shipped 12-lead model; the whole
recipe is the same, wider and longer, and has not been tuned.
"""

from ml_collections import ConfigDict

import ecgjax

LEADS = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")


def get_config() -> ConfigDict:
    config = ecgjax.base_config()
    config.data.update(databases=("ptb-xl",), label_columns=("all",))
    config.data.auxiliary_columns = ("diagnostic_class", "diagnostic_subclass")
    config.preprocess.update(leads=LEADS, fs=100.0)
    config.preprocess.segmenter = {"name": "strip", "length": 1000, "zscore": False}
    config.crop.update(length=384, combine="mean")
    config.split.kind = "official"
    config.model.update(name="plain_resnet", width=160, stem_kernel=11, stem_stride=4, dropout=0.3)
    config.loss.name = "sigmoid_cross_entropy"
    config.augment.update(mixup=0.3, gain=0.1, lead_gain=0.7, lead_dropout=0.04, wander=0.1)
    config.train.update(epochs=80, batch_size=128, learning_rate=8e-3, weight_decay=0.3)
    config.train.update(optimizer={"name": "conv_muon"}, schedule={"name": "one_cycle"})
    config.train.update(standardize=True, start_at_prior=True, select="last", validate_every=40)
    return config


def quick(config: ConfigDict) -> None:
    config.model.width = 96
    config.train.epochs = 36


PRESETS = {"quick": quick}
