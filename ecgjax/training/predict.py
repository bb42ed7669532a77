"""Class probabilities for every example, each counted once, on any number of devices."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from ecgjax.datasets.examples import Examples
from ecgjax.training import devices, feeds
from ecgjax.training.network import Network, Variables

# Small enough for a batch's activations to stay in a CPU's cache.
_CPU_VALUES_PER_BATCH = 2**15
_ACCELERATOR_VALUES_PER_BATCH = 2**18
_BEATS_PER_SEQUENCE = 512


class Predictor:
    """Compiles once, for a batch of one fixed shape."""

    def __init__(self, network: Network) -> None:
        self._context = network.context

        def forward(variables: Variables, inputs: Any) -> jax.Array:
            one_step = jax.tree.map(lambda x: x[0], inputs)
            return devices.concatenated(network.probabilities(variables, one_step))

        self._forward = devices.parallel(forward)

    def __call__(self, variables: Variables, examples: Examples) -> np.ndarray:
        """[examples, classes]. `variables` are already replicated."""
        run = examples.runs()
        core = _BEATS_PER_SEQUENCE - 2 * self._context if self._context else 1
        sequence = _BEATS_PER_SEQUENCE if self._context else 0
        anchors, owner = _tile(run, core)
        batches, _ = feeds.in_batches(anchors, _batch_size(examples, max(sequence, 1)))
        load = functools.partial(feeds.gather, examples.inputs, run, sequence=sequence)
        outputs = _run_ahead(
            lambda batch: self._forward(variables, load(devices.local_shares(batch[None]))[0]),
            batches,
        )
        if not sequence:
            return outputs[: len(examples)]
        return outputs[owner, np.arange(len(examples)) - anchors[owner] + sequence // 2]


def _tile(run: np.ndarray, core: int) -> tuple[np.ndarray, np.ndarray]:
    """Cuts each run into pieces of `core` rows: their middle rows, and each row's piece."""
    row = np.arange(len(run))
    is_start = (row - np.searchsorted(run, run)) % core == 0
    starts = row[is_start]
    return (starts + np.append(starts[1:], len(run))) // 2, np.cumsum(is_start) - 1


def _batch_size(examples: Examples, sequence: int) -> int:
    budget = _CPU_VALUES_PER_BATCH if devices.on_cpu() else _ACCELERATOR_VALUES_PER_BATCH
    values = examples.inputs(slice(1))["signal"].size * sequence
    return 2 ** max(budget // values, 1).bit_length() // 2 * jax.device_count()


def _run_ahead(dispatch: Callable[[np.ndarray], jax.Array], batches: np.ndarray) -> np.ndarray:
    """Fetches each result only after the next batch is on its way."""
    results, pending = [], dispatch(batches[0])
    for batch in batches[1:]:
        previous, pending = pending, dispatch(batch)
        results.append(devices.fetch(previous))
    return np.concatenate([*results, devices.fetch(pending)])


def vote(examples: Examples, probabilities: np.ndarray) -> tuple[Examples, np.ndarray]:
    """One row a beat, with the mean probabilities of the leads that saw it."""
    if not examples.view.any():
        return examples, probabilities
    first, beat = examples.beats()
    sums = np.zeros((len(first), probabilities.shape[1]), np.float32)
    np.add.at(sums, beat, probabilities)
    return examples.take(first), sums / np.bincount(beat)[:, None].astype(np.float32)
