"""VGG2 with ReLU and with ELU, over three folds (Osorio).

ecgjax sweep --config=vgg_activation[:quick]
"""

from typing import Any


def get_sweep() -> dict[str, Any]:
    return {
        "config": "vgg2",
        "grid": {"model.activation": ("relu", "elu")},
        "overrides": {"split.kind": "beat_folds", "split.folds": 3},
        "folds": (0, 1, 2),
    }
