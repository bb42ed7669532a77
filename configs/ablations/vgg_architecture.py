"""VGG1, VGG2 and the ResNet, over three folds at alpha 0.4 (Osorio's Table 5).

ecgjax sweep --config=vgg_architecture[:quick]
"""

from typing import Any


def get_sweep() -> dict[str, Any]:
    return {
        "config": "vgg2",
        "grid": {"config": ("vgg1", "vgg2", "resnet")},
        "overrides": {
            "preprocess.segmenter": {"name": "median_rr", "alpha": 0.4, "length": 200},
            "split.kind": "beat_folds",
            "split.folds": 3,
        },
        "folds": (0, 1, 2),
    }
