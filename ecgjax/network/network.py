"""An architecture, linen or NNX, as pure functions of its weights and its fitted input scaling."""

import contextlib
import dataclasses
import functools
import logging
import re
from collections.abc import Callable, Mapping
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from ecgjax.config import checking
from ecgjax.config.fields import NO_CROP, Crop, Part
from ecgjax.errors import EcgjaxError, blaming
from ecgjax.kernels import backend, coverage
from ecgjax.kernels.accelerating import accelerate
from ecgjax.models import MODELS, layers
from ecgjax.network import crops, embedding, limits, targets
from ecgjax.network.members import Members
from ecgjax.network.trees import flatten, matches

# "params", "batch_stats", "scaling": {input name: {"center", "scale"}}, and a model's constants.
Variables = dict[str, Any]
Shapes = Mapping[str, tuple[int, ...]]

# The names by which a module's `__call__` may ask whether it is training, and the answer if so.
_MODE_FLAGS = {"train": True, "training": True, "is_training": True, "deterministic": False}
# Recipes have gained these since 0.1.0. A config that only swaps the model's name must still work.
_GAINED_OPTIONS = (("flatten", True), ("dropout", 0.1))

log = logging.getLogger(__name__)


def _members(model: Part) -> tuple[Part, int]:
    """Any architecture may have `members`. One that has that option itself is left to it."""
    name = str(model.get("name"))
    if "members" not in model or name not in MODELS:
        return model, 1
    if {"members", "**"} & checking.parameters_of(MODELS[name]).keys():
        return model, 1
    if (count := checking.coerce(int, model["members"], "model.members")) < 1:
        raise EcgjaxError(f"model.members must be at least 1, not {count}.")
    return {key: value for key, value in model.items() if key != "members"}, count


def constructor(model: Part) -> functools.partial[Any]:
    """The class that the part `model` names, with its options checked and given."""
    supplied = ("num_classes", "dtype", "parent", "rngs")
    name, model = str(model.get("name")), _members(model)[0]
    taken = checking.parameters_of(MODELS[name]) if name in MODELS else ("**",)
    for option, value in _GAINED_OPTIONS:
        if model.get(option) == value and option not in taken and "**" not in taken:
            _warn_once(f"The model '{name}' has no option {option}, so that is left out.")
            model = {key: each for key, each in model.items() if key != option}
    return checking.bind("model", model, MODELS, supplied=supplied)


@functools.cache
def _warn_once(message: str) -> None:
    log.warning("%s", message)


def _module(model: Part, num_classes: int, dtype: str) -> Any:
    construct, members = constructor(model), _members(model)[1]
    taken = checking.parameters_of(construct.func)
    bases = getattr(construct.func, "__mro__", ())
    is_nnx = "rngs" in taken or any(base.__module__.startswith("flax.nnx") for base in bases)
    given: dict[str, Any] = {"num_classes": num_classes}
    if "dtype" in taken or ("**" in taken and not is_nnx):
        given["dtype"] = jnp.dtype(dtype)
    elif dtype != "float32":
        raise EcgjaxError(f"train.dtype={dtype} needs the model '{model['name']}' to take `dtype`.")
    if is_nnx and members > 1:
        raise EcgjaxError(
            "model.members is for linen models. Train several runs, and average them."
        )
    if is_nnx:
        from ecgjax.network.nnx_module import NnxModule

        return NnxModule(functools.partial(construct, **given), model["name"])
    module = construct(**given)
    if not isinstance(module, nn.Module):
        raise TypeError("it must give a linen module, or take `rngs` and give an NNX module")
    return Members(tuple(construct(**given) for _ in range(members))) if members > 1 else module


