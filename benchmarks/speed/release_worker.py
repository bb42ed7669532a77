"""One side of releases.py. It runs in either checkout, so it uses only what both of them have."""

import sys
import time
from collections.abc import Callable
from typing import Any

import flax.linen as nn
import jax
import numpy as np

import ecgjax
from ecgjax import runtime
from ecgjax.config import loading
from ecgjax.datasets.examples import Examples
from ecgjax.dsp.pipeline import input_shapes
from ecgjax.models import layers
from ecgjax.runs.assemble import make_trainer
from ecgjax.system import environment

_SECONDS, _BATCHES, _CLASSES = 0.2, 32, 5
# 12-lead ResNets in the manner of Ribeiro 2020 and Hannun 2019. A block is (channels, stride).
_UNTUNED = {
    "ribeiro": {"taps": 17, "blocks": ((64, 4), (96, 4), (128, 4), (160, 4))},
    "hannun": {"taps": 16, "blocks": ((32, 1), (32, 2), (32, 1), (64, 2), (64, 1), (64, 2))},
}


class Untuned(nn.Module):
    num_classes: int
    taps: int
    blocks: Any
    dialect: str

    @nn.compact
    def __call__(self, inputs: layers.Inputs, train: bool = False) -> jax.Array:
        unit = self.in_stock_flax if self.dialect == "stock" else self.in_layers
        x = unit(layers.named(inputs)["signal"], 32, 1, train)
        for channels, stride in self.blocks:
            y = unit(x, channels, 1, train, is_inner=True)
            x = self.shortcut(x, channels, stride)
            x = unit(y, channels, stride, train, residual=x)
        return nn.Dense(self.num_classes)(x.mean(1))

    def shortcut(self, x: jax.Array, channels: int, stride: int) -> jax.Array:
        is_stock = self.dialect == "stock"
        if stride > 1:
            x = (
                nn.max_pool(x, (stride,), (stride,))
                if is_stock
                else layers.max_pool(x, stride, stride)
            )
        conv: Any = nn.Conv if is_stock else layers.Conv
        return x if x.shape[-1] == channels else conv(channels, 1, use_bias=False)(x)

    def in_stock_flax(
        self, x: Any, channels: int, stride: int, train: bool, residual: Any = None, **_: bool
    ) -> jax.Array:
        x = nn.Conv(channels, self.taps, stride, use_bias=False)(x)
        x = nn.BatchNorm(use_running_average=not train)(x)
        return nn.relu(x if residual is None else x + residual)

    def in_layers(
        self,
        x: Any,
        channels: int,
        stride: int,
        train: bool,
        residual: Any = None,
        is_inner: bool = False,
    ) -> jax.Array:
        x = layers.Conv(channels, self.taps, stride, use_bias=False)(x)
        return layers.BatchNorm(activation="relu")(x, train, residual, defer=is_inner)


def _settings(case: str, dialect: str) -> Any:
    if case not in _UNTUNED:
        return loading.to_settings(case)
    ecgjax.register("model", "untuned", Untuned)
    config = ecgjax.base_config()
    config.preprocess = ecgjax.load_config("ptb_xl").preprocess
    config.preprocess.segmenter.length = 1024
    config.model = {"name": "untuned", "dialect": dialect, **_UNTUNED[case]}
    config.train.batch_size = 32
    return loading.to_settings(config)


def _tasks(settings: Any) -> dict[str, Callable[[int], object]]:
    """Functions that take some steps, and wait for them."""
    random, size = np.random.default_rng(0), settings.train.batch_size
    inputs = {
        name: random.standard_normal((_BATCHES * size, *shape), np.float32)
        for name, shape in input_shapes(settings.preprocess).items()
    }
    examples = Examples.from_arrays(inputs, random.integers(_CLASSES, size=_BATCHES * size))
    trainer = make_trainer(settings, examples, _CLASSES)
    plan, apply = trainer.plan(0), jax.jit(trainer.step.network.apply)
    variables = jax.tree.map(lambda x: jax.device_put(np.array(x)[0]), trainer.variables)
    batch = jax.device_put({name: x[:size] for name, x in inputs.items()})
    return {
        "training": lambda steps: list(trainer.run(plan, trainer.steps_per_epoch - steps)),
        "inference": lambda steps: [
            apply(variables, batch).block_until_ready() for _ in range(steps)
        ],
    }


def main(case: str, dialect: str) -> None:
    runtime.configure(environment.compile_cache())
    settings = _settings(case, dialect)
    tasks = _tasks(settings)
    for run in tasks.values():
        run(2)
    steps = dict.fromkeys(tasks, 1)
    for task in map(str.strip, sys.stdin):
        started = time.perf_counter()
        tasks[task](steps[task])
        rate = steps[task] / (time.perf_counter() - started)
        steps[task] = int(np.clip(_SECONDS * rate, 1, _BATCHES))
        print(rate * settings.train.batch_size, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
