"""The model for new patients, trained on DS1 alone and tested on DS2.

    python main.py --config=configs/inter_patient.py[:quick]

docs/model-card.md describes the method and its scores. There is no validation set: 22 patients
are too few to spare any, so the run has a fixed length and keeps its averaged last weights.
"""

from ml_collections import ConfigDict

import ecgjax


def get_config() -> ConfigDict:
    config = ecgjax.base_config()
    config.preprocess.update(leads=("auto",), fs=128.0, rr="relative")
    config.preprocess.filters = ({"name": "bandpass", "low": 0.6, "high": 38.0, "order": 2},)
    config.preprocess.segmenter = {"name": "against_template"}
    config.split.update(kind="ds1_ds2", validation_fraction=0.0)
    config.model.update(name="patient_net", members=3)
    config.sampling.update(kind="balanced", power=0.3, by_record=True, sequence=32)
    config.augment.update(record_copies=6, gain=0.25, flip=0.3)
    config.train.update(epochs=3, batch_size=16, learning_rate=4e-3, select="last")
    config.train.update(weight_decay=0.05, clip_norm=1.0, average=0.998)
    config.train.schedule = {"name": "one_cycle"}
    return config


def quick(config: ConfigDict) -> None:
    config.model.members = 1
    config.augment.record_copies = 4
    config.train.epochs = 4


PRESETS = {"quick": quick}
