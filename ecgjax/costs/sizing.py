"""Examples with the number and shapes of a config's data, found without any download."""

import dataclasses

import numpy as np

from ecgjax.config.fields import Settings
from ecgjax.datasets import blocks, splits
from ecgjax.datasets.examples import Examples
from ecgjax.datasets.sources.catalogue import DATABASES, Unavailable
from ecgjax.dsp import pipeline
from ecgjax.errors import EcgjaxError
from ecgjax.network import targets
from ecgjax.runs import data

# Published sizes, in beats or, where whole recordings are labelled, in those.
_BEATS = {
    "mitdb": 109_500,
    "svdb": 184_500,
    "incartdb": 175_900,
    "kaggle_mitbih": 109_446,
    "kaggle_ptb": 14_552,
}
_RECORDINGS = {"challenge-2017": 8_528}


@dataclasses.dataclass(frozen=True)
class Sizes:
    train: Examples
    validation: int
    classes: int
    basis: str  # Where the numbers come from, to end the sentence "The sizes are ...".


def of(settings: Settings, examples: int | None = None) -> Sizes:
    """From the data where it is on this machine, and else from its published size.

    `examples` replaces the size of the training set.
    """
    sizes = _published(settings, examples) if examples else None
    if sizes is None:
        try:
            sizes = _measured(settings)
        except Unavailable as error:
            if (sizes := _published(settings, None)) is None:
                raise EcgjaxError(
                    f"{' + '.join(settings.data.databases)} is not on this machine, its size is "
                    "not known here, and compiling downloads nothing. Give --examples=N if its "
                    "classes are fixed, or run `ecgjax prepare` with this config first."
                ) from error
    if not examples:
        return sizes
    train = sizes.train.take(np.arange(examples) % len(sizes.train))
    validation = round(sizes.validation * examples / len(sizes.train))
    return Sizes(train, validation, sizes.classes, "as given")


def _measured(settings: Settings) -> Sizes:
    real = dataclasses.replace(settings.data, simulate_if_missing=False)
    settings = data.with_available_data(dataclasses.replace(settings, data=real))
    dataset = data.load_dataset(settings)
    sets = splits.split(dataset, settings.split)
    outputs = targets.of(sets.train.label).outputs(len(dataset.classes))
    return Sizes(sets.train, len(sets.validation), outputs, "those of the data here")


def _published(settings: Settings, examples: int | None) -> Sizes | None:
    """None if the size, or the number of classes, can be had only by reading the data."""
    names, split, preprocess = settings.data.databases, settings.split, settings.preprocess
    databases = [DATABASES.get(name) for name in names]
    known = _RECORDINGS if pipeline.strip_seconds(preprocess) else _BEATS
    if settings.data.target or any(
        not each or (each.read_labels and not each.classes) for each in databases
    ):
        return None
    if not examples and not all(name in known for name in names):
        return None
    classes = len(blocks.class_names(DATABASES[names[0]], settings.data))
    tested = {"ds1_ds2": 0.5, "beat_folds": 1 / split.folds, "patient_folds": 1 / split.folds}
    kept = sum(known.get(name, 0) for name in names) * (
        1 - tested.get(split.kind, split.test_fraction)
    )
    kept *= len(preprocess.leads) if preprocess.each_lead else 1
    # Each example that is not held out gives this many to train on.
    trained = (1 - split.validation_fraction) * (1 + settings.augment.record_copies)
    count = examples or max(round(kept * trained), 1)
    shapes = pipeline.input_shapes(preprocess)
    blank = {name: np.zeros((1, *shape), np.float32) for name, shape in shapes.items()}
    train = Examples.from_arrays(blank, np.arange(count) % classes)
    train = dataclasses.replace(train, row=np.zeros(count, np.int32))
    validation = round(count / trained * split.validation_fraction)
    return Sizes(train, validation, classes, "estimated from the databases' published ones")
