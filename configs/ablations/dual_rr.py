"""The dual CNN + BiLSTM with and without RR features (Ghimire).

    ecgjax sweep --config=dual_rr[:quick]

The thesis (5.4.5) seems to try this before it takes up the focal loss. Here all else is as in its
final model.
"""

from typing import Any


def get_sweep() -> dict[str, Any]:
    return {
        "config": "dual_cnn_bilstm",
        "grid": {"model.use_rr": (True, False)},
        "seeds": (0, 1, 2),
    }
