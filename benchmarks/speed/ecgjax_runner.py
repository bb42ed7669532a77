"""Our side of the throughput benchmark: the trainer that `ecgjax train` runs."""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np
from flax import traverse_util

from benchmarks.speed import runners
from ecgjax.config import loading
from ecgjax.datasets.examples import Examples
from ecgjax.dsp.pipeline import input_shapes
from ecgjax.kernels.native import library
from ecgjax.network.network import Network
from ecgjax.parallel import devices
from ecgjax.runs.assemble import make_trainer


def describe(config: str, classes: int) -> runners.Problem:
    """What a peer needs to know of the recipe in `config`."""
    settings = loading.to_settings(config)
    module, train = Network.build(settings.model, classes).module, settings.train
    fields = {field.name: getattr(module, field.name) for field in dataclasses.fields(module)}
    return runners.Problem(
        config=config,
        architecture=type(module).__name__,
        fields={k: v for k, v in fields.items() if isinstance(v, int | float | str | tuple)},
        shapes=dict(input_shapes(settings.preprocess)),
        batch_size=train.batch_size,
        learning_rate=train.learning_rate,
        l2=train.l2,
        focal_gamma=settings.loss.gamma if settings.loss.name == "focal" else 0.0,
    )


class Side(runners.Runner):
    def __init__(self, problem: runners.Problem) -> None:
        super().__init__(problem)
        jax.devices()  # Like a peer's, the runtime starts before memory is counted.

    def about(self) -> dict[str, str]:
        return {"jax": f"{jax.__version__} with {library.status().description}"}

    def variants(self) -> list[str]:
        return [""]

    @functools.cached_property
    def _training(self) -> tuple[Any, Any]:
        settings = loading.to_settings(self.problem.config)
        examples = Examples.from_arrays(self.inputs, self.labels)
        trainer = make_trainer(settings, examples, self.problem.fields["num_classes"])
        return trainer, trainer.plan(0)

    @functools.cached_property
    def _inference(self) -> tuple[Any, Any, Any]:
        """The compiled network, its variables, and the first batch."""
        trainer, _ = self._training
        variables = _disturbed(devices.fetch(trainer.variables))
        batch = {name: x[: self.batch_size] for name, x in self.inputs.items()}
        apply = jax.jit(trainer.step.network.apply)
        return apply, jax.device_put(variables), jax.device_put(batch)

    def run(self, task: str, variant: str, steps: int) -> None:
        if task == "training":
            trainer, plan = self._training
            losses = np.concatenate(list(trainer.run(plan, trainer.steps_per_epoch - steps)))
            jax.block_until_ready(trainer.state)
            if np.isfinite(losses).sum() != steps:
                raise RuntimeError(f"{steps} steps gave these losses: {losses}")
        else:
            apply, variables, batch = self._inference
            for _ in range(steps):
                apply(variables, batch).block_until_ready()

    def logits(self, task: str, variant: str) -> np.ndarray:
        apply, variables, batch = self._inference
        if task == "inference":
            return np.asarray(apply(variables, batch))
        self.run(task, variant, 1)
        network = Network(self._training[0].step.network.module.clone(dropout=0.0))
        in_training = functools.partial(network.apply, train=True, mutable=["batch_stats"])
        return np.asarray(jax.jit(in_training)(variables, batch)[0])

    def weights(self) -> runners.Weights:
        _, variables, batch = self._inference
        order = _layer_order(self._training[0].step.network.module, batch)
        parameters, statistics = (
            [x for path in order[name] for x in _arrays(_layers(variables[name])[path])]
            for name in ("params", "batch_stats")
        )
        return runners.Weights(parameters, statistics)

    def multiply(self, matrix: np.ndarray) -> None:
        jax.numpy.matmul(matrix, matrix).block_until_ready()


def _disturbed(variables: Any) -> Any:
    """Zero biases and unit scales would hide a mix-up."""
    random = np.random.default_rng(0)

    def disturb(x: np.ndarray) -> np.ndarray:
        return x + random.uniform(0, 0.1, x.shape).astype(x.dtype) if x.ndim == 1 else x

    return jax.tree.map(disturb, {**variables, "scaling": {}})


def _layers(tree: Any) -> dict[tuple[str, ...], Any]:
    names = {"kernel", "scale", "mean"}
    return traverse_util.flatten_dict(tree, is_leaf=lambda _, node: bool(names & set(node)))


def _layer_order(module: Any, batch: Any) -> dict[str, list[tuple[str, ...]]]:
    """The layers in order of use, which any JAX transformation would sort away."""
    order: dict[str, list[tuple[str, ...]]] = {"batch_stats": []}

    def record() -> None:
        for name, tree in module.init(jax.random.key(0), batch).items():
            order[name] = _shortcuts_last(list(_layers(tree)))

    jax.eval_shape(record)
    return order


def _shortcuts_last(paths: list[tuple[str, ...]]) -> list[tuple[str, ...]]:
    """Our ResNet's second norm adds the shortcut, so it runs after it. A twin's comes before."""
    for path in [path for path in paths if path[0].startswith("Block_")]:
        if path[1] == "BatchNorm_1":
            paths.remove(path)
            earlier = [(path[0], name) for name in ("BatchNorm_0", "Conv_1")]
            paths.insert(max(paths.index(p) for p in earlier if p in paths) + 1, path)
    return paths


def _arrays(layer: dict[str, Any]) -> list[np.ndarray]:
    names = ("kernel", "recurrent", "scale", "bias", "mean", "var")
    arrays = [np.asarray(layer[name]) for name in names if name in layer]
    if "recurrent" in layer:
        return [array[direction] for direction in range(2) for array in arrays]
    return arrays
