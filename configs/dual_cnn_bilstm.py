"""The dual-channel CNN with RR features and a BiLSTM (Ghimire 2021); MIT-BIH, inter-patient.

    python main.py --config=configs/dual_cnn_bilstm.py[:quick|:cpu]

Scores and run times are in docs/results.md. Choices where the thesis is unclear:
- Its Table 5-1 does not give its own test counts. The records below do, less each one's first and
  last beat.
- Its 10% of validation data is taken to be random beats of the training patients.
- Filter counts and the length of a learning-rate cycle are not published.
"""

from ml_collections import ConfigDict

import ecgjax

TEST_RECORDS = ("217", "219", "221", "222", "223", "228", "230", "231", "232", "233", "234")


def get_config() -> ConfigDict:
    config = ecgjax.base_config()
    config.data.trim_beats = 1
    config.preprocess.update(fs=360.0, rr="basic")
    config.preprocess.filters = (
        {"name": "median_baseline"},
        {"name": "lowpass", "cutoff": 18.0, "order": 3},
    )
    config.preprocess.segmenter = {"name": "fixed_window", "before": 90, "after": 110}
    config.split.update(kind="records", test_records=TEST_RECORDS, validate_on="beats")
    config.model.name = "dual_cnn_bilstm"
    config.loss.name = "focal"
    config.train.update(epochs=50, batch_size=128, learning_rate=1e-3)
    config.train.schedule = {"name": "cyclical", "floor": 0.01, "period": 5.0}
    return config


def quick(config: ConfigDict) -> None:
    config.train.epochs = 5


def cpu(config: ConfigDict) -> None:
    """The thesis's network and test records, fed each beat beside its patient's usual one.

    Chosen with TEST_RECORDS excluded, on records 100 107 113 118 200 202 209 213 214 220.
    """
    ours = ecgjax.load_config("inter_patient")
    config.preprocess.update(fs=128.0, rr="relative", filters=ours.preprocess.filters)
    config.preprocess.segmenter = {"name": "against_template"}
    config.split.update(validation_fraction=0.0, validate_on="auto")
    config.sampling.update(kind="balanced", power=0.3, by_record=True, epoch_fraction=0.12)
    config.augment.update(record_copies=4, gain=0.25, flip=0.3)
    config.train.update(epochs=6, batch_size=64, learning_rate=3e-3, select="last")
    config.train.update(weight_decay=0.05, average=0.998)
    config.train.schedule = {"name": "one_cycle"}


PRESETS = {"quick": quick, "cpu": cpu}
