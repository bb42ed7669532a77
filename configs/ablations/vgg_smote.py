"""VGG1 and VGG2 with and without SMOTE, over three folds at alpha 0.4 (Osorio).

    ecgjax sweep --config=vgg_smote[:quick]

N is undersampled, so that the size stays the same. The paper's Table 3 is of a single split.
"""

from typing import Any


def get_sweep() -> dict[str, Any]:
    return {
        "config": "vgg2",
        "grid": {"config": ("vgg1", "vgg2"), "sampling.kind": ("shuffle", "smote")},
        "overrides": {
            "preprocess.segmenter": {"name": "median_rr", "alpha": 0.4, "length": 200},
            "split.kind": "beat_folds",
            "split.folds": 3,
        },
        "folds": (0, 1, 2),
    }
