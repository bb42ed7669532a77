"""Losses and resampling against rare classes, on Kachuee's ResNet.

    ecgjax sweep --config=imbalance[:quick]

Romdhane et al. propose focal loss against oversampling; Chen et al. compare it with class weights.
"""

from typing import Any


def get_sweep() -> dict[str, Any]:
    remedies = {
        "cross-entropy": {},
        "focal": {"loss.name": "focal"},
        "class weights": {"loss.class_weight_power": 1.0},
        "balanced sampling": {"sampling.kind": "balanced"},
        "SMOTE": {"sampling.kind": "smote"},
    }
    return {"config": "kachuee_resnet", "grid": {"remedy": remedies}, "seeds": (0, 1, 2)}
