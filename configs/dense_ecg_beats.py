"""DenseECG for beats (Chen et al. 2021), with class weights; MIT-BIH, intra-patient.

    python main.py --config=configs/dense_ecg_beats.py[:quick|:cpu|:wide]

Scores and run times are in docs/results.md. The paper's "average accuracy" is mean recall.

Differences from the paper:
- It takes Kachuee's beats ready cut and split, from Kaggle. They are cut here from the records by
  the same rule, and the fifth that is tested is another draw.

Where the paper is silent:
- The bottleneck, a 1x1 convolution of four times the growth rate before each layer, is our guess.
  It is DenseNet-BC's, and brings the network to the paper's 50,000 parameters.
- Class weights are inverse frequencies, and a batch is 128 beats.
- The epoch with the best mean recall on the validation beats is the one tested.
"""

from ml_collections import ConfigDict

import ecgjax


def get_config() -> ConfigDict:
    config = ecgjax.base_config()
    config.split.validation_fraction = 0.2
    config.model.name = "dense_ecg_beats"
    config.loss.class_weight_power = 1.0
    config.train.update(epochs=50, batch_size=128, l2=1e-4, select="mean_recall")
    config.train.schedule = {"name": "steps", "fractions": (0.5, 0.75), "factor": 0.1}
    return config


def quick(config: ConfigDict) -> None:
    config.split.validation_fraction = 0.1
    # Half of the weighting moves into the sampling: the same expected loss, with less noise.
    config.loss.class_weight_power = 0.5
    config.sampling.update(kind="balanced", power=0.5, epoch_fraction=0.5)
    config.model.dropout = 0.0
    config.train.update(epochs=6, batch_size=64, learning_rate=4e-3)
    config.train.schedule = {"name": "one_cycle"}


def cpu(config: ConfigDict) -> None:
    quick(config)
    config.augment.update(gain=0.1, stretch=0.03)
    config.train.update(epochs=30, l2=0.0, weight_decay=0.05)


def wide(config: ConfigDict) -> None:
    # The paper's kernels see a fraction of a second. These see the whole example, and so can
    # relate a beat's shape to when the next one comes.
    cpu(config)
    config.model.update(kernel_size=9, stem_kernel=9, stem_stride=2, dropout=0.1)
    config.augment.noise = 0.01
    config.train.average = 0.998


PRESETS = {"quick": quick, "cpu": cpu, "wide": wide}
