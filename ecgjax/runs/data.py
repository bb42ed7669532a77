"""The dataset and split that a config asks for."""

import dataclasses
import logging
from collections.abc import Mapping

from numpy.typing import ArrayLike

from ecgjax.config.fields import Settings, Split
from ecgjax.datasets import loading, sources
from ecgjax.datasets.download import Unavailable
from ecgjax.datasets.examples import Dataset

Arrays = Mapping[str, ArrayLike]
IN_MEMORY = "(arrays in memory)"  # What such a run's config.json has for a database.

log = logging.getLogger(__name__)


def with_available_data(settings: Settings, arrays: Arrays | None = None) -> Settings:
    """Swaps in `arrays`, or the simulator where the config allows it and real data is missing."""
    if arrays is not None:
        in_memory = dataclasses.replace(settings.data, databases=(IN_MEMORY,))
        return dataclasses.replace(settings, data=in_memory)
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


def load_dataset(
    settings: Settings, *, arrays: Arrays | None = None, for_training: bool = True
) -> Dataset:
    if arrays is not None:
        raise NotImplementedError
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
