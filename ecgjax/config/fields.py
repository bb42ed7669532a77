"""Every config field, with its type and default. docs/configs.md explains them to users.

A *part* is a dict of a `name` from one of the package's tables and that function's options.
"""

import dataclasses
from typing import Any, Literal

Part = dict[str, Any]


def _part(name: str) -> Any:
    return dataclasses.field(default_factory=lambda: {"name": name})


@dataclasses.dataclass(frozen=True)
class Data:
    databases: tuple[str, ...] = ("mitdb",)
    classes: str | dict[str, str] = "aami"
    annotator: str = "atr"
    peaks: Literal["annotations", "detector", "local_maxima"] = "annotations"
    fs: float = 0.0
    trim_beats: int = 0
    patient_pattern: str = ""
    simulate_if_missing: bool = False


@dataclasses.dataclass(frozen=True)
class Preprocessing:
    """Builds the dataset, keys its cache, is saved with the model and replayed at inference."""

    leads: tuple[str, ...] = ("II|auto",)
    each_lead: bool = False
    fs: float = 125.0
    filters: tuple[Part, ...] = ()
    scaler: str = "none"
    segmenter: Part = _part("kachuee")
    rr: str = "none"


@dataclasses.dataclass(frozen=True)
class Split:
    kind: Literal["beats", "beat_folds", "ds1_ds2", "records", "patient_folds"] = "beats"
    test_fraction: float = 0.2
    validation_fraction: float = 0.1
    validate_on: Literal["auto", "beats"] = "auto"
    folds: int = 5
    fold: int = 0
    train_records: tuple[str, ...] = ()
    validation_records: tuple[str, ...] = ()
    test_records: tuple[str, ...] = ()
    exclude_records: tuple[str, ...] = ()
    seed: int = 0

    @property
    def is_by_patient(self) -> bool:
        return self.kind not in ("beats", "beat_folds")


@dataclasses.dataclass(frozen=True)
class Loss:
    name: str = "cross_entropy"
    gamma: float = 2.0
    alpha: float | tuple[float, ...] = 0.25
    class_weight_power: float = 0.0


@dataclasses.dataclass(frozen=True)
class Sampling:
    kind: Literal["shuffle", "balanced", "smote"] = "shuffle"
    power: float = 1.0
    by_record: bool = False
    epoch_fraction: float = 1.0
    sequence: int = 0


@dataclasses.dataclass(frozen=True)
class Augment:
    gain: float = 0.0
    flip: float = 0.0
    shift: float = 0.0
    stretch: float = 0.0
    noise: float = 0.0
    wander: float = 0.0
    record_copies: int = 0


@dataclasses.dataclass(frozen=True)
class Train:
    epochs: int = 10
    batch_size: int = 128
    learning_rate: float = 1e-3
    schedule: Part = _part("constant")
    l2: float = 0.0
    weight_decay: float = 0.0
    clip_norm: float = 0.0
    average: float = 0.0
    select: Literal["macro_f1", "mean_recall", "accuracy", "last"] = "macro_f1"
    patience: int = 0
    init_from: str = ""
    freeze: str = ""
    dtype: Literal["float32", "bfloat16"] = "float32"
    accumulate: int = 1
    steps_per_dispatch: int = 0
    memory_mb: float = 4096.0
    checkpoint_seconds: float = 300.0


@dataclasses.dataclass(frozen=True)
class Settings:
    name: str = "run"
    seed: int = 0
    data: Data = Data()
    preprocess: Preprocessing = dataclasses.field(default_factory=Preprocessing)
    split: Split = Split()
    model: Part = _part("kachuee_resnet")
    loss: Loss = Loss()
    sampling: Sampling = Sampling()
    augment: Augment = Augment()
    train: Train = dataclasses.field(default_factory=Train)
