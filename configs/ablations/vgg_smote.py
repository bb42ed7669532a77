"""VGG1 and VGG2 with and without SMOTE and undersampling at constant size (Osorio).

ecgjax sweep --config=vgg_smote[:quick]
"""

from typing import Any


def get_sweep() -> dict[str, Any]:
    return {
        "config": "vgg2",
        "grid": {"config": ("vgg1", "vgg2"), "sampling.kind": ("shuffle", "smote")},
    }
