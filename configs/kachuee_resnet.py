"""The residual CNN of Kachuee et al. 2018, on their beats cut from MIT-BIH; intra-patient.

    python main.py --config=configs/kachuee_resnet.py[:quick]

Scores and run times are in docs/results.md. The batch size and the number of epochs are not
published. The paper balances its classes by an augmentation that it does not describe; this
config does not balance them.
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
