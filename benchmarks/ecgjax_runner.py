"""Our side of the throughput benchmark: the trainer that main.py runs."""

from typing import Any

import jax
import numpy as np
from flax import traverse_util

from benchmarks import measuring, runners
from ecgjax.datasets.examples import Examples
from ecgjax.runs.assemble import make_trainer
from ecgjax.training import devices


class Side(runners.Runner):
    def warm_up(self) -> dict[str, float]:
        examples = Examples.from_arrays(self.inputs, self.labels)
        self.trainer = make_trainer(self.settings, examples, self.classes)
        self.network = self.trainer.step.network
        self.plan = self.trainer.plan(0)
        self.variables = jax.device_put({**devices.fetch(self.trainer.variables), "scaling": {}})
        self.batch = jax.device_put({k: x[: self.batch_size] for k, x in self.inputs.items()})
        self.logits = jax.jit(self.network.apply)
        compile_s = measuring.seconds_taken(self.run, "train", 1)
        self.run("train", 2)
        peak_mb = measuring.peak_mb() - self.idle_mb
        self.run("infer", 1)
        return {"ecgjax_compile_s": compile_s, "ecgjax_peak_mb": peak_mb}

    def run(self, mode: str, steps: int) -> None:
        if mode == "train":
            list(self.trainer.run(self.plan, start=self.trainer.steps_per_epoch - steps))
            jax.block_until_ready(self.trainer.state)
        else:
            for _ in range(steps):
                self.logits(self.variables, self.batch).block_until_ready()

    def multiply(self, matrix: np.ndarray) -> None:
        jax.numpy.matmul(matrix, matrix).block_until_ready()

    def weights_and_logits(self) -> tuple[list[np.ndarray], np.ndarray]:
        """Weights in PyTorch's order and layout, and the first batch's logits under them."""
        random = np.random.default_rng(0)

        def disturb(weight: Any) -> np.ndarray:  # Zero biases and unit scales would hide a mix-up.
            noise = random.standard_normal(weight.shape, np.float32)
            return np.asarray(weight) + noise * (0.1 if weight.ndim == 1 else 0)

        params = jax.tree.map(disturb, self.variables["params"])
        logits = self.logits(jax.device_put({**self.variables, "params": params}), self.batch)
        layers = traverse_util.flatten_dict(params, is_leaf=_is_layer)
        weights = [w for path in self._layer_order() for w in _torch_weights(layers[path])]
        return weights, np.asarray(logits)

    def _layer_order(self) -> list[tuple[str, ...]]:
        """The layers in order of use, which any JAX transformation would sort away."""
        order: list[tuple[str, ...]] = []

        def record() -> None:
            params = self.network.module.init(jax.random.key(0), self.batch)["params"]
            order.extend(traverse_util.flatten_dict(params, is_leaf=_is_layer))

        jax.eval_shape(record)
        return order


def _is_layer(path: tuple[str, ...], node: dict[str, Any]) -> bool:
    return "kernel" in node or "scale" in node


def _torch_weights(layer: dict[str, np.ndarray]) -> list[np.ndarray]:
    weights = [layer[name] for name in ("kernel", "recurrent", "scale", "bias") if name in layer]
    if "recurrent" in layer:
        weights = [weight[direction] for direction in range(2) for weight in weights]
    return [weight.T for weight in weights]
