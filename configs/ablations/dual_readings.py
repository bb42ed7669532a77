"""Other readings of Ghimire's thesis, one at a time, to see which could account for its scores.

    ecgjax sweep --config=dual_readings

Its validation beats are of the training patients, so they cannot tell these apart. The test scores
show what each reading would have given; they are no way to choose a model.
"""

from typing import Any


def get_sweep() -> dict[str, Any]:
    readings = {
        "as written": {},
        "centred RR": {"preprocess.rr": "centred"},
        "z-score": {"preprocess.scaler": "zscore"},
        "along the maps": {"model.flatten": False},
    }
    return {"config": "dual_cnn_bilstm", "grid": {"reading": readings}, "seeds": (0, 1, 2)}
