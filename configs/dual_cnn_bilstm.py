"""The dual-channel CNN with RR features and a BiLSTM (Ghimire 2021); MIT-BIH, inter-patient.

    python main.py --config=configs/dual_cnn_bilstm.py[:centred|:quick|:cpu]

Scores and run times are in docs/results.md.

Differences from the paper:
- Its Table 5-1 does not give the counts of its Table 5-2. The test records below do, less each
  one's first and last beat.
- It chooses its dropout and batch size by accuracy on the test set. They are taken as they stand.
- `:quick` and `:cpu` are not its network, which flattens both branches before the BiLSTM (5.3.1).
  Theirs runs along the branches' maps, and they take lead II even where it is a record's second.

Where the paper is silent:
- The flattened features are "reshaped" for the BiLSTM (5.3.2); here they are a single step.
- Filter counts, pool sizes, gamma, the length of a learning-rate cycle and the place of the dropout
  are ours. The last epoch is tested.
- Its 10% of validation data is random beats of the training patients, which gives its 591 steps an
  epoch.
- The RR intervals are those of its Eq. 4.2 to 4.6, robust-scaled on the training set. Nothing in
  the text centres them on a record's mean, so that is the preset `:centred`.
"""

from ml_collections import ConfigDict

import ecgjax

TEST_RECORDS = ("217", "219", "221", "222", "223", "228", "230", "231", "232", "233", "234")


def get_config() -> ConfigDict:
    config = ecgjax.base_config()
    config.data.trim_beats = 1
    config.preprocess.update(fs=360.0, rr="basic")
    config.preprocess.leads = ("other",)  # The first lead (5.2), which in record 114 is V5.
    config.preprocess.filters = (
        {"name": "median_baseline"},
        {"name": "lowpass", "cutoff": 18.0, "order": 3},
    )
    config.preprocess.segmenter = {"name": "fixed_window", "before": 90, "after": 110}
    config.split.update(kind="records", test_records=TEST_RECORDS, validate_on="beats")
    config.model.update(name="dual_cnn_bilstm", flatten=True)
    config.loss.update(name="focal", alpha=1.0)  # Its Eq. 2.9 has no alpha.
    config.train.update(epochs=50, batch_size=128, learning_rate=1e-3, select="last")
    config.train.schedule = {"name": "cyclical", "floor": 0.01, "period": 5.0}
    return config


def centred(config: ConfigDict) -> None:
    config.preprocess.rr = "centred"


def _along_the_maps(config: ConfigDict) -> None:
    del config.model.flatten
    config.preprocess.leads = ("II|auto",)
    config.loss.alpha = 0.25


def quick(config: ConfigDict) -> None:
    _along_the_maps(config)
    config.train.update(epochs=5, select="macro_f1")


def cpu(config: ConfigDict) -> None:
    """Our own inputs and training: each beat is given beside its patient's usual one.

    Chosen with TEST_RECORDS excluded, on records 100 107 113 118 200 202 209 213 214 220.
    """
    _along_the_maps(config)
    config.preprocess.update(fs=128.0, rr="relative")
    config.preprocess.filters = ({"name": "bandpass", "low": 0.6, "high": 38.0, "order": 2},)
    config.preprocess.segmenter = {"name": "against_template"}
    config.split.update(validation_fraction=0.0, validate_on="auto")
    config.sampling.update(kind="balanced", power=0.3, by_record=True, epoch_fraction=0.12)
    config.augment.update(record_copies=4, gain=0.25, flip=0.3)
    config.train.update(epochs=6, batch_size=64, learning_rate=3e-3)
    config.train.update(weight_decay=0.05, average=0.998)
    config.train.schedule = {"name": "one_cycle"}


PRESETS = {"centred": centred, "quick": quick, "cpu": cpu}
