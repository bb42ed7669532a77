"""The experiments behind the results page and the model card."""

from typing import NamedTuple


class Experiment(NamedTuple):
    command: str
    published: str = ""
    changes: str = ""  # How the run departs from its paper.


def _train(config: str, published: str = "", changes: str = "") -> dict[str, Experiment]:
    return {config.replace(":", "_"): Experiment(f"train --config={config}", published, changes)}


def _sweep(spec: str, flags: str = "") -> dict[str, Experiment]:
    return {spec.split(":")[0]: Experiment(f"sweep --config={spec} {flags}".strip())}


_FOCAL = "accuracy 98.41, macro F1 91.72"
_DUAL = "accuracy 93.1, macro F1 71.8"
_DENSE = "mean recall 94.70"
_DENSE_CHANGES = "cut from 50 epochs; one cycle, no dropout, half of the weighting by sampling"
_NARROW_OSORIO = "other data; width 16 for 64, one cycle for early stopping"

EXPERIMENTS = {
    **_train("kachuee_resnet:quick", "mean recall 89.35", "cut from 50 epochs; one cycle"),
    **_train("cnn_focal:quick", _FOCAL, "cut from 100 epochs; width 32 for 256, one cycle"),
    **_train("best_beatwise:quick", _FOCAL, "our own recipe, on the focal CNN's split"),
    **_train("dense_ecg_beats:quick", _DENSE, _DENSE_CHANGES),
    **_train("dense_ecg_beats:cpu", _DENSE, f"{_DENSE_CHANGES}, augmented, weight decay for L2"),
    **_train(
        "dense_ecg_beats:wide",
        _DENSE,
        "as `:cpu`, with kernels of 9 for 3, a strided stem, dropout, noise and averaged weights",
    ),
    **_train("vgg1:quick", "macro F1 93.3", _NARROW_OSORIO),
    **_train("resnet:quick", "macro F1 93.9", _NARROW_OSORIO),
    **_train("vgg2:quick", "macro F1 94.4", "other data; one cycle for early stopping"),
    **_train("dual_cnn_bilstm:quick", _DUAL, "cut from 50 epochs"),
    **_train("dual_cnn_bilstm:cpu", _DUAL, "its network, with our inputs and training"),
    **_train("dense_ecg_af:cpu", "CinC 87.2", "one fold of five; one cycle, filtered, augmented"),
    **_train("quickstart"),
    **_train("ludb"),
    **_train("shipped"),
    **_train("shipped:held_out"),
    **_sweep("inter_patient", "--seeds=0,1,2"),
    **_sweep("focal_loss:cpu"),
    **_sweep("imbalance:quick", "--config.model.width=16 --config.train.epochs=3"),
    **_sweep("dual_rr:quick", "--config.model.width=8 --config.train.epochs=2"),
    **_sweep("protocol:quick", "--config.train.epochs=2"),
}
