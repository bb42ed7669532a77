"""Downloads and builds a config's data ahead of training."""

import logging

from ecgjax.config import loading as configs
from ecgjax.runs.data import class_counts, load_dataset, with_available_data

log = logging.getLogger(__name__)


def prepare(config: configs.ConfigLike) -> dict[str, int]:
    """Downloads and builds a config's data ahead of training.

    Args:
        config: A config, or the name or path of one, with an optional ":preset".

    Returns:
        The count of each class's examples.

    Example:
        >>> config = ecgjax.base_config()
        >>> config.data.databases = ("ward",)
        >>> list(ecgjax.prepare(config))
        ['N', 'S', 'V', 'F', 'Q']
    """
    dataset = load_dataset(with_available_data(configs.to_settings(config)))
    for note in dataset.notes:
        log.info("%s", note)
    return class_counts(dataset)
