"""The experiments behind results/*.json, and what the papers say that they should give."""

from collections.abc import Mapping
from typing import NamedTuple


class Experiment(NamedTuple):
    command: str
    minutes: int = 0  # A rough estimate for two cores.
    changes: str = ""  # How it departs from its paper's recipe.
    tasks: tuple[str, ...] = ()  # Other label columns that its model is scored on.


class Paper(NamedTuple):
    title: str
    published: Mapping[str, str]  # Score -> percent, as printed.
    experiments: tuple[str, ...]  # The whole recipe, then the others from the most faithful down.
    caveat: str = ""
    variant: str = ""  # Our best on the same split, to stand beside a recipe that falls short.


class Claim(NamedTuple):
    """That a sweep's variant moves a score from the first variant's, in the published direction."""

    text: str
    experiment: str
    row: int
    score: str
    published: str  # In points, with a sign. A bare sign where the paper gives no figure.


def _train(config: str, minutes: int = 0, changes: str = "") -> dict[str, Experiment]:
    return {config.replace(":", "_"): Experiment(f"train --config={config}", minutes, changes)}


def _repeated(config: str, flag: str, minutes: int = 0, changes: str = "") -> dict[str, Experiment]:
    command = f"sweep --config={config} {flag}"
    return {config.replace(":", "_"): Experiment(command, minutes, changes)}


def _sweep(spec: str, flags: str = "", minutes: int = 0, name: str = "") -> dict[str, Experiment]:
    command = f"sweep --config={spec} {flags}".strip()
    return {name or spec.split(":")[0]: Experiment(command, minutes)}


def _joint(config: str, minutes: int) -> dict[str, Experiment]:
    others = tuple(task for task in PTB_XL_TASKS if task != "all")
    return {name: each._replace(tasks=others) for name, each in _train(config, minutes).items()}


# The best single model's macro AUROC in Strodthoff et al. 2021.
PTB_XL_TASKS = {
    "all": "92.5",
    "diagnostic": "93.7",
    "diagnostic_subclass": "93.0",
    "diagnostic_class": "93.0",
    "form": "89.9",
    "rhythm": "95.7",
}
_SEEDS, _FOLDS = "--seeds=0,1,2", "--folds=0,1,2,3,4"
_ONE_CYCLE = "one cycle of a higher rate"
_SAMPLED = f"{_ONE_CYCLE}, no dropout, half of the weighting by sampling"
_SMALL_DUAL = "--config.model.width=8 --config.train.epochs=3 --config.train.schedule.period=3"
_SMALL_VGG = (
    f"--config.model.width=8 --config.model.dropout=0.1 --config.train.epochs=3 --folds=0 {_SEEDS}"
)

EXPERIMENTS = {
    **_train("kachuee_resnet", 21),
    **_train("kachuee_resnet:quick", 2, _ONE_CYCLE),
    **_train("dense_ecg_beats", 54),
    **_train("dense_ecg_beats:quick", 4, _SAMPLED),
    **_train("dense_ecg_beats:cpu", 18, f"{_SAMPLED}, augmentation, weight decay for L2"),
    **_train("dense_ecg_beats:wide", 25, "as `:cpu`, but kernels of 9, dropout, averaged weights"),
    **_repeated("dense_ecg_af", _FOLDS, 40),
    **_repeated("dense_ecg_af:cpu", _FOLDS, 45, f"{_ONE_CYCLE}, a filter, augmentation"),
    **_train("cnn_focal", 1120),
    **_train("cnn_focal:cpu", 45, f"width 96 for 256, less dropout, {_ONE_CYCLE}"),
    **_train("cnn_focal:quick", 4, f"width 32 for 256, less dropout, {_ONE_CYCLE}"),
    **_train("best_beatwise:quick", 3, "our own recipe, on the focal CNN's split"),
    **_repeated("dual_cnn_bilstm", _SEEDS, 130),
    **_repeated("dual_cnn_bilstm:centred", _SEEDS, 130, "RR intervals less the record's mean"),
    **_train("dual_cnn_bilstm:quick", 5, "a BiLSTM along the maps, not after flattening"),
    **_train("dual_cnn_bilstm:cpu", 2, "our inputs and training, and a BiLSTM along the maps"),
    **_train("vgg2", 35),
    **_train("vgg2:quick", 6, f"{_ONE_CYCLE}, dropout 0.2"),
    **_train("vgg1:quick", 5, f"width 16 for 64, {_ONE_CYCLE}"),
    **_train("resnet:quick", 3, f"width 16 for 64, {_ONE_CYCLE}"),
    **_sweep("focal_loss:quick", minutes=20),
    **_sweep("dual_shortcut", _SMALL_DUAL, 8),
    **_sweep("dual_rr", _SMALL_DUAL, 8),
    **_sweep("dual_loss", _SMALL_DUAL, 8),
    **_sweep("dual_readings", "--config.train.epochs=5", 40),
    **_sweep("vgg_class_weights:quick", _SMALL_VGG, 8),
    **_sweep("vgg_smote:quick", f"--grid=config=vgg2 {_SMALL_VGG}", 9),
    **_sweep("vgg_alpha:quick", _SMALL_VGG, 12),
    **_sweep("dense_loss:quick", "--grid=config=dense_ecg_beats --config.train.epochs=4", 22),
    **_sweep(
        "dense_loss:quick",
        "--grid=config=kachuee_resnet --config.train.epochs=3",
        13,
        name="dense_loss_resnet",
    ),
    **_sweep("dense_af_gains", minutes=70),
    **_sweep("imbalance:quick", "--config.model.width=16 --config.train.epochs=3"),
    **_sweep("protocol:quick", "--config.train.epochs=2"),
    **_train("quickstart"),
    **_train("ludb"),
    **_train("ludb:fine_tuned", changes="starts from the shipped 12-lead model"),
    **_train("shipped"),
    **_train("shipped:held_out"),
    **_repeated("inter_patient", _SEEDS),
    **_train("ptb_xl_xresnet", 35),
    **_train("ptb_xl_inception", 40),
    **_joint("ptb_xl_best:quick", 6),
    **_joint("ptb_xl_best", 30),
}

