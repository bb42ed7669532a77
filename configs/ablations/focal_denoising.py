"""The focal CNN with and without Savitzky-Golay denoising.

ecgjax sweep --config=focal_denoising[:quick]
"""

from typing import Any


def get_sweep() -> dict[str, Any]:
    return {
        "config": "cnn_focal",
        "grid": {
            "denoising": {
                "none": {},
                "Savitzky-Golay": {"preprocess.filters": ({"name": "savitzky_golay"},)},
            }
        },
        "seeds": (0, 1, 2),
    }
