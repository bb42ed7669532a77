"""The pure training step, as one device runs it under pmap."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from ecgjax import losses
from ecgjax.config.fields import Augment, Train
from ecgjax.errors import EcgjaxError, blaming
from ecgjax.models import layers
from ecgjax.network import crops
from ecgjax.network.network import Network, Variables
from ecgjax.network.trees import path_name
from ecgjax.parallel import devices
from ecgjax.training import augment, optimizers, packing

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
    head: frozenset[str] = frozenset()  # The weights that `train.encoder_rate` does not slow.

    def initial_state(self, variables: Variables, class_weights: np.ndarray, seed: int) -> State:
        optimizer = optimizers.build(self.train).init(variables["params"], seed)
        state = {
            "variables": variables,
            "optimizer": optimizer,
            "class_weights": class_weights,
            "seed": np.uint32(seed),
            "step": np.int32(0),
        }
        has_average = self.train.average or optimizers.keeps_own_average(optimizer)
        return state | ({"average": variables} if has_average else {})

    def packed(self, state: State) -> State:
        """`state` as the devices hold it. `packing.unpacked` is the way back."""
        if not devices.on_gpu():
            return state
        trees = [state["variables"]["batch_stats"]]
        # Any other optimizer may go by a weight's name or shape.
        goes_by_name = self.train.freeze or self.train.encoder_rate < 1
        if isinstance(optimizers.build(self.train), optimizers.Adam) and not goes_by_name:
            trees.append(state["variables"]["params"])
        kinds = [_layout(tree) for tree in trees if packing.suits(tree)]

        def is_one(node: Any) -> bool:  # The moments and the average are laid out like the weights.
            return isinstance(node, dict) and _layout(node) in kinds

        return jax.tree.map(lambda x: packing.pack(x) if is_one(x) else x, state, is_leaf=is_one)

    def __call__(self, state: State, batch: Batch) -> tuple[State, jax.Array]:
        """One update, and the loss of the whole batch before it."""
        with self.network.at_precision():  # The loss and the optimizer may multiply too.
            return self._update(state, batch)

    def _update(self, state: State, batch: Batch) -> tuple[State, jax.Array]:
        variables = state["variables"]
        loss, gradients, batch_stats = self._gradients(variables["params"], state, batch)
        if isinstance(gradients, packing.Packed):  # Or XLA joins them anew for each of their uses.
            gradients = jax.lax.optimization_barrier(gradients)
        if not self.network.is_packaged:  # Its statistics may be of this device's share alone.
            batch_stats = jax.tree.map(_mean_over_devices, batch_stats)
        params, optimizer = optimizers.build(self.train).update(
            gradients,
            state["optimizer"],
            variables["params"],
            batch["rate"],
            loss,
            self._loss_of_weights(state, batch),
        )
        if 0 < self.train.encoder_rate < 1:
            params = jax.tree.map_with_path(self._slowed, variables["params"], params)
        variables = {**variables, "params": params, "batch_stats": batch_stats}
        state = {**state, "variables": variables, "optimizer": optimizer, "step": state["step"] + 1}
        return state | ({"average": self._average(state)} if "average" in state else {}), loss

    def _slowed(self, path: tuple[Any, ...], old: jax.Array, new: jax.Array) -> jax.Array:
        return new if path_name(path) in self.head else old + self.train.encoder_rate * (new - old)

    def _average(self, state: State) -> Variables:
        latest = state["variables"]
        if optimizers.keeps_own_average(state["optimizer"]):
            latest = latest | {
                "params": optimizers.own_average(state["optimizer"], latest["params"])
            }
        if not self.train.average:
            return latest
        # A short memory at first, so that the initial weights are soon forgotten.
        share = jnp.maximum(1 - self.train.average, 9 / (8 + state["step"]))

        def blend(mean: jax.Array, new: jax.Array) -> jax.Array:
            return (mean + share * (new - mean)).astype(new.dtype) if _is_real(new) else new

        return jax.tree.map(blend, state["average"], latest)

    def _gradients(self, params: Any, state: State, batch: Batch) -> tuple[jax.Array, Any, Any]:
        """The whole batch's loss and gradients, and this device's new batch-norm statistics."""
        parts = self.train.accumulate
        count = devices.total(batch["mask"].sum())
        key = jax.random.fold_in(jax.random.key(state["seed"]), state["step"])
        keys = jax.random.split(jax.random.fold_in(key, devices.index()), parts)
        # Strided, so that a part holds the same examples however many devices share it.
        split = jax.tree.map(
            lambda x: x.reshape(len(x) // parts, parts, *x.shape[1:]).swapaxes(0, 1),
            {name: batch[name] for name in ("inputs", "label", "mask")},
        )

        def add_part(carry: Any, part: Any) -> tuple[Any, None]:
            loss, gradients, stats = carry
            with blaming(f"The model '{self.network.name}' failed in training"):
                (part_loss, stats), part_gradients = jax.value_and_grad(self._loss, has_aux=True)(
                    params, stats, state, *part, count
                )
            return (loss + part_loss, optax.tree.add(gradients, part_gradients), stats), None

        start = (jnp.zeros(()), optax.tree.zeros_like(params), state["variables"]["batch_stats"])
        loss, gradients, stats = scan(add_part, start, (split, keys))[0]
        return *devices.total((loss, gradients)), stats

    def _loss_of_weights(self, state: State, batch: Batch) -> optimizers.LossOf:
        """The batch's loss at any weights, with the same slope on every device."""

        def with_gradients(params: Any) -> tuple[jax.Array, Any]:
            with layers.target("plain"):  # Which can be differentiated twice.
                return self._gradients(params, state, batch)[:2]

        def slope(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
            loss, gradients = with_gradients(*primals)
            return loss, optax.tree.vdot(gradients, *tangents)

        loss_of = jax.custom_jvp(lambda params: with_gradients(params)[0])
        loss_of.defjvp(slope)
        return loss_of

    def _loss(
        self, params: Any, stats: Any, state: State, batch: Batch, key: jax.Array, count: jax.Array
    ) -> tuple[jax.Array, Any]:
        """This device's share of the batch's loss, and the new batch-norm statistics."""
        params = jax.tree.map_with_path(self._unless_frozen, packing.unpacked(params))
        augment_key, dropout_key = jax.random.split(key)
        rngs = {"dropout": dropout_key}
        if not self.network.is_packaged:  # Linen draws a stream of any other name from this one.
            rngs["params"] = jax.random.fold_in(key, 2)
        inputs, labels, target = dict(batch["inputs"]), batch["label"], self.network.target
        if target.views > 1:
            inputs = {name: jnp.concatenate([x] * target.views) for name, x in inputs.items()}
        if length := self.network.crop.length:
            crop_key = jax.random.fold_in(key, 3)
            inputs["signal"] = crops.random_crop(crop_key, inputs["signal"], length)
        if augment.changes_labels(self.augment):
            labels = target.soft(labels, self.network.num_classes)
        inputs, labels = augment.augmented(augment_key, inputs, labels, self.augment)
        logits, changed = self.network.apply(
            {**state["variables"], "params": params, "batch_stats": packing.unpacked(stats)},
            inputs,
            train=True,
            is_held=self._is_held if self._holds_statistics else None,
            rngs=rngs,
            mutable=["batch_stats"],
        )
        examples, *beats = batch["mask"].shape
        self._check_logits(logits, (target.views * examples, *beats))
        labels = target.scaled(labels, state["variables"]["scaling"])
        with blaming("The loss failed"):
            each = target.losses(self.loss, logits, labels, state["class_weights"])
        if self.train.l2:
            each += self.train.l2 * _sum_of_squares(self.network.convolution_kernels(params))
        loss = losses.masked_mean(each, batch["mask"], count=count)
        if new := changed.get("batch_stats"):
            if self._holds_statistics:
                new = jax.tree.map_with_path(self._unless_held, packing.unpacked(stats), new)
            stats = packing.like(stats, new)
        return loss, stats

    @property
    def _holds_statistics(self) -> bool:
        return bool(self.train.freeze) and self.train.freeze_statistics

    def _is_held(self, layer: str) -> bool:
        """A norm's statistics are frozen with its scale."""
        return optimizers.is_frozen(self.train, f"{layer}/scale")

    def _unless_held(self, path: tuple[Any, ...], old: jax.Array, new: jax.Array) -> jax.Array:
        """For layers other than Flax's batch norm, which may keep statistics too."""
        return old if self._is_held(path_name(path[:-1])) else new

    def _unless_frozen(self, path: tuple[Any, ...], weight: jax.Array) -> jax.Array:
        is_frozen = optimizers.is_frozen(self.train, path_name(path))
        return jax.lax.stop_gradient(weight) if is_frozen else weight

    def _check_logits(self, logits: Any, examples: tuple[int, ...]) -> None:
        """An ensemble may add a first axis, for its members."""
        expected, shape = (*examples, self.network.num_classes), getattr(logits, "shape", None)
        if shape is None or expected not in (shape, shape[1:]):
            raise EcgjaxError(
                f"The model '{self.network.name}' must return logits shaped {expected}, one for "
                f"each example and class, not {shape or f'a {type(logits).__name__}'}."
            )


def _layout(tree: Any) -> tuple[Any, list[Any]]:
    return jax.tree.structure(tree), [np.shape(x) for x in jax.tree.leaves(tree)]


def _sum_of_squares(arrays: list[jax.Array]) -> jax.Array:
    if devices.on_gpu() and packing.suits(arrays):  # One sum is one launch.
        arrays = jax.tree.leaves(packing.pack(arrays))
    return sum((jnp.square(x).sum() for x in arrays), jnp.zeros(()))


def _is_real(x: jax.Array) -> bool:
    return jnp.issubdtype(x.dtype, jnp.floating)


def _mean_over_devices(x: jax.Array) -> jax.Array:
    return devices.total(x) / jax.lax.axis_size(layers.DEVICE_AXIS) if _is_real(x) else x


def scan(body: Callable[[Any, Any], Any], start: Any, items: Any) -> tuple[Any, Any]:
    """`lax.scan`, unrolled on a CPU, where a convolution inside a loop is many times slower."""
    return jax.lax.scan(body, start, items, unroll=devices.on_cpu())
