"""The pure training step, as one device runs it under pmap."""

import dataclasses
import re
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from ecgjax import losses
from ecgjax.config.fields import Augment, Train
from ecgjax.training import devices
from ecgjax.training.adam import scale_by_adam
from ecgjax.training.augment import augment
from ecgjax.training.network import Network, Variables, flatten, path_name

# What differs between seeds and folds is state, not a constant, so they share one compilation.
State = dict[str, Any]
# "inputs", "label", "mask" (false on padding) and "rate" (the learning rate).
Batch = dict[str, Any]


@dataclasses.dataclass(frozen=True, eq=False)
class Step:
    network: Network
    loss: Callable[[jax.Array, jax.Array], jax.Array]
    train: Train
    augment: Augment

    @property
    def optimizer(self) -> optax.GradientTransformation:
        """Adam up to the learning rate, which comes with each batch."""
        stages = [scale_by_adam()]
        if self.train.clip_norm:
            stages.insert(0, optax.clip_by_global_norm(self.train.clip_norm))
        if self.train.weight_decay:
            stages.append(optax.add_decayed_weights(self.train.weight_decay, self._decays))
        return optax.chain(*stages)

    def initial_state(self, variables: Variables, class_weights: np.ndarray, seed: int) -> State:
        moments = jax.eval_shape(self.optimizer.init, variables["params"])
        state = {
            "variables": variables,
            "optimizer": jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), moments),
            "class_weights": class_weights,
            "seed": np.uint32(seed),
            "step": np.int32(0),
        }
        return state | ({"average": variables} if self.train.average else {})

    def __call__(self, state: State, batch: Batch) -> tuple[State, jax.Array]:
        """One update, and the loss of the whole batch before it."""
        variables = state["variables"]
        loss, gradients, batch_stats = self._accumulated_gradients(state, batch)
        loss, gradients = devices.total((loss, gradients))
        updates, optimizer = self.optimizer.update(
            gradients, state["optimizer"], variables["params"]
        )
        params = jax.tree.map(lambda p, u: p - batch["rate"] * u, variables["params"], updates)
        variables = {**variables, "params": params, "batch_stats": batch_stats}
        state = {**state, "variables": variables, "optimizer": optimizer, "step": state["step"] + 1}
        if self.train.average:
            # A short memory at first, so that the initial weights are soon forgotten.
            share = jnp.maximum(1 - self.train.average, 9 / (8 + state["step"]))
            state["average"] = jax.tree.map(
                lambda mean, new: mean + share * (new - mean), state["average"], variables
            )
        return state, loss

    def _accumulated_gradients(self, state: State, batch: Batch) -> tuple[jax.Array, Any, Any]:
        parts = self.train.accumulate
        params = state["variables"]["params"]
        count = devices.total(batch["mask"].sum())
        key = jax.random.fold_in(jax.random.key(state["seed"]), state["step"])
        keys = jax.random.split(jax.random.fold_in(key, devices.index()), parts)
        # Strided, so that a part holds the same examples however many devices share it.
        split = jax.tree.map(
            lambda x: x.reshape(-1, parts, *x.shape[1:]).swapaxes(0, 1),
            {name: batch[name] for name in ("inputs", "label", "mask")},
        )

        def add_part(carry: Any, part: Any) -> tuple[Any, None]:
            loss, gradients, stats = carry
            (part_loss, stats), part_gradients = jax.value_and_grad(self._loss, has_aux=True)(
                params, stats, state, *part, count
            )
            return (loss + part_loss, optax.tree.add(gradients, part_gradients), stats), None

        start = (jnp.zeros(()), optax.tree.zeros_like(params), state["variables"]["batch_stats"])
        return scan(add_part, start, (split, keys))[0]

    def _loss(
        self, params: Any, stats: Any, state: State, batch: Batch, key: jax.Array, count: jax.Array
    ) -> tuple[jax.Array, Any]:
        """This device's share of the batch's loss, and the new batch-norm statistics."""
        params = jax.tree.map_with_path(
            lambda path, p: jax.lax.stop_gradient(p) if self._is_frozen(path) else p, params
        )
        augment_key, dropout_key = jax.random.split(key)
        signal = augment(augment_key, batch["inputs"]["signal"], self.augment)
        logits, changed = self.network.apply(
            {**state["variables"], "params": params, "batch_stats": stats},
            {**batch["inputs"], "signal": signal},
            train=True,
            rngs={"dropout": dropout_key},
            mutable=["batch_stats"],
        )
        each = self.loss(logits, batch["label"]) * state["class_weights"][batch["label"]]
        if self.train.l2:
            each += self.train.l2 * convolution_norm(params)
        loss = losses.masked_mean(each, batch["mask"], count=count)
        return loss, changed.get("batch_stats", stats)

    def _is_frozen(self, path: tuple[Any, ...]) -> bool:
        return bool(self.train.freeze) and matches(self.train.freeze, path_name(path))

    def _decays(self, params: Any) -> Any:
        return jax.tree.map_with_path(
            lambda path, p: p.ndim > 1 and not self._is_frozen(path), params
        )


def matches(pattern: str, name: str) -> bool:
    return re.search(pattern, name, re.IGNORECASE) is not None


def convolution_norm(params: Any) -> jax.Array:
    """The sum of the squares of all convolution kernels."""
    kernels = [p for name, p in flatten(params).items() if matches("conv.*kernel$", name)]
    return sum((jnp.square(kernel).sum() for kernel in kernels), jnp.zeros(()))


def scan(body: Callable[[Any, Any], Any], start: Any, items: Any) -> tuple[Any, Any]:
    """`lax.scan`, unrolled on a CPU, where a convolution inside a loop is many times slower."""
    return jax.lax.scan(body, start, items, unroll=devices.on_cpu())
