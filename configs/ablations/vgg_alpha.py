"""VGG2 on beats that reach 0.4, 0.5 and 0.6 RR intervals past the R peak (Osorio).

ecgjax sweep --config=vgg_alpha[:quick]
"""

from typing import Any


def get_sweep() -> dict[str, Any]:
    spans = {
        f"{alpha}": {"preprocess.segmenter.alpha": alpha, "preprocess.segmenter.length": length}
        for alpha, length in ((0.4, 200), (0.5, 210), (0.6, 225))
    }
    return {
        "config": "vgg2",
        "grid": {"alpha": spans},
        "overrides": {"split.kind": "beat_folds", "split.folds": 3},
        "folds": (0, 1, 2),
    }
