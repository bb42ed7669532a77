"""The focal-loss CNN of Romdhane et al. 2020, on Kachuee's beats from MIT-BIH.

    python main.py --config=configs/cnn_focal.py          # most of a day on two cores
    python main.py --config=configs/cnn_focal.py:cpu      # about an hour
    python main.py --config=configs/cnn_focal.py:quick    # minutes

Scores and run times are in docs/results.md. The source is a later reproduction's account.

Differences from the paper:
- Its text names DS1/DS2, but its confusion matrix is that of a beat-wise 80/20 split, which is the
  default here. `--config.split.kind=ds1_ds2` gives the inter-patient protocol.
- Its beats seem to be Kaggle's, ready cut, split and smoothed in a way that nobody describes. They
  are cut here from the records, and the fifth that is tested is another draw.
- R peaks are the annotated ones. `--config.data.peaks=local_maxima` uses the paper's rule.
- Its table says 2 filters and its text 256; only 256 gives its 691,973 parameters.
- `:cpu` and `:quick` keep the layers and the loss, but are narrower and shorter, with less dropout,
  smaller batches and one cycle of a higher rate.

Where the paper is silent:
- A tenth of the training beats is held out to choose the epoch, by macro F1.
- The loss is its Eq. 3 on the softmax's probability of the true class, so the one alpha that it
  gives only scales it. `loss.alpha` also takes a value for each class.
- Records 102 and 104 have no lead II, so their V5 stands in.
"""

from ml_collections import ConfigDict

import ecgjax


def get_config() -> ConfigDict:
    config = ecgjax.base_config()
    config.model.name = "focal_cnn"
    config.loss.update(name="focal", gamma=2.0, alpha=0.25)
    config.train.update(epochs=100, batch_size=400, learning_rate=1e-3)
    config.train.schedule = {"name": "steps", "epochs": (80,), "factor": 0.1}
    return config


def quick(config: ConfigDict) -> None:
    config.model.update(width=32, dropout=0.1)
    config.train.update(epochs=9, batch_size=64, learning_rate=4e-3)
    config.train.schedule = {"name": "one_cycle"}


def cpu(config: ConfigDict) -> None:
    quick(config)
    config.model.width = 96
    config.train.update(epochs=34, batch_size=128, learning_rate=5e-3)


PRESETS = {"quick": quick, "cpu": cpu}
