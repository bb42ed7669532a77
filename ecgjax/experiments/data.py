"""The dataset and split that a config asks for."""

import dataclasses
import logging

from ecgjax import config as configs
from ecgjax.datasets import loading, sources, splits
from ecgjax.datasets.download import Unavailable
from ecgjax.datasets.examples import Dataset
from ecgjax.errors import EcgjaxError
from ecgjax.settings import Settings, Split

log = logging.getLogger(__name__)


def with_available_data(settings: Settings) -> Settings:
    """Swaps in the simulator where the config allows it and the real data cannot be had."""
    try:
        for name in settings.data.databases:
            sources.locate(name)
    except Unavailable as error:
        if not settings.data.simulate_if_missing:
            raise
        log.warning("%s Using simulated data instead.", str(error).split(" Ways forward")[0])
        return dataclasses.replace(
            settings,
            name=f"{settings.name}-simulated",
            data=dataclasses.replace(settings.data, databases=("simulated",)),
            split=Split(kind="patient_folds", seed=settings.split.seed),
        )
    return settings


def load_dataset(settings: Settings, *, for_training: bool = True) -> Dataset:
    dataset = loading.load(
        settings.data,
        settings.preprocess,
        copies=settings.augment.record_copies if for_training else 0,
        memory_mb=settings.train.memory_mb,
    )
    real = dataset.examples.take(dataset.examples.view == 0)
    counts = zip(dataset.classes, dataset.class_counts(real), strict=True)
    log.info(
        "%s%s: %d records, %s examples (%s), %s dropped",
        dataset.name,
        " (simulated data)" if dataset.simulated else "",
        len(dataset.records),
        f"{len(real):,}",
        ", ".join(f"{name} {count:,}" for name, count in counts),
        ", ".join(f"{count:,} {why}" for why, count in dataset.dropped.items()) or "none",
    )
    return dataset


def check_combinations(settings: Settings) -> None:
    """Refuses settings that are each valid, but that together would mislead."""
    splits_records = not splits.is_by_patient(settings.split)
    by_beat = splits_records or (
        settings.split.validate_on == "beats" and settings.split.validation_fraction
    )
    remedy = "split by patient or by record" if splits_records else "set split.validate_on=auto"
    sequence, select = settings.sampling.sequence, settings.train.select
    validates = settings.split.validation_fraction or settings.split.validation_records
    watches = settings.train.patience or settings.train.schedule.get("name") == "plateau"
    problems = {
        f"sampling.sequence needs whole records, so {remedy}.": sequence and by_beat,
        "SMOTE makes single beats, so it cannot be used with sampling.sequence.": (
            sequence and settings.sampling.kind == "smote"
        ),
        f"augment.record_copies would copy held-out beats, so {remedy}.": (
            settings.augment.record_copies and by_beat
        ),
        f"train.select={select} needs validation data. Set train.select=last to go without.": (
            not validates and select != "last"
        ),
        "Early stopping and the plateau schedule need a score in train.select, not last.": (
            watches and select == "last"
        ),
        "split.test_records is read only with split.kind=records.": (
            settings.split.test_records and settings.split.kind != "records"
        ),
        "split.train_records is read only with split.kind=records or ds1_ds2.": (
            settings.split.train_records and settings.split.kind not in ("records", "ds1_ds2")
        ),
    }
    for message, applies in problems.items():
        if applies:
            raise EcgjaxError(message)


def prepare(config: configs.ConfigLike) -> dict[str, int]:
    """Downloads and builds a config's data ahead of training. Returns the count of each class."""
    dataset = load_dataset(with_available_data(configs.to_settings(config)))
    counts = dataset.class_counts(dataset.examples.take(dataset.examples.view == 0))
    for note in dataset.notes:
        log.info("%s", note)
    return dict(zip(dataset.classes, counts.tolist(), strict=True))
