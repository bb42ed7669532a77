"""The update of the weights: any optax optimizer, with clipping, weight decay and frozen layers.

The learning rate comes with each batch, so that a schedule can watch the validation scores.
"""

import collections
import dataclasses
import inspect
from collections.abc import Callable
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from flax import traverse_util

from ecgjax.config import checking
from ecgjax.config.fields import Train
from ecgjax.errors import EcgjaxError, blaming, lookup
from ecgjax.network.trees import is_key, matches, path_name
from ecgjax.training.adam import scale_by_adam
from ecgjax.training.muon import conv_muon

Factory = Callable[..., optax.GradientTransformation]
LossOf = Callable[[Any], jax.Array]

_RATE_NAMES = ("learning_rate", "max_learning_rate")
_DECAY_NAMES = ("weight_decay", "weight_decay_rate")


def _optimizers_in(module: ModuleType) -> dict[str, Factory]:
    # DP-SGD wants each example's gradient, and would take a kernel's first axis for the examples.
    return {
        name: function
        for name, function in vars(module).items()
        if inspect.isfunction(function)
        and not name.startswith(("_", "scale_by", "dpsgd"))
        and next(iter(inspect.signature(function).parameters), "") in _RATE_NAMES
    }


OPTIMIZERS = _optimizers_in(optax) | {"conv_muon": conv_muon}
# A user may register a name that optax.contrib has, or gains later.
_EVERY = collections.ChainMap(OPTIMIZERS, _optimizers_in(optax.contrib))


def factory(train: Train, seed: Any = 0) -> Callable[[Any], optax.GradientTransformation]:
    """From a learning rate to the optimizer that `train.optimizer` describes."""
    part = train.optimizer
    name = str(part.get("name", ""))
    parameters = checking.parameters_of(lookup("optimizer", name, _EVERY))
    rate = next((key for key in (*_RATE_NAMES, *parameters) if key in parameters), None)
    if rate is None:
        raise EcgjaxError(f"The optimizer '{name}' must take the learning rate as an argument.")
    if rate in part:
        raise EcgjaxError(f"Set train.learning_rate, not the optimizer's option '{rate}'.")
    defaults = {"key": seed} if name == "noisy_sgd" and "seed" not in part else {}
    for decay in _DECAY_NAMES if train.weight_decay else ():
        if part.get(decay):
            raise EcgjaxError(f"Set train.weight_decay or the optimizer's '{decay}', not both.")
        if decay in parameters and parameters[decay].default:
            defaults[decay] = 0.0
    bound = checking.bind("optimizer", defaults | part, _EVERY, supplied=(rate,))
    momentum = next((key for key in ("b1", "momentum") if key in part), "")
    if train.momentum_dip and train.momentum_dip > part.get(momentum, 0):
        raise EcgjaxError(
            "train.momentum_dip lowers the option b1 or momentum of train.optimizer. Set that "
            f"option, to {train.momentum_dip:g} or more."
        )

    def at_rate(value: Any) -> optax.GradientTransformation:
        dip = train.momentum_dip * value / train.learning_rate
        options = {momentum: part[momentum] - dip} if train.momentum_dip else {}
        return bound(value, **options) if rate == "**" else bound(**{rate: value}, **options)

    return at_rate


def build(train: Train) -> "Adam | Optax":
    return Adam(train) if train.optimizer == {"name": "adam"} else Optax(train)


def is_frozen(train: Train, name: str) -> bool:
    return bool(train.freeze) and matches(train.freeze, name)


@dataclasses.dataclass(frozen=True)
class Adam:
    """The default, in the form that is cheapest to trace and run.

    A frozen weight has no gradient, so it needs no further care.
    """

    train: Train

    @property
    def _direction(self) -> optax.GradientTransformation:
        stages = [scale_by_adam()]
        if self.train.clip_norm:
            stages.insert(0, optax.clip_by_global_norm(self.train.clip_norm))
        if self.train.weight_decay:
            stages.append(optax.add_decayed_weights(self.train.weight_decay, self._decays))
        return optax.chain(*stages)

    def _decays(self, params: Any) -> Any:
        return jax.tree.map_with_path(
            lambda path, p: p.ndim > 1 and not is_frozen(self.train, path_name(path)), params
        )

    def init(self, params: Any, seed: int) -> Any:
        moments = jax.eval_shape(self._direction.init, params)
        return jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), moments)

    def update(
        self, gradients: Any, state: Any, params: Any, rate: Any, loss: Any, loss_of: LossOf
    ) -> tuple[Any, Any]:
        """The new weights and state."""
        directions, state = self._direction.update(gradients, state, params)
        return jax.tree.map(lambda p, d: p - rate * d, params, directions), state


