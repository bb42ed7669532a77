"""Kachuee's transfer to PTB, normal against abnormal, with the convolutions frozen.

    python main.py --config=configs/kachuee_resnet.py
    python main.py --config=configs/kachuee_ptb.py

The split is beat-wise, as in the papers, so the model can pass by recognising patients;
`--config.split.kind=patient_folds` gives the figure that means something.

Differences from the paper, besides those of kachuee_resnet.py:
- PTB has no beat annotations, so beats are found by our detector, not cut by the paper's rule.
  Each takes its record's diagnosis.
"""

from ml_collections import ConfigDict

import ecgjax


def get_config() -> ConfigDict:
    config = ecgjax.load_config("kachuee_resnet")
    config.data.databases = ("ptbdb",)
    config.train.update(epochs=30, init_from="runs/kachuee_resnet", freeze="conv")
    return config


def quick(config: ConfigDict) -> None:
    config.train.update(epochs=8, init_from="runs/kachuee_resnet-quick")


PRESETS = {"quick": quick}
