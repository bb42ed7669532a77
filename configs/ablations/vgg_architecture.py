"""VGG1, VGG2 and the ResNet, over three folds (Osorio).

ecgjax sweep --config=vgg_architecture[:quick]
"""

from typing import Any


def get_sweep() -> dict[str, Any]:
    return {
        "config": "vgg2",
        "grid": {"config": ("vgg1", "vgg2", "resnet")},
        "overrides": {"split.kind": "beat_folds", "split.folds": 3},
        "folds": (0, 1, 2),
    }
