"""Batches for the step: gathered on the device if the data fits there, else streamed to it."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ecgjax.datasets.examples import Examples
from ecgjax.parallel import devices
from ecgjax.system import threads
from ecgjax.training.steps import Batch
from ecgjax.training.table import Table

_ONE_LEAD = "signal without its axis of leads"


@dataclasses.dataclass(frozen=True)
class Plan:
    """The examples and learning rate of each step of an epoch."""

    anchors: np.ndarray  # [steps, batch]: an example, or the middle beat of a sequence.
    valid: np.ndarray  # False where a last batch is filled up with repeats.
    rates: np.ndarray  # [steps]


@functools.partial(jax.jit, static_argnums=(2, 3))
def _draw(seed: int, epoch: int, size: int, draws: int, cumulative: jax.Array | None) -> jax.Array:
    key = jax.random.fold_in(jax.random.fold_in(jax.random.key(seed), 2**31), epoch)
    if cumulative is None:
        return jax.random.permutation(key, size)[:draws]
    return jnp.searchsorted(cumulative, jax.random.bits(key, (draws,)))


def epoch_order(
    seed: int, epoch: int, size: int, draws: int, probabilities: np.ndarray | None
) -> np.ndarray:
    """A shuffle or a weighted draw, made on the device from the seed and the epoch alone."""
    cumulative = None
    if probabilities is not None:  # In 32-bit integers: float32 is too coarse for millions of rows.
        cumulative = (np.cumsum(probabilities).clip(max=1) * (2**32 - 1)).astype(np.uint32)
    return np.asarray(_draw(seed, epoch, size, draws, cumulative)).clip(max=size - 1)


def in_batches(order: np.ndarray, batch_size: int) -> tuple[np.ndarray, np.ndarray]:
    """[steps, batch] of `order`, and its mask. Real repeats fill it, to keep batch norm sound."""
    shape = (-(-len(order) // batch_size), batch_size)
    return np.resize(order, shape), np.arange(np.prod(shape)).reshape(shape) < len(order)


def gather(
    inputs_at: Callable[[Any], dict[str, Any]], run: Any, anchors: Any, sequence: int
) -> tuple[dict[str, Any], Any, Any]:
    """The inputs, rows and presence of single examples, or of `sequence` beats around each.

    A sequence never crosses into another record.
    """
    if not sequence:
        return inputs_at(anchors), anchors, True
    rows, inside = _around(anchors, sequence, len(run))
    present = inside & _same_run(run[rows])
    return {**inputs_at(rows), "present": present.astype(np.float32)}, rows, present


def _around(anchors: Any, sequence: int, size: int) -> tuple[Any, Any]:
    """The rows of each anchor's sequence, and which of them exist. NumPy or JAX arrays."""
    wanted = anchors[..., None] + np.arange(sequence) - sequence // 2
    rows = wanted.clip(0, size - 1)
    return rows, rows == wanted


def _same_run(run: Any) -> Any:
    return run == run[..., run.shape[-1] // 2, None]


def _batch(inputs: dict[str, Any], label: Any, valid: Any, rates: Any) -> Batch:
    mask = valid[..., None] & (inputs["present"] > 0) if "present" in inputs else valid
    if inputs["signal"].shape[-1] == 1:
        # Between programs, a TPU stores a last axis of 1 in a layout that is very slow to make.
        others = {name: x for name, x in inputs.items() if name != "signal"}
        inputs = {**others, _ONE_LEAD: inputs["signal"][..., 0]}
    return {"inputs": inputs, "label": label, "mask": mask, "rate": rates}


def unpacked(batches: Batch) -> Batch:
    """What a feed has yielded, with its inputs as the model takes them."""
    inputs = dict(batches["inputs"])
    if _ONE_LEAD in inputs:
        inputs["signal"] = inputs.pop(_ONE_LEAD)[..., None]
    return {**batches, "inputs": inputs}


def _local(plan: Plan) -> tuple[np.ndarray, ...]:
    rates = np.tile(plan.rates.astype(np.float32), (jax.local_device_count(), 1))
    return devices.local_shares(plan.anchors), devices.local_shares(plan.valid), rates


def _dispatches(start: int, stop: int, size: int) -> Iterator[tuple[int, int]]:
    """(first step, number of steps). The remainder goes singly, so only two shapes compile."""
    while start < stop:
        count = size if start + size <= stop else 1
        yield start, count
        start += count


class ResidentFeed:
    """Keeps the examples on every device. An epoch costs the host one small transfer."""

    def __init__(self, examples: Examples, sequence: int) -> None:
        self.table = Table(examples)
        self._sequence = sequence
        self._gather = functools.cache(
            lambda count: devices.parallel(functools.partial(self.take, count))
        )

    @functools.cached_property
    def _words(self) -> jax.Array:
        return devices.replicate(self.table.pack())

    def take(
        self, count: int, words: jax.Array, plan: Any, cursor: jax.Array
    ) -> tuple[Batch, jax.Array]:
        """One device's program: its share of `count` steps from `cursor`, and the next cursor."""
        anchors, valid, rates = (jax.lax.dynamic_slice_in_dim(x, cursor, count) for x in plan)
        if self._sequence:
            rows, inside = _around(anchors, self._sequence, self.table.size)
            inputs, label, run = self.table.read(words, rows)
            inputs["present"] = (inside & _same_run(run)).astype(np.float32)
        else:
            inputs, label, _ = self.table.read(words, anchors)
        return _batch(inputs, label, valid, rates), cursor + count + self.table.zero(words)

    def batches(self, plan: Plan, start: int, size: int) -> Iterator[Batch]:
        """Batches shaped [devices, up to `size` steps, ...], from step `start` of the plan."""
        on_device, cursor = devices.put(_local(plan)), devices.replicate(np.int32(start))
        for _, count in _dispatches(start, len(plan.rates), size):
            batch, cursor = self._gather(count)(self._words, on_device, cursor)
            yield batch


class StreamingFeed:
    """Reads this host's share of each batch a few steps ahead. It yields the same batches."""

    def __init__(self, examples: Examples, sequence: int) -> None:
        self._gather = functools.partial(
            gather, examples.inputs, examples.runs(), sequence=sequence
        )
        self._label = examples.label

    def batches(self, plan: Plan, start: int, size: int) -> Iterator[Batch]:
        """Batches shaped [devices, up to `size` steps, ...], from step `start` of the plan."""
        local = _local(plan)

        def load(span: tuple[int, int]) -> Batch:
            first, count = span
            anchors, valid, rates = (part[:, first : first + count] for part in local)
            inputs, rows, _ = self._gather(anchors)
            return devices.put(_batch(inputs, self._label[rows], valid, rates))

        return threads.ahead(map(load, _dispatches(start, len(plan.rates), size)), depth=3)
