"""Every config field, with its type, range and default. docs/configs.md explains them.

A *part* is a dict of a `name` from one of the package's tables and that function's options.
"""

import dataclasses
from typing import Annotated, Any, Literal

from ecgjax.config import ranges
from ecgjax.config.ranges import Range

Part = dict[str, Any]
Count = Annotated[int, ranges.NOT_NEGATIVE]
Size = Annotated[int, ranges.POSITIVE]
Amount = Annotated[float, ranges.NOT_NEGATIVE]
BelowOne = Annotated[float, ranges.BELOW_ONE]
Limit = Annotated[float, ranges.LIMIT]
Seed = Annotated[int, ranges.SEED]
# A factor of e^5 is 148, so a larger number is meant as something else, such as a percentage.
LogFactor = Annotated[float, Range(high=5)]

NO_TARGET = "none"  # As `data.target`, to learn without labels.
PARTS = ("model", "preprocess.segmenter", "train.optimizer", "train.schedule")
PART_LISTS = ("preprocess.filters", "augment.transforms")


def _part(name: str) -> Any:
    return dataclasses.field(default_factory=lambda: {"name": name})


@dataclasses.dataclass(frozen=True)
class Data:
    databases: tuple[str, ...] = ("mitdb",)
    classes: str | dict[str, str] = "aami"
    annotator: str = "atr"
    peaks: Literal["annotations", "detector", "local_maxima"] = "annotations"
    fs: Amount = 0.0
    unit: str = ""
    lead_names: tuple[str, ...] = ()
    infer: bool = True
    trim_beats: Count = 0
    patient_pattern: str = ""
    simulate_if_missing: bool = False
    label_file: str = "labels.csv"
    record_column: str = ""
    label_columns: tuple[str, ...] = ()
    target: str = ""
    auxiliary_columns: tuple[str, ...] = ()
    input_columns: tuple[str, ...] = ()
    patient_column: str = ""
    label_separator: str = "auto"
    label_pattern: str = ""
    labels: tuple[str, ...] = ()
    rhythms: tuple[str, ...] = ()
    records: tuple[str, ...] = ()
    without_signals: tuple[str, ...] = ()


@dataclasses.dataclass(frozen=True)
class Preprocessing:
    """Builds the dataset, keys its cache, is saved with the model and replayed at inference."""

    leads: tuple[str, ...] = ("II|auto",)
    each_lead: bool = False
    vote: Literal["mean", "majority", "quality"] = "mean"
    fs: Annotated[float, Range(1, 100_000, with_high=True)] = 125.0
    filters: tuple[Part, ...] = ()
    scaler: str = "none"
    segmenter: Part = _part("kachuee")
    rr: str = "none"


@dataclasses.dataclass(frozen=True)
class Crop:
    """The model sees `length` samples at a time: at random in training, and else all in turn."""

    length: Count = 0  # 0 is the whole example.
    stride: Count = 0  # 0 is half the length.
    combine: Literal["mean", "max"] = "mean"
    whole: bool = True  # Whether a recording that is longer than a strip is scored to its end.


NO_CROP = Crop()


@dataclasses.dataclass(frozen=True)
class Split:
    kind: Literal["beats", "beat_folds", "ds1_ds2", "records", "patient_folds", "official"] = (
        "beats"
    )
    rule: Literal["stable", "even", "shuffled", "stratified"] = "stable"
    test_fraction: BelowOne = 0.2
    validation_fraction: BelowOne = 0.1
    train_fraction: Annotated[float, ranges.UP_TO_ONE] = 1.0
    validate_on: Literal["auto", "beats"] = "auto"
    folds: Annotated[int, Range(2)] = 5
    fold: Count = 0
    train_records: tuple[str, ...] = ()
    validation_records: tuple[str, ...] = ()
    test_records: tuple[str, ...] = ()
    exclude_records: tuple[str, ...] = ()
    seed: Seed = 0

    @property
    def is_by_patient(self) -> bool:
        return self.kind not in ("beats", "beat_folds")

    @property
    def excludes_last(self) -> bool:
        """Whether excluded records are dealt out with the rest, so that they move no other."""
        return self.rule in ("stable", "even")


@dataclasses.dataclass(frozen=True)
class Loss:
    name: str = "cross_entropy"
    gamma: Amount = 2.0
    alpha: Annotated[float | tuple[float, ...], ranges.NOT_NEGATIVE] = 0.25
    temperature: Annotated[float, ranges.POSITIVE] = 0.1
    delta: Annotated[float, ranges.POSITIVE] = 1.0
    class_weight_power: Amount = 0.0


@dataclasses.dataclass(frozen=True)
class Sampling:
    kind: Literal["shuffle", "balanced", "smote"] = "shuffle"
    power: Amount = 1.0
    by_record: bool = False
    epoch_fraction: Annotated[float, ranges.UP_TO_ONE] = 1.0
    sequence: Count = 0


@dataclasses.dataclass(frozen=True)
class Augment:
    gain: LogFactor = 0.0
    flip: Annotated[float, ranges.FRACTION] = 0.0
    shift: Amount = 0.0
    stretch: LogFactor = 0.0
    noise: Amount = 0.0
    wander: Amount = 0.0
    lead_gain: LogFactor = 0.0
    lead_dropout: BelowOne = 0.0
    column_dropout: BelowOne = 0.0
    mixup: Amount = 0.0
    transforms: tuple[Part, ...] = ()
    record_copies: Count = 0
    copy_with: tuple[Literal["nstdb", "nsrdb", "afdb", "challenge-2017"], ...] = ()


@dataclasses.dataclass(frozen=True)
class Train:
    epochs: Size = 10
    batch_size: Size = 128
    optimizer: Part = _part("adam")
    learning_rate: Annotated[float, ranges.POSITIVE] = 1e-3
    schedule: Part = _part("constant")
    momentum_dip: BelowOne = 0.0
    standardize: bool = False
    l2: Amount = 0.0
    weight_decay: Amount = 0.0
    clip_norm: Limit = 0.0
    average: BelowOne = 0.0
    select: str = "macro_f1"
    metrics: tuple[str, ...] = ()
    patience: Count = 0
    validate_every: Size = 1
    start_at_prior: bool = False
    score_on: Literal["test", "validation"] = "test"
    init_from: str = ""
    freeze: str = ""
    freeze_statistics: bool = True
    encoder_rate: Annotated[float, ranges.FRACTION] = 1.0
    dtype: Literal["float32", "bfloat16"] = "float32"
    precision: Literal["default", "highest"] = "default"
    deterministic: bool = False
    accumulate: Size = 1
    steps_per_dispatch: Count = 0
    memory_mb: Limit = 4096.0
    checkpoint_seconds: Limit = 300.0


@dataclasses.dataclass(frozen=True)
class Settings:
    name: str = "run"
    seed: Seed = 0
    data: Data = Data()
    preprocess: Preprocessing = dataclasses.field(default_factory=Preprocessing)
    crop: Crop = NO_CROP
    split: Split = Split()
    model: Part = _part("kachuee_resnet")
    loss: Loss = Loss()
    sampling: Sampling = Sampling()
    augment: Augment = Augment()
    train: Train = dataclasses.field(default_factory=Train)
