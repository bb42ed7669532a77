"""VGG2 with and without class weights, over three folds at alpha 0.4 (Osorio).

    ecgjax sweep --config=vgg_class_weights[:quick]

The paper's Table 2 is of a single split.
"""

from typing import Any


def get_sweep() -> dict[str, Any]:
    return {
        "config": "vgg2",
        "grid": {"loss.class_weight_power": (0.0, 1.0)},
        "overrides": {
            "preprocess.segmenter": {"name": "median_rr", "alpha": 0.4, "length": 200},
            "split.kind": "beat_folds",
            "split.folds": 3,
        },
        "folds": (0, 1, 2),
    }
