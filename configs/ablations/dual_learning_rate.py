"""The dual CNN + BiLSTM with its cyclical learning rate and with constant ones (Ghimire).

ecgjax sweep --config=dual_learning_rate[:quick]
"""

from typing import Any


def get_sweep() -> dict[str, Any]:
    constant = {
        f"{rate:g}": {"train.schedule": "constant", "train.learning_rate": rate}
        for rate in (1e-1, 1e-3, 1e-6)
    }
    grid = {"learning rate": {"cyclical": {}, **constant}}
    return {"config": "dual_cnn_bilstm", "grid": grid, "seeds": (0, 1, 2)}
