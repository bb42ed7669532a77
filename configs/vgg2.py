"""VGG2 for ectopic beats (Osorio 2022): two leads, classes N, S and V; intra-patient.

    python main.py --config=configs/vgg2.py[:quick]

Scores and run times are in docs/results.md.

Differences from the paper:
- Its 105 subjects are not public, so MIT-BIH and SVDB stand in, less the four paced records.
- Its 94.4 is the mean of three folds, and this is one 80/10/10 split. Each of its folds seems to
  be such a split: the recalls of its Table 7 are whole counts out of three tenths of the beats.
- Records are resampled before they are filtered and scaled, not after.
- Its F1 equations are misprinted; the usual F1 and its mean are used.

Where the paper is silent:
- Beats are padded at both ends, so that the R peak is always at the same sample. Below 55 beats
  a minute they are cut to fit.
- The rate starts at Adam's usual 1e-3. The two patiences and the limit of 60 epochs are ours.
"""

from ml_collections import ConfigDict

import ecgjax


def get_config() -> ConfigDict:
    config = ecgjax.base_config()
    config.data.update(databases=("mitdb", "svdb"), classes="nsv")
    config.preprocess.update(leads=("II|auto", "other"), fs=128.0, scaler="zscore")
    config.preprocess.filters = ({"name": "bandpass", "low": 1.0, "high": 35.0, "order": 3},)
    config.preprocess.segmenter = {"name": "median_rr", "alpha": 0.5, "length": 210}
    config.split.update(test_fraction=0.1, validation_fraction=1 / 9)  # 80/10/10
    config.split.exclude_records = ("102", "104", "107", "217")
    config.split.rule = "shuffled"  # The split of the scores in docs/results.md.
    config.model.update(name="vgg2", dropout=0.1)
    config.train.update(epochs=60, batch_size=64, patience=4)
    config.train.schedule = {"name": "plateau", "factor": 0.5, "patience": 2}
    return config


def quick(config: ConfigDict) -> None:
    del config.model.dropout  # Leaves the model's own 0.2.
    config.train.update(epochs=4, learning_rate=2e-3, patience=8)
    config.train.schedule = {"name": "one_cycle"}


PRESETS = {"quick": quick}
