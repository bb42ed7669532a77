"""Class activation maps (Zhou et al. 2016), and Grad-CAM (Selvaraju et al. 2017).

One computation gives both. Where the head is an average pool and one Dense layer, a logit's
gradient is that layer's weights at every step, so the time-summed gradient is the exact map's.
A model that marks no feature map gets its input times the logit's gradient instead.
"""

import dataclasses
import functools
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np

from ecgjax.datasets.examples import Examples
from ecgjax.inference.saved_model import SavedModel
from ecgjax.models import layers
from ecgjax.training import feeds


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
    """The map of class `targets[i]` for example `chosen[i]`."""
    context = model.network.context
    sequence = 2 * context + 1 if context else 0
    inputs, _, _ = feeds.gather(examples.inputs, examples.runs(), chosen, sequence)
    score = functools.partial(_target_logits, model, targets)
    with layers.target("plain"):
        _, marked = jax.eval_shape(score, inputs, {})
        if not {"intermediates", "perturbations"} <= set(marked):
            slope = jax.grad(lambda signal, rest: score(rest | {"signal": signal}, {})[0])
            gradients = np.asarray(jax.jit(slope)(inputs["signal"], inputs))
            maps = (inputs["signal"] * gradients).sum(-1)
            return ActivationMaps(maps[:, context] if context else maps, "input_gradient")
        zeros = jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), marked["perturbations"])
        slope = jax.grad(score, argnums=1, has_aux=True)
        nudged, marked = jax.jit(slope)(inputs, {"perturbations": zeros})
    # A sequence model has a map for each beat of each sequence; the middle beat is the one asked.
    features, gradients = (
        np.asarray(jax.tree.leaves(tree)[0])[context :: 2 * context + 1]
        for tree in (marked["intermediates"], nudged)
    )
    maps = np.einsum("btc,bc->bt", features, gradients.sum(1))
    head = model.variables["params"].get("head", {}).get("kernel", np.zeros((0, 0)))
    if len(head) == features.shape[2] and np.allclose(
        gradients * features.shape[1], head.T[targets, None], atol=1e-5
    ):
        return ActivationMaps(maps, "exact")
    return ActivationMaps(np.maximum(maps, 0), "grad_cam")
