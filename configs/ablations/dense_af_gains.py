"""What might raise DenseECG's score on CinC 2017, one change at a time, on the first fold.

    ecgjax sweep --config=dense_af_gains[:quick]

None of them is the paper's. Choose among them by `validation_cinc_score`.
"""

from typing import Any


def get_sweep() -> dict[str, Any]:
    changes = {
        "none": {},
        "averaged weights": {"train.average": 0.998},
        "30 s": {"preprocess.segmenter.length": 9000},
        "wider": {"model.width": 24},
        "longer": {"train.epochs": 56},
        "RR input": {"preprocess.segmenter.rr": True, "model.rr_width": 32},
    }
    return {"config": "dense_ecg_af:cpu", "grid": {"change": changes}}
