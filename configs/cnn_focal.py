"""The focal-loss CNN of Romdhane et al. 2020, on Kachuee's beats from MIT-BIH.

    python main.py --config=configs/cnn_focal.py          # hours on a CPU
    python main.py --config=configs/cnn_focal.py:quick    # minutes; :cpu trains twice as long

Scores and run times are in docs/results.md. Choices where the paper is unclear:
- Its text names DS1/DS2, but its confusion matrix is that of a beat-wise 80/20 split, which is the
  default here. `--config.split.kind=ds1_ds2` gives the inter-patient protocol.
- Its table says 2 filters and its text 256; only 256 gives its 691,973 parameters.
- R peaks are the annotated ones. `--config.data.peaks=local_maxima` uses the paper's rule.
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
    config.model.dropout = 0.0  # So narrow a model underfits.
    config.train.update(epochs=18, learning_rate=1e-2)


PRESETS = {"quick": quick, "cpu": cpu}