@dataclasses.dataclass(frozen=True)
class Network:
    module: Any  # A linen module, or an `NnxModule`.
    name: str = ""
    num_classes: int = 0
    target: targets.Target = targets.CLASS
    precision: str = "highest"
    crop: Crop = NO_CROP
    outputs: tuple[int, ...] = ()  # The logits that `probabilities` is of, if not all.

    @classmethod
    def build(
        cls,
        model: Part,
        num_classes: int,
        dtype: str = "float32",
        *,
        target: targets.Target = targets.CLASS,
        precision: str = "highest",
        crop: Crop = NO_CROP,
        outputs: tuple[int, ...] = (),
    ) -> "Network":
        with blaming(f"The model '{model.get('name')}' cannot be built"):
            module = _module(model, num_classes, dtype)
        return cls(module, model["name"], num_classes, target, precision, crop, outputs)

    @property
    def _is_linen(self) -> bool:
        return isinstance(self.module, nn.Module)

    @property
    def _instance(self) -> Any:
        if isinstance(self.module, Members):
            return self.module.member[0]
        return self.module if self._is_linen else self.module.example

    @property
    def is_packaged(self) -> bool:
        return type(self._instance).__module__.startswith("ecgjax.models.")

    @property
    def context(self) -> int:
        """How many beats on either side a sequence model sees; 0 for a model of single beats."""
        beats = getattr(self._instance, "context", 0)
        return beats if isinstance(beats, int) else 0

    def blank_inputs(self, shapes: Shapes, batch: Any = 1) -> dict[str, Any]:
        """The shapes and types of a batch, for tracing."""
        front = (batch, 2 * self.context + 1) if self.context else (batch,)
        every = {**shapes, "present": ()} if self.context else shapes
        return {k: jax.ShapeDtypeStruct((*front, *v), jnp.float32) for k, v in every.items()}

    def _blank_crop(self, shapes: Shapes) -> dict[str, Any]:
        """What the module itself is given."""
        time, *leads = shapes["signal"]
        return self.blank_inputs({**shapes, "signal": (self.crop.length or time, *leads)})

    def init(self, seed: int, shapes: Shapes) -> Variables:
        if not self._is_linen:
            variables = self.module.variables(seed) | {"scaling": {}}
            jax.eval_shape(self.apply, variables, self._blank_crop(shapes))  # Do the inputs fit?
            return variables
        # It runs once, and optimising it would take seconds.
        compiled = jax.jit(
            functools.partial(self._fresh, shapes),
            compiler_options={"xla_backend_optimization_level": 0},
        )
        key = jax.random.key(seed)
        limits.require_room(self.name, lambda: compiled.eval_shape(key))  # The call reuses this.
        return jax.tree.map(np.asarray, compiled(key))

    def weight_shapes(self, shapes: Shapes) -> dict[str, tuple[int, ...]]:
        """The shape of each variable, by its flat name."""
        if self._is_linen:
            variables = jax.eval_shape(lambda: self._fresh(shapes, jax.random.key(0)))
        else:
            variables = self.module.variables(0)
        return {name: x.shape for name, x in flatten(variables).items()}

    def require_room(self, shapes: Shapes) -> None:
        """As `init` does, without making the weights. An NNX model was checked as it was built."""
        if self._is_linen:
            fresh = functools.partial(self._fresh, shapes)
            limits.require_room(self.name, lambda: jax.eval_shape(fresh, jax.random.key(0)))

    def _fresh(self, shapes: Shapes, key: jax.Array) -> Variables:
        inputs = _scaled(jax.tree.map(jnp.zeros_like, self._blank_crop(shapes)), {})
        with layers.target("plain"):  # The same weights, and much less to trace.
            made = self._call(functools.partial(self.module.init, key, **self._mode(False)), inputs)
        if "params" not in made:
            raise EcgjaxError(f"The model '{self.name}' has no parameters, so it cannot learn.")
        kept = {k: v for k, v in made.items() if k not in ("intermediates", "perturbations")}
        return {"batch_stats": {}, "scaling": {}} | kept

    def apply(
        self,
        variables: Variables,
        inputs: Mapping[str, Any],
        train: bool = False,
        is_held: Callable[[str], bool] | None = None,
        **options: Any,
    ) -> Any:
        """`module.apply` on scaled inputs, accelerated.

        A batch norm whose path `is_held` uses its running statistics even in training.
        """
        scaled = _scaled(inputs, variables["scaling"])
        collections = {name: tree for name, tree in variables.items() if name != "scaling"}
        flags = self._mode(train)
        options |= flags if self._is_linen else {"train": train, "flags": flags, "is_held": is_held}
        if not self.is_packaged:  # It may draw random numbers outside training too.
            options.setdefault("rngs", dict.fromkeys(("params", "dropout"), jax.random.key(0)))
        function = functools.partial(self.module.apply, collections, **options)
        with self.at_precision(), _holding_norms(is_held):
            result = accelerate(self._call)(function, scaled)
        if train or not isinstance(self.module, Members):
            return result
        return (result[0].mean(0), result[1]) if isinstance(result, tuple) else result.mean(0)

    def coverage(self, variables: Variables, shapes: Shapes) -> str:
        """A sentence on how many convolutions take the native kernels."""
        return coverage.describe(self.apply, variables, self._blank_crop(shapes))

    def at_precision(self) -> contextlib.AbstractContextManager[Any]:
        """Sets the precision of the products traced within. A CPU's is always the highest."""
        if self.precision == "highest" and not backend.tuned():
            return jax.default_matmul_precision("highest")
        return contextlib.nullcontext()

    def probabilities(self, variables: Variables, inputs: Mapping[str, Any]) -> jax.Array:
        """Of whole examples, from all their windows if the module sees a crop at a time."""
        seen = crops.windows(inputs, self.crop) if self.crop.length else inputs
        logits = self.apply(variables, seen).astype(jnp.float32)
        if self.outputs:
            logits = logits.at[..., np.array(self.outputs)].get(mode="promise_in_bounds")
        each = self.target.predictions(logits, variables["scaling"])
        if not self.crop.length:
            return each
        return self.target.renormalised(crops.combined(each, inputs["signal"], self.crop))

    def embeddings(self, variables: Variables, inputs: Mapping[str, Any]) -> jax.Array:
        """What the last layer is given, as a mean over any windows."""
        seen = crops.windows(inputs, self.crop) if self.crop.length else dict(inputs)
        each = embedding.before_last_layer(lambda x: self.apply(variables, x), seen, self.name)
        mean = dataclasses.replace(self.crop, combine="mean")
        return crops.combined(each, inputs["signal"], mean) if self.crop.length else each

    def convolution_kernels(self, params: Any) -> list[jax.Array]:
        known = () if self._is_linen else self.module.convolutions()
        named = flatten(params).items()
        return [p for name, p in named if name in known or matches("conv.*kernel$", name)]

    def _mode(self, train: bool) -> dict[str, bool]:
        taken = checking.parameters_of(self._instance.__call__)
        flags = {name: train == value for name, value in _MODE_FLAGS.items() if name in taken}
        return flags or ({"train": train} if "**" in taken else {})

    def _call(self, function: Callable[[Any], Any], inputs: dict[str, Any]) -> Any:
        """Calls with the dict of inputs or, for a model that cannot take one, with the signal."""
        try:
            return function(inputs)
        except Exception as error:
            if self.is_packaged or not _mistook_dict_for_array(error):
                raise
        return function(inputs["signal"])


