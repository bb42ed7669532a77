"""Trains and predicts on however many devices there are: `python -m ... OUT.npz`."""

import sys

import numpy as np

from ecgjax.config.loading import to_settings
from ecgjax.datasets.examples import Examples
from ecgjax.network.trees import flatten
from ecgjax.parallel import devices
from ecgjax.runs.assemble import make_trainer
from ecgjax.training.predict import Predictor
from tests.support import tiny_config


def examples(count=43):
    """Not a multiple of the batch or of the devices, so that last batches are padded."""
    rng = np.random.default_rng(0)
    inputs = {"signal": rng.normal(size=(count, 32, 1)).astype(np.float32)}
    return Examples.from_arrays(inputs, rng.integers(3, size=count))


def trainer(**changes):
    changes = {"model__dropout": 0.0, "train__batch_size": 16, "train__l2": 1e-3} | changes
    return make_trainer(to_settings(tiny_config("unused", **changes)), examples(), 3)


def after_an_epoch(**changes):
    subject = trainer(**{"train__learning_rate": 1e-4} | changes)
    losses = np.concatenate(list(subject.run(subject.plan(0))))
    probabilities = Predictor(subject.step.network)(subject.variables, examples())
    return flatten(devices.fetch(subject.state)) | {
        "losses": losses,
        "probabilities": probabilities,
    }


if __name__ == "__main__":
    np.savez(sys.argv[1], devices=devices.describe(), **after_an_epoch(train__accumulate=2))
