"""What the two sides of the throughput benchmark share. A worker process holds one runner."""

import abc
import importlib
from typing import Any

import numpy as np

from benchmarks.measuring import peak_mb, seconds_taken
from ecgjax import runtime
from ecgjax.config import loading
from ecgjax.dsp.pipeline import input_shapes

# Model: (the config that gives its size, inputs, loss and batch; its number of classes).
RECIPES = {
    "focal_cnn": ("cnn_focal", 5),
    "dual_cnn_bilstm": ("dual_cnn_bilstm", 5),
    "vgg1": ("vgg1", 3),
    "vgg2": ("vgg2", 3),
    "resnet": ("resnet", 3),
    "dense_ecg_beats": ("dense_ecg_beats", 5),
    "dense_ecg_af": ("dense_ecg_af", 4),
    "kachuee_resnet": ("kachuee_resnet", 5),
}
MATRIX_SIZE = 2048
_BATCHES = 64
_running: list["Runner"] = []


class Runner(abc.ABC):
    """A recipe and random examples of its shape, the same in every process."""

    def __init__(self, model: str) -> None:
        recipe, self.classes = RECIPES[model]
        self.settings = loading.to_settings(recipe)
        self.batch_size = self.settings.train.batch_size
        random, count = np.random.default_rng(0), _BATCHES * self.batch_size
        self.inputs = {
            name: random.standard_normal((count, *shape), np.float32)
            for name, shape in input_shapes(self.settings.preprocess).items()
        }
        self.labels = random.integers(self.classes, size=count)
        self.idle_mb = peak_mb()
        self._steps: dict[str, int] = {}

    @abc.abstractmethod
    def run(self, mode: str, steps: int) -> None:
        """Takes `steps` steps, and returns when they are done."""

    @abc.abstractmethod
    def multiply(self, matrix: np.ndarray) -> None:
        """Squares `matrix`."""

    def rate(self, mode: str, seconds: float) -> float:
        """Examples a second, over about `seconds`. A first, untimed step sets the count."""
        if mode not in self._steps:
            self._steps[mode] = min(int(seconds / seconds_taken(self.run, mode, 1)) + 1, _BATCHES)
        steps = self._steps[mode]
        return steps * self.batch_size / seconds_taken(self.run, mode, steps)

    def matmul_gflops(self) -> float:
        matrix = np.random.default_rng(0).random((MATRIX_SIZE, MATRIX_SIZE), np.float32)
        return (
            2 * MATRIX_SIZE**3 / 1e9 / min(seconds_taken(self.multiply, matrix) for _ in range(4))
        )


def start(framework: str, model: str) -> None:
    # Both sides get the tuned allocator, and neither gets JAX's compile cache.
    runtime.configure(None)
    _running.append(importlib.import_module(f"benchmarks.{framework}_runner").Side(model))


def call(method: str, *args: Any) -> Any:
    return getattr(_running[0], method)(*args)
