"""VGG2 with and without class weights (Osorio).

ecgjax sweep --config=vgg_class_weights[:quick]
"""

from typing import Any


def get_sweep() -> dict[str, Any]:
    return {"config": "vgg2", "grid": {"loss.class_weight_power": (0.0, 1.0)}}
