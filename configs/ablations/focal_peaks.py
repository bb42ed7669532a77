"""The focal CNN on annotated beats, detected ones, and those of the paper's 0.9 rule.

    ecgjax sweep --config=focal_peaks[:quick]

Beats that a rule misses are dropped and counted, so the test sets differ.
"""

from typing import Any


def get_sweep() -> dict[str, Any]:
    return {
        "config": "cnn_focal",
        "grid": {"data.peaks": ("annotations", "detector", "local_maxima")},
    }
