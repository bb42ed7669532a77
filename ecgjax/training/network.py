"""A model together with the input scaling that was fitted for it."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from ecgjax.config import checking
from ecgjax.config.fields import Part
from ecgjax.models import MODELS, layers

# "params", "batch_stats", and "scaling": {input name: {"center", "scale"}}.
Variables = dict[str, Any]


@dataclasses.dataclass(frozen=True)
class Network:
    module: nn.Module

    @classmethod
    def build(cls, model: Part, num_classes: int, dtype: str = "float32") -> "Network":
        constructor = checking.bind(
            "model", model, MODELS, supplied=("num_classes", "dtype", "parent")
        )
        return cls(constructor(num_classes=num_classes, dtype=jnp.dtype(dtype)))

    @property
    def context(self) -> int:
        """How many beats on either side a sequence model sees; 0 for a model of single beats."""
        return getattr(self.module, "context", 0)

    def blank_inputs(self, shapes: Mapping[str, tuple[int, ...]], batch: Any = 1) -> dict[str, Any]:
        """The shapes and types of a batch, for tracing."""
        front = (batch, 2 * self.context + 1) if self.context else (batch,)
        every = {**shapes, "present": ()} if self.context else shapes
        return {k: jax.ShapeDtypeStruct((*front, *v), jnp.float32) for k, v in every.items()}

    def init(self, seed: int, shapes: Mapping[str, tuple[int, ...]]) -> Variables:
        def fresh(key: jax.Array) -> Variables:
            inputs = jax.tree.map(jnp.zeros_like, self.blank_inputs(shapes))
            with layers.target("plain"):  # The same weights, and much less to trace.
                return dict(self.module.init(key, inputs, train=False))

        # It runs once, and optimising it would take seconds.
        compiled = jax.jit(fresh, compiler_options={"xla_backend_optimization_level": 0})
        variables = jax.tree.map(np.asarray, compiled(jax.random.key(seed)))
        stats = variables.get("batch_stats", {})
        return {"params": variables["params"], "batch_stats": stats, "scaling": {}}

    def apply(self, variables: Variables, inputs: Mapping[str, Any], **options: Any) -> Any:
        """`module.apply` on scaled inputs."""
        scaled = dict(inputs)
        for name, fitted in variables["scaling"].items():
            scaled[name] = (inputs[name] - fitted["center"]) / fitted["scale"]
        collections = {name: tree for name, tree in variables.items() if name != "scaling"}
        return self.module.apply(collections, scaled, **options)

    def probabilities(self, variables: Variables, inputs: Mapping[str, Any]) -> jax.Array:
        return jax.nn.softmax(self.apply(variables, inputs, train=False))


def count_parameters(variables: Variables) -> int:
    return sum(leaf.size for leaf in jax.tree.leaves(variables["params"]))


def path_name(path: tuple[Any, ...]) -> str:
    """A leaf's place in a tree, as in "params/head/kernel"."""
    return jax.tree_util.keystr(path, simple=True, separator="/")


def flatten(tree: Any) -> dict[str, Any]:
    return {path_name(path): leaf for path, leaf in jax.tree.leaves_with_path(tree)}
