"""What each tuned XLA form is worth without the native kernels.

    python -m benchmarks.speed.fallbacks

It times a model's gradient with all the forms, and with one of them swapped for the plain one.
"""

import functools
import os
import statistics
from collections.abc import Callable
from typing import Any
from unittest import mock

import jax
import numpy as np

from benchmarks.speed import measuring
from ecgjax import accelerate, runtime
from ecgjax.kernels import direct, spectral, winograd
from ecgjax.models import MODELS

# Form: (a model that uses it, the shape of a batch, the form's module).
FORMS: dict[str, tuple[str, tuple[int, ...], Any]] = {
    "Winograd": ("vgg1", (64, 210, 2), winograd),
    "Fourier": ("dual_cnn_bilstm", (128, 200, 1), spectral),
}


def _plain(x: jax.Array, kernel: jax.Array, padding: direct.Padding) -> jax.Array:
    return direct.convolve(x, kernel, direct.Geometry(padding))


def _timer(name: str, shape: tuple[int, ...]) -> Callable[[], float]:
    model, random = MODELS[name](num_classes=5), np.random.default_rng(0)
    signal = jax.device_put(random.standard_normal(shape, np.float32))
    variables = jax.tree.map(
        lambda leaf: jax.device_put(0.05 * random.standard_normal(leaf.shape, np.float32)),
        jax.eval_shape(model.init, jax.random.key(0), signal),
    )

    def loss(variables: Any, signal: jax.Array) -> jax.Array:
        apply = accelerate(model.apply)
        logits, _ = apply(variables, signal, True, rngs=jax.random.key(0), mutable=True)
        return jax.nn.logsumexp(logits, 1).mean()

    gradient = jax.jit(jax.grad(loss)).lower(variables, signal).compile()
    step = functools.partial(gradient, variables, signal)
    return functools.partial(measuring.seconds_taken, lambda: jax.block_until_ready(step()))


def main() -> None:
    os.environ["ECGJAX_KERNELS"] = "0"
    runtime.configure()
    print("| form | model | speed with it, over without |\n| --- | --- | ---: |")
    for form, (name, shape, module) in FORMS.items():
        timers = {"with": _timer(name, shape)}
        with mock.patch.object(module, "convolve", _plain):
            timers["without"] = _timer(name, shape)
        seconds = measuring.take_turns(timers, rounds=5)
        gain = statistics.median(np.divide(seconds["without"], seconds["with"]))
        print(f"| {form} | {name} | {gain:.2f} |", flush=True)


if __name__ == "__main__":
    main()
