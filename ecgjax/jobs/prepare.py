"""Downloads and builds a config's data ahead of training."""

import logging

from ecgjax.config import loading as configs
from ecgjax.runs.data import load_dataset, with_available_data

log = logging.getLogger(__name__)


def prepare(config: configs.ConfigLike) -> dict[str, int]:
    """Downloads and builds a config's data ahead of training. Returns the count of each class."""
    dataset = load_dataset(with_available_data(configs.to_settings(config)))
    counts = dataset.class_counts(dataset.examples.take(dataset.examples.view == 0))
    for note in dataset.notes:
        log.info("%s", note)
    return dict(zip(dataset.classes, counts.tolist(), strict=True))
