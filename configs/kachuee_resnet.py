"""The residual CNN of Kachuee et al. 2018, on their beats cut from MIT-BIH; intra-patient.

    python main.py --config=configs/kachuee_resnet.py[:quick]

Scores and run times are in docs/results.md, beside the figure of Chen et al. 2021, who train it
with no remedy for the rare classes.

Differences from the paper:
- Kachuee et al. balance the classes by an augmentation that they do not describe; this does not.
- Both papers use Kaggle's beats, ready cut and split. They are cut here from the records by the
  same rule, and the fifth that is tested is another draw.

Where the paper is silent:
- The batch size and the number of epochs are those of dense_ecg_beats.py.
- A fifth of the training beats validates, as for Chen et al., and macro F1 chooses the epoch.
"""

from ml_collections import ConfigDict

import ecgjax


def get_config() -> ConfigDict:
    config = ecgjax.base_config()
    config.split.validation_fraction = 0.2
    config.model.name = "kachuee_resnet"
    config.train.update(epochs=50, batch_size=128, learning_rate=1e-3)
    config.train.schedule = {"name": "exponential", "factor": 0.75, "every": 10_000}
    return config


def quick(config: ConfigDict) -> None:
    config.split.validation_fraction = 0.1
    config.train.update(epochs=8, learning_rate=4e-3)
    config.train.schedule = {"name": "one_cycle"}


PRESETS = {"quick": quick}
