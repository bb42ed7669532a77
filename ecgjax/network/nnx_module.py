"""A Flax NNX model behind linen's `apply`, so that one trainer and one file format serve both."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx, traverse_util

from ecgjax.config import checking
from ecgjax.errors import EcgjaxError
from ecgjax.models.conventions import all_devices
from ecgjax.network import limits
from ecgjax.network.trees import is_key


class NnxModule:
    """Its `nnx.Param`s are the "params", and all its other variables the "batch_stats".

    Random streams are not stored. Each is seeded from the step's key, so they differ between
    steps and devices, and a resumed run draws the same numbers.
    """

    def __init__(self, construct: Callable[..., nnx.Module], name: str) -> None:
        self._construct = construct
        limits.require_room(name, lambda: _shapes(construct))
        # Not traced, since a constructor may well compute with concrete values.
        self.example = construct(rngs=nnx.Rngs(0))
        self._graph, self._state = nnx.split(self.example)
        self._takes_rngs = "rngs" in checking.parameters_of(self.example.__call__)

    def variables(self, seed: int) -> dict[str, Any]:
        """The initial ones."""
        model = self._construct(rngs=nnx.Rngs(seed)) if seed else self.example
        variables = jax.tree.map(np.asarray, self.collections(model))
        if not variables["params"]:
            raise EcgjaxError(f"{type(model).__name__} holds no nnx.Param, so it cannot learn.")
        return variables

    def convolutions(self) -> set[str]:
        nodes = nnx.iter_graph(self.example)
        return {_name((*path, "kernel")) for path, node in nodes if isinstance(node, nnx.Conv)}

    def apply(
        self,
        variables: Mapping[str, Any],
        inputs: Any,
        *,
        train: bool,
        flags: Mapping[str, bool],
        rngs: Mapping[str, jax.Array],
        mutable: Any = False,
        is_held: Callable[[str], bool] | None = None,
    ) -> Any:
        model = self._restored(variables, rngs["dropout"])
        model.train() if train else model.eval()
        if train:
            _normalise_across_devices(model)
        for path, node in nnx.iter_graph(model) if is_held else ():
            if isinstance(node, nnx.BatchNorm) and is_held and is_held(_name(path)):
                node.use_running_average = True
        arguments = {"rngs": nnx.Rngs(rngs["params"])} if self._takes_rngs else {}
        logits = model(inputs, **arguments, **flags)
        if not mutable:
            return logits
        return logits, {"batch_stats": self.collections(model)["batch_stats"]}

    def _restored(self, variables: Mapping[str, Any], key: jax.Array) -> Any:
        stored = traverse_util.flatten_dict(variables["params"], sep="/")
        stored |= traverse_util.flatten_dict(variables["batch_stats"], sep="/")

        def restored(number: int, path: tuple[Any, ...], entry: Any) -> Any:
            value = _value(entry)
            if is_key(value):
                value = jax.random.split(jax.random.fold_in(key, number), value.shape)
            elif not isinstance(entry, nnx.RngState):
                if (shape := np.shape(stored[_name(path)])) != np.shape(value):
                    raise ValueError(f"{_name(path)} is shaped {shape}, not {np.shape(value)}")
                value = jnp.asarray(stored[_name(path)])
            return entry.replace(value) if isinstance(entry, nnx.Variable) else value

        entries = enumerate(nnx.to_flat_state(self._state))
        state = {path: restored(number, path, entry) for number, (path, entry) in entries}
        return nnx.merge(self._graph, nnx.from_flat_state(state))

    def collections(self, model: nnx.Module) -> dict[str, Any]:
        declared = {path for path, _ in nnx.to_flat_state(self._state)}  # Not what it has sown.
        found: dict[str, Any] = {"params": {}, "batch_stats": {}}
        for path, entry in nnx.to_flat_state(nnx.state(model)):
            if path in declared and not (isinstance(entry, nnx.RngState) or is_key(_value(entry))):
                collection = "params" if isinstance(entry, nnx.Param) else "batch_stats"
                found[collection][_name(path)] = jnp.asarray(_value(entry))
        return {name: traverse_util.unflatten_dict(flat, sep="/") for name, flat in found.items()}


def _shapes(construct: Callable[..., nnx.Module]) -> Any:
    """Of its variables; none if the constructor cannot be traced."""
    try:
        return jax.eval_shape(lambda: nnx.state(construct(rngs=nnx.Rngs(0))))
    except Exception:  # If it is a real fault, it is raised again when the model is built.
        return ()


def _name(path: tuple[Any, ...]) -> str:
    return "/".join(map(str, path))


def _value(entry: Any) -> Any:
    return entry.get_value() if isinstance(entry, nnx.Variable) else entry


def _normalise_across_devices(model: nnx.Module) -> None:
    """So that a batch has the same statistics however many devices share it."""
    if axis := all_devices():
        model.set_attributes(nnx.BatchNorm, axis_name=axis, raise_if_not_found=False)