PAPERS = (
    Paper(
        "Kachuee's ResNet, in Chen 2021",
        {"mean_recall": "89.35"},
        ("kachuee_resnet", "kachuee_resnet_quick"),
    ),
    Paper(
        "DenseECG on beats, Chen 2021",
        {"mean_recall": "94.70"},
        ("dense_ecg_beats",),
        variant="dense_ecg_beats_wide",
    ),
    Paper(
        "DenseECG on CinC 2017, Chen 2021",
        {"cinc_score": "87.2"},
        ("dense_ecg_af", "dense_ecg_af_cpu"),
        "but the network's size is not published",
    ),
    Paper(
        "Focal CNN, Romdhane 2020",
        {"accuracy": "98.41", "macro_f1": "91.72"},
        ("cnn_focal", "cnn_focal_cpu", "cnn_focal_quick"),
    ),
    Paper(
        "Dual CNN + BiLSTM, Ghimire 2021",
        {"accuracy": "93.1", "macro_f1": "71.8"},
        ("dual_cnn_bilstm",),
        variant="dual_cnn_bilstm_cpu",
    ),
    Paper(
        "VGG2, Osorio 2022",
        {"macro_f1": "94.4"},
        ("vgg2", "vgg2_quick"),
        "but on other data: Osorio's is not public",
    ),
)

CLAIMS = (
    Claim("Romdhane: cross-entropy is worse than focal loss", "focal_loss", 1, "macro_f1", "-1.08"),
    Claim("Ghimire: no shortcuts is worse", "dual_shortcut", 1, "macro_f1", "-"),
    Claim("Ghimire: no RR intervals is worse", "dual_rr", 1, "f1_S", "-"),
    Claim("Ghimire: cross-entropy is worse than focal loss", "dual_loss", 1, "macro_f1", "-1"),
    Claim("Osorio: class weights harm", "vgg_class_weights", 1, "macro_f1", "-1.7"),
    Claim("Osorio: SMOTE harms", "vgg_smote", 1, "macro_f1", "-1.5"),
    Claim("Osorio: alpha 0.5 beats 0.4", "vgg_alpha", 1, "macro_f1", "+0.3"),
    Claim("Osorio: alpha 0.6 beats 0.4", "vgg_alpha", 2, "macro_f1", "+0.2"),
    Claim("Chen: focal loss helps DenseECG", "dense_loss", 1, "mean_recall", "+0.39"),
    Claim("Chen: class weights help DenseECG", "dense_loss", 2, "mean_recall", "+3.77"),
    Claim("Chen: focal loss helps the ResNet", "dense_loss_resnet", 1, "mean_recall", "+0.19"),
    Claim("Chen: class weights help the ResNet", "dense_loss_resnet", 2, "mean_recall", "+5.12"),
)