@dataclasses.dataclass(frozen=True)
class Optax:
    """Any other. It is built around each step's rate, since its update may not be linear in it.

    It never sees a frozen weight, which its own decay or noise would move.
    """

    train: Train

    def _blamed(self) -> Any:
        return blaming(f"The optimizer '{self.train.optimizer['name']}' failed")

    def _trainable(self, tree: Any) -> Any:
        flat = traverse_util.flatten_dict(tree)
        kept = {k: v for k, v in flat.items() if not is_frozen(self.train, "/".join(k))}
        return traverse_util.unflatten_dict(kept)

    def _start(self, params: Any, seed: int = 0) -> Any:
        return factory(self.train, seed)(self.train.learning_rate).init(self._trainable(params))

    def init(self, params: Any, seed: int) -> Any:
        with self._blamed():  # Compiled whole, or each small operation would be apart.
            return jax.device_get(jax.jit(lambda p: _plain_keys(self._start(p, seed)))(params))

    def update(
        self, gradients: Any, state: Any, params: Any, rate: Any, loss: Any, loss_of: LossOf
    ) -> tuple[Any, Any]:
        """The new weights and state. A line search may ask for `loss_of` other weights."""
        weights, gradients = self._trainable(params), self._trainable(gradients)
        if self.train.clip_norm:
            clip = optax.clip_by_global_norm(self.train.clip_norm)
            gradients, _ = clip.update(gradients, optax.EmptyState())

        def value_fn(trial: Any) -> jax.Array:
            return loss_of(_overlaid(params, trial))

        extras = {"value": loss, "grad": gradients, "value_fn": value_fn}
        if _find(state, optax.contrib.HutchinsonState):  # Sophia has its own name for the loss.
            extras = {"obj_fn": value_fn}
        with self._blamed():
            old = jax.tree.map(_typed_like, state, jax.eval_shape(self._start, params))
            optimizer = optax.with_extra_args_support(factory(self.train)(rate))
            updates, new = optimizer.update(gradients, old, weights, **extras)
            state = jax.tree.map(lambda x, y: jnp.asarray(x, y.dtype), _plain_keys(new), state)
        # Rprop reads the rate only to start from, so a schedule must scale its steps.
        factor = rate / self.train.learning_rate if _find(state, optax.ScaleByRpropState) else 1
        decay = rate * self.train.weight_decay

        def moved(weight: jax.Array, update: jax.Array) -> jax.Array:
            if self.train.weight_decay and weight.ndim > 1:
                return (weight + factor * update - decay * weight).astype(weight.dtype)
            return (weight + factor * update).astype(weight.dtype)

        return _overlaid(params, jax.tree.map(moved, weights, updates)), state


def keeps_own_average(state: Any) -> bool:
    """Whether the weights to score are other ones than the optimizer takes gradients at."""
    return bool(_find(state, optax.contrib.ScheduleFreeState))


def own_average(state: Any, params: Any) -> Any:
    found = _find(state, optax.contrib.ScheduleFreeState)[0]
    flat = traverse_util.flatten_dict(params)
    seen = traverse_util.unflatten_dict({k: flat[k] for k in traverse_util.flatten_dict(found.z)})
    return _overlaid(params, optax.contrib.schedule_free_eval_params(found, seen))


def _find(state: Any, kind: type) -> list[Any]:
    nodes = jax.tree.leaves(state, is_leaf=lambda node: isinstance(node, kind))
    return [node for node in nodes if isinstance(node, kind)]


def _overlaid(whole: Any, part: Any) -> Any:
    flat = traverse_util.flatten_dict
    return traverse_util.unflatten_dict(flat(whole) | flat(part))


def _plain_keys(state: Any) -> Any:
    """With random keys as integers, which NumPy and a checkpoint can hold."""
    return jax.tree.map(lambda x: jax.random.key_data(x) if is_key(x) else x, state)


def _typed_like(x: jax.Array, like: Any) -> jax.Array:
    return jax.random.wrap_key_data(x) if is_key(like) else x
