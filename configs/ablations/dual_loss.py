"""The dual CNN + BiLSTM with focal loss and with cross-entropy (Ghimire).

ecgjax sweep --config=dual_loss[:quick]
"""

from typing import Any


def get_sweep() -> dict[str, Any]:
    return {
        "config": "dual_cnn_bilstm",
        "grid": {"loss.name": ("focal", "cross_entropy")},
        "seeds": (0, 1, 2),
    }
