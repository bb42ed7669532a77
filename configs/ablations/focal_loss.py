"""The focal CNN with its focal loss and with cross-entropy (Romdhane et al.).

ecgjax sweep --config=focal_loss[:quick|:cpu]
"""

from typing import Any


def get_sweep() -> dict[str, Any]:
    return {
        "config": "cnn_focal",
        "grid": {"loss.name": ("focal", "cross_entropy")},
        "seeds": (0, 1, 2),
    }