def _holding_norms(is_held: Callable[[str], bool] | None) -> contextlib.AbstractContextManager[Any]:
    def hold(method: Callable[..., Any], args: Any, kwargs: Any, context: Any) -> Any:
        norm, is_call = context.module, context.method_name == "__call__"
        if is_call and is_held and isinstance(norm, nn.BatchNorm) and is_held("/".join(norm.path)):
            object.__setattr__(norm, "use_running_average", None)  # Flax refuses to be told twice.
            args, kwargs = args[:1], kwargs | {"use_running_average": True}
        return method(*args, **kwargs)

    return nn.intercept_methods(hold) if is_held else contextlib.nullcontext()


def _scaled(inputs: Mapping[str, Any], scaling: Mapping[str, Any]) -> dict[str, Any]:
    """A missing value of "columns" becomes 0, and each of them gains a flag that it is known."""
    scaled = dict(inputs)
    for name in sorted(scaling.keys() - {"target"}):
        scaled[name] = (inputs[name] - scaling[name]["center"]) / scaling[name]["scale"]
    if "columns" in scaled:
        known = ~jnp.isnan(scaled["columns"])
        scaled["columns"] = jnp.concatenate([jnp.where(known, scaled["columns"], 0), known], -1)
    return scaled


def _mistook_dict_for_array(error: Exception) -> bool:
    if isinstance(error, KeyError):
        return not all(isinstance(key, str) for key in error.args)
    return re.search(r"\bdict\b|unhashable|\{'(signal|rr|kin|present)':", str(error)) is not None


def count_parameters(variables: Variables) -> int:
    return sum(leaf.size for leaf in jax.tree.leaves(variables["params"]))
