"""The experiments behind the results page and the model card."""

from typing import NamedTuple


class Experiment(NamedTuple):
    command: str
    published: str = ""
    changes: str = ""  # How the run departs from its paper, besides the number of epochs.


def _train(config: str, published: str = "", changes: str = "") -> dict[str, Experiment]:
    return {config.replace(":", "_"): Experiment(f"train --config={config}", published, changes)}


_FOCAL = "accuracy 98.41, macro F1 91.72"
_DUAL = "accuracy 93.1, macro F1 71.8"

EXPERIMENTS = {
    **_train("kachuee_resnet:quick", "mean recall 89.35", "of 50; one cycle"),
    **_train("cnn_focal:quick", _FOCAL, "of 100; width 32 of 256, one cycle"),
    **_train("best_beatwise:quick", _FOCAL),
    **_train("best_beatwise", _FOCAL),
    **_train("dense_ecg_beats:quick", "mean recall 94.70"),
    **_train("dense_ecg_beats:cpu", "mean recall 94.70"),
    **_train("vgg2:quick", "macro F1 94.4, on other data"),
    **_train("vgg2:cpu", "macro F1 94.4, on other data"),
    **_train("vgg1:quick", "macro F1 93.7, on other data"),
    **_train("resnet:quick"),
    **_train("dual_cnn_bilstm:quick", _DUAL),
    **_train("dual_cnn_bilstm:cpu", _DUAL),
    **_train("dense_ecg_af:quick", "CinC 87.2"),
    **_train("dense_ecg_af:cpu", "CinC 87.2"),
    **_train("quickstart"),
    **_train("shipped"),
    **_train("shipped:held_out"),
    "inter_patient": Experiment("sweep --config=inter_patient --seeds=0,1,2"),
    "focal_loss": Experiment("sweep --config=focal_loss:cpu"),
    "imbalance": Experiment(
        "sweep --config=imbalance:quick --config.model.width=16 --config.train.epochs=3"
    ),
    "dual_rr": Experiment(
        "sweep --config=dual_rr:quick --config.model.width=8 --config.train.epochs=2"
    ),
    "protocol": Experiment("sweep --config=protocol:quick --config.train.epochs=2"),
}
