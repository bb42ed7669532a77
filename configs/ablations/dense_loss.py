"""DenseECG and Kachuee's ResNet with no remedy, focal loss, and class weights (Chen et al.).

ecgjax sweep --config=dense_loss[:quick]
"""

from typing import Any


def get_sweep() -> dict[str, Any]:
    losses = {
        "plain": {"loss.class_weight_power": 0.0},
        # Any other alpha would scale the loss against DenseECG's L2, and so change two things.
        "focal": {"loss.class_weight_power": 0.0, "loss.name": "focal", "loss.alpha": 1.0},
        "class weights": {"loss.class_weight_power": 1.0},
    }
    grid = {"config": ("dense_ecg_beats", "kachuee_resnet"), "loss": losses}
    # DenseECG's presets balance their sampling, which would be a second remedy in every cell.
    overrides = {"train.select": "mean_recall", "sampling.kind": "shuffle"}
    return {"grid": grid, "overrides": overrides, "seeds": (0, 1, 2)}
