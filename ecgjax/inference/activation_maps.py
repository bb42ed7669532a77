"""Class activation maps (Zhou et al. 2016), and Grad-CAM (Selvaraju et al. 2017).

One computation gives both. Where the head is an average pool and one Dense layer, a logit's
gradient is that layer's weights at every step, so the time-summed gradient is the exact map's.
A model that marks no feature map gets its input times the logit's gradient instead.
"""

import dataclasses
import functools
import operator
from collections.abc import Callable
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np

from ecgjax.datasets.examples import Examples
from ecgjax.inference.saved_model import SavedModel
from ecgjax.models import layers
from ecgjax.network import crops
from ecgjax.training import feeds

_METHODS = ("exact", "grad_cam", "input_gradient")  # The truest first.
_BATCH = 32


@dataclasses.dataclass(frozen=True)
class ActivationMaps:
    values: np.ndarray  # [examples, steps of the feature map]
    # If "exact", a map's mean plus the head's bias is the logit.
    method: Literal["exact", "grad_cam", "input_gradient"]

    def stretched(self, length: int) -> np.ndarray:
        """Interpolated to the input's length, each step at the middle of its share."""
        steps = self.values.shape[1]
        centres = (np.arange(steps) + 0.5) * length / steps - 0.5
        return np.stack([np.interp(np.arange(length), centres, row) for row in self.values])


def _target_logits(
    model: SavedModel, targets: Any, inputs: Any, nudge: dict[str, Any]
) -> tuple[jax.Array, Any]:
    """The sum of each example's logit for its target, and what the model has marked."""
    logits, marked = model.network.apply(
        model.variables | nudge, inputs, train=False, mutable=["intermediates", "perturbations"]
    )
    own = logits[:, model.network.context] if model.network.context else logits
    return jnp.take_along_axis(own, targets[:, None], 1).sum(), marked


def activation_maps(
    model: SavedModel, examples: Examples, chosen: np.ndarray, targets: np.ndarray
) -> ActivationMaps:
    """The map of class `targets[i]` for example `chosen[i]`. An ensemble's is its members' mean."""
    context = model.network.context
    sequence = 2 * context + 1 if context else 0
    inputs, _, _ = feeds.gather(examples.inputs, examples.runs(), chosen, sequence)
    targets = np.take(model.network.outputs, targets) if model.network.outputs else targets
    each = [_of_member(member, inputs, targets) for member in model.members]
    if len(each) == 1:
        return each[0]
    values = np.mean([maps.stretched(examples.input_shapes["signal"][0]) for maps in each], 0)
    return ActivationMaps(values, max((maps.method for maps in each), key=_METHODS.index))


def _of_member(model: SavedModel, inputs: Any, targets: np.ndarray) -> ActivationMaps:
    maps = (_by_windows if model.crop.length else _of_inputs)(model, inputs, targets)
    values = maps.values
    if maps.method == "grad_cam":
        # A rare label's evidence is below zero throughout, which would leave its map blank.
        usual = np.nanmedian(values, 1, keepdims=True) if model.multi_label else 0
        values = np.maximum(values - usual, 0)
    return ActivationMaps(np.nan_to_num(values), maps.method)


def _by_windows(model: SavedModel, inputs: Any, targets: np.ndarray) -> ActivationMaps:
    """The windows' maps in their places: their mean, or the best one's. NaN where none counts."""
    crop, signal = model.crop, inputs["signal"]
    starts = crops.window_starts(signal.shape[1], crop)
    windows = jax.tree.map(np.asarray, crops.windows(inputs, crop))
    of_windows = np.repeat(targets, len(starts))
    maps = _of_inputs(model, windows, of_windows)
    # Which windows count, by the rule that the prediction follows.
    places = np.tile(np.eye(len(starts), dtype=np.float32), (len(signal), 1))
    counts = np.asarray(crops.combined(jnp.asarray(places), signal, crop)) > 0
    if crop.combine == "max":
        logits = _in_batches(functools.partial(model.network.apply, model.variables), windows)
        scores = logits if model.multi_label else np.asarray(jax.nn.log_softmax(logits))
        own = scores[np.arange(len(scores)), of_windows].reshape(counts.shape)
        counts = np.where(counts, own, -np.inf).argmax(1)[:, None] == np.arange(len(starts))
    values = maps.stretched(crop.length).reshape(*counts.shape, -1)
    total, cover = np.zeros((2, *signal.shape[:2]))
    for i, start in enumerate(starts):
        total[:, start : start + crop.length] += values[:, i] * counts[:, i, None]
        cover[:, start : start + crop.length] += counts[:, i, None]
    return ActivationMaps(total / np.where(cover, cover, np.nan), maps.method)


def _in_batches(function: Callable[..., Any], *arrays: Any) -> Any:
    """So that memory is bounded. The last batch is filled up, so that it is compiled once."""
    count, compiled = len(jax.tree.leaves(arrays)[0]), jax.jit(function)
    size = min(count, _BATCH)
    results = []
    for first in range(0, count, size):
        rows = operator.itemgetter(np.arange(first, first + size) % count)
        results.append(compiled(*jax.tree.map(rows, arrays)))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *results)


def _of_inputs(model: SavedModel, inputs: Any, targets: np.ndarray) -> ActivationMaps:
    context, score = model.network.context, functools.partial(_target_logits, model)

    def input_gradients(targets: Any, inputs: Any) -> jax.Array:
        slope = jax.grad(lambda signal: score(targets, inputs | {"signal": signal}, {})[0])
        return slope(inputs["signal"])

    def features_and_gradients(targets: Any, inputs: Any) -> list[jax.Array]:
        shapes = jax.eval_shape(score, targets, inputs, {})[1]["perturbations"]
        nudge = {"perturbations": jax.tree.map(jnp.zeros_like, shapes)}
        nudged, marked = jax.grad(score, argnums=2, has_aux=True)(targets, inputs, nudge)
        # A sequence model has a map for each beat of each sequence; the middle one is asked for.
        trees = marked["intermediates"], nudged
        return [jax.tree.leaves(tree)[0][context :: 2 * context + 1] for tree in trees]

    with layers.target("plain"):
        _, marked = jax.eval_shape(score, targets, inputs, {})
        if not {"intermediates", "perturbations"} <= set(marked):
            maps = (inputs["signal"] * _in_batches(input_gradients, targets, inputs)).sum(-1)
            return ActivationMaps(maps[:, context] if context else maps, "input_gradient")
        features, gradients = _in_batches(features_and_gradients, targets, inputs)
    maps = np.einsum("btc,bc->bt", features, gradients.sum(1))
    head = model.variables["params"].get("head", {}).get("kernel", np.zeros((0, 0)))
    if len(head) == features.shape[2] and np.allclose(
        gradients * features.shape[1], head.T[targets, None], atol=1e-5
    ):
        return ActivationMaps(maps, "exact")
    return ActivationMaps(maps, "grad_cam")
