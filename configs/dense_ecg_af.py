"""DenseECG for rhythm (Chen et al. 2021): CinC 2017 recordings padded or cut to 60 s.

    python main.py --config=configs/dense_ecg_af.py[:quick|:cpu]    # one fold
    ecgjax sweep --config=dense_ecg_af[:quick|:cpu] --folds=0,1,2,3,4

Scores and run times are in docs/results.md.

Differences from the paper:
- Its 87.2 is the mean of five folds. One run is one fold, and is not cross-validated.
- `:quick` and `:cpu` filter and augment, which the paper does not. They weight the classes less,
  and have weight decay for L2 and one cycle for its steps.

Where the paper is silent:
- The stem, growth rate, kernel, block depth and batch size are sized here for a CPU.
- "Normalized" is taken as a z-score of each recording, and class weights as inverse frequencies.
- A tenth of the training recordings is held out to choose the epoch, by the score that the paper
  reports: the mean F1 of N, A and O.
- Labels are the challenge's last, version 3, which give the counts of its Table I.
"""

from ml_collections import ConfigDict

import ecgjax


def get_config() -> ConfigDict:
    config = ecgjax.base_config()
    config.data.databases = ("challenge-2017",)
    config.preprocess.update(leads=("auto",), fs=300.0)
    config.preprocess.segmenter = {"name": "strip", "length": 18_000}
    config.split.update(kind="patient_folds", folds=5)
    config.model.name = "dense_ecg_af"
    config.loss.class_weight_power = 1.0
    config.train.update(epochs=25, batch_size=32, l2=1e-4, select="cinc_score")
    config.train.schedule = {"name": "steps", "fractions": (0.5, 0.75), "factor": 0.1}
    return config


def quick(config: ConfigDict) -> None:
    config.preprocess.filters = ({"name": "bandpass", "low": 0.5, "high": 40.0, "order": 2},)
    config.loss.class_weight_power = 0.25
    # Little stretch, as a fast or slow rate alone makes a recording "other".
    config.augment.update(flip=0.5, gain=0.3, stretch=0.06, shift=150.0)
    config.train.update(epochs=10, learning_rate=3e-3, l2=0.0, weight_decay=0.1)
    config.train.schedule = {"name": "one_cycle"}


def cpu(config: ConfigDict) -> None:
    quick(config)
    config.train.epochs = 28
    config.split.rule = "stratified"  # The folds of the score in docs/results.md.


PRESETS = {"quick": quick, "cpu": cpu}
