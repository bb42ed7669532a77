"""The focal CNN on each of its paper's databases; INCART and PTB are 2.5 GB to download.

ecgjax sweep --config=focal_databases[:quick]
"""

from typing import Any


def get_sweep() -> dict[str, Any]:
    return {"config": "cnn_focal", "grid": {"data.databases": ("mitdb", "incartdb", "ptbdb")}}
