"""Downloads and builds a config's data ahead of training."""

import logging

from ecgjax.config import loading as configs
from ecgjax.datasets import twins
from ecgjax.datasets.notes import Alarm
from ecgjax.errors import EcgjaxError, some
from ecgjax.runs.data import class_counts, load_dataset, with_available_data

log = logging.getLogger(__name__)


def prepare(
    config: configs.ConfigLike, *, jobs: int = 0, beam_pipeline_options: str | None = None
) -> dict[str, int]:
    """Downloads and builds a config's data ahead of training.

    Args:
        config: A config, or the name or path of one, with an optional ":preset".
        jobs: How many processes build; by default one for each core.
        beam_pipeline_options: Builds on Apache Beam instead, with options as `tfds build` takes
            them: "runner=DataflowRunner,project=my-project".

    Returns:
        The count of each class's examples.

    Example:
        >>> config = ecgjax.base_config()
        >>> config.data.databases = ("ward",)
        >>> list(ecgjax.prepare(config))
        ['N', 'S', 'V', 'F', 'Q']
    """
    if jobs < 0:
        raise EcgjaxError(f"--jobs must be 1 or more, or 0 for every core, and not {jobs}.")
    settings = with_available_data(configs.to_settings(config))
    dataset = load_dataset(settings, jobs=jobs, beam=beam_pipeline_options)
    for note in dataset.notes:
        if not isinstance(note, Alarm):  # Those have been logged.
            log.info("%s", note)
    if pairs := twins.pairs(dataset):
        listed = some([f"{dataset.records[a]} = {dataset.records[b]}" for a, b in pairs])
        log.warning("The same signal has two names, so those are one patient's: %s.", listed)
    return class_counts(dataset)
