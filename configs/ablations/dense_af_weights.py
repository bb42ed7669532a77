"""DenseECG on CinC 2017 with and without class weights, over five folds (Chen et al.).

    ecgjax sweep --config=dense_af_weights[:quick]

For the paper's ten folds, add `--config.split.folds=10 --folds=0,1,2,3,4,5,6,7,8,9`.
"""

from typing import Any


def get_sweep() -> dict[str, Any]:
    return {
        "config": "dense_ecg_af",
        "grid": {"loss.class_weight_power": (0.0, 1.0)},
        "folds": (0, 1, 2, 3, 4),
    }
