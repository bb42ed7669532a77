"""The dual CNN + BiLSTM at several dropout rates (Ghimire).

ecgjax sweep --config=dual_dropout[:quick]
"""

from typing import Any


def get_sweep() -> dict[str, Any]:
    return {
        "config": "dual_cnn_bilstm",
        "grid": {"model.dropout": (0.0, 0.1, 0.15, 0.2, 0.25, 0.3)},
        "seeds": (0, 1, 2),
    }
