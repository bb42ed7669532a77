"""The dual CNN + BiLSTM at several batch sizes (Ghimire).

ecgjax sweep --config=dual_batch_size[:quick]
"""

from typing import Any


def get_sweep() -> dict[str, Any]:
    return {
        "config": "dual_cnn_bilstm",
        "grid": {"train.batch_size": (32, 64, 128, 256, 512)},
        "seeds": (0, 1, 2),
    }
