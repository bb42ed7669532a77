"""VGG2 with ReLU and with ELU, over three folds at alpha 0.4 (Osorio's Table 4).

ecgjax sweep --config=vgg_activation[:quick]
"""

from typing import Any


def get_sweep() -> dict[str, Any]:
    return {
        "config": "vgg2",
        "grid": {"model.activation": ("relu", "elu")},
        "overrides": {
            "preprocess.segmenter": {"name": "median_rr", "alpha": 0.4, "length": 200},
            "split.kind": "beat_folds",
            "split.folds": 3,
        },
        "folds": (0, 1, 2),
    }
