"""Class probabilities for every example, each counted once, on any number of devices."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from ecgjax.datasets.examples import Examples
from ecgjax.network.network import Network, Variables
from ecgjax.parallel import devices
from ecgjax.training import feeds

# Small enough for a batch's activations to stay in a CPU's cache.
_CPU_VALUES_PER_BATCH = 2**15
_ACCELERATOR_VALUES_PER_BATCH = 2**18
_BEATS_PER_SEQUENCE = 512


def forward(network: Network, variables: Variables, inputs: Any, embed: bool = False) -> jax.Array:
    """Every device's probabilities or embeddings, from this device's share of one batch."""
    one_step = jax.tree.map(lambda x: x[0], inputs)
    function = network.embeddings if embed else network.probabilities
    return devices.concatenated(function(variables, one_step))


def batch_shape(network: Network, examples: Examples) -> tuple[int, ...]:
    """One device's share of a batch: (examples,) or (sequences, beats)."""
    beats = (_BEATS_PER_SEQUENCE,) if network.context else ()
    budget = _CPU_VALUES_PER_BATCH if devices.on_cpu() else _ACCELERATOR_VALUES_PER_BATCH
    budget *= 4 if network.crop.length else 1  # Strips are so long that a batch would hold two.
    values = math.prod((*examples.input_shapes["signal"], *beats))
    return (2 ** max(budget // values, 1).bit_length() // 2, *beats)


class Predictor:
    """Compiles once, for a batch of one fixed shape."""

    def __init__(self, network: Network, *, embed: bool = False) -> None:
        self._network, self._context = network, network.context
        self._forward = devices.parallel(functools.partial(forward, network, embed=embed))

    def __call__(self, variables: Variables, examples: Examples) -> np.ndarray:
        """[examples, classes]. `variables` are already replicated."""
        run = examples.runs()
        core = _BEATS_PER_SEQUENCE - 2 * self._context if self._context else 1
        sequence = _BEATS_PER_SEQUENCE if self._context else 0
        anchors, owner = _tile(run, core)
        size = batch_shape(self._network, examples)[0] * jax.device_count()
        batches, _ = feeds.in_batches(anchors, size)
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


def _run_ahead(dispatch: Callable[[np.ndarray], jax.Array], batches: np.ndarray) -> np.ndarray:
    """Fetches each result only after the next batch is on its way."""
    results, pending = [], dispatch(batches[0])
    for batch in batches[1:]:
        previous, pending = pending, dispatch(batch)
        results.append(devices.fetch(previous))
    return np.concatenate([*results, devices.fetch(pending)])


def vote(
    examples: Examples, probabilities: np.ndarray, rule: str = "mean"
) -> tuple[Examples, np.ndarray]:
    """One row a beat, from the probabilities of the leads that saw it."""
    if not examples.view.any():
        return examples, probabilities
    first, beat = examples.beats()
    return examples.take(first), pooled(probabilities, beat, rule, examples.label.ndim == 2)


def pooled(probabilities: np.ndarray, beat: np.ndarray, rule: str, multi_label: bool) -> np.ndarray:
    """The "mean" of each beat's rows, or their "majority".

    There the mean counts as one more vote, split among the classes, so it can only break a tie.
    """
    leads = np.bincount(beat)[:, None].astype(np.float32)

    def total(rows: np.ndarray) -> np.ndarray:
        sums = np.zeros((len(leads), rows.shape[1]), np.float32)
        np.add.at(sums, beat, rows)
        return sums

    mean = total(probabilities) / leads
    if rule == "mean":
        return mean
    best = probabilities.argmax(1)[:, None] == np.arange(probabilities.shape[1])
    return (total(probabilities >= 0.5 if multi_label else best) + mean) / (leads + 1)
