"""The dual CNN + BiLSTM with and without its shortcuts (Ghimire).

    ecgjax sweep --config=dual_shortcut[:quick]

The thesis (5.4.4) seems to try this before it takes up the focal loss. Here all else is as in its
final model.
"""

from typing import Any


def get_sweep() -> dict[str, Any]:
    return {
        "config": "dual_cnn_bilstm",
        "grid": {"model.shortcut": (True, False)},
        "seeds": (0, 1, 2),
    }
