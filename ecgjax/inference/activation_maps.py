"""Class activation maps (Zhou et al. 2016), and Grad-CAM (Selvaraju et al. 2017).

One computation gives both. Where the head is an average pool and one Dense layer, a logit's
gradient is that layer's weights at every step, so the time-summed gradient is the exact map's.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ecgjax.datasets.examples import Examples
from ecgjax.errors import EcgjaxError
from ecgjax.inference.saved_model import SavedModel
from ecgjax.models import layers
from ecgjax.training import feeds


@dataclasses.dataclass(frozen=True)
class ActivationMaps:
    values: np.ndarray  # [examples, steps of the feature map]
    # If so, a map's mean plus the head's bias is the logit. If not, this is Grad-CAM.
    exact: bool

    def stretched(self, length: int) -> np.ndarray:
        """Interpolated to the input's length, each step at the middle of its share."""
        steps = self.values.shape[1]
        centres = (np.arange(steps) + 0.5) * length / steps - 0.5
        return np.stack([np.interp(np.arange(length), centres, row) for row in self.values])


def _features_and_gradients(model: SavedModel, inputs: Any, targets: jax.Array) -> tuple[Any, Any]:
    context = model.network.context

    def forward(nudge: dict[str, Any]) -> tuple[jax.Array, Any]:
        logits, seen = model.network.apply(
            model.variables | nudge, inputs, train=False, mutable=["intermediates", "perturbations"]
        )
        own = logits[:, context] if context else logits
        return jnp.take_along_axis(own, targets[:, None], 1).sum(), seen

    _, seen = jax.eval_shape(forward, {})
    if "perturbations" not in seen:
        raise EcgjaxError(
            "This model marks no feature map, as only a linen one can: docs/extending.md."
        )
    zeros = jax.tree.map(jnp.zeros_like, {"perturbations": seen["perturbations"]})
    gradients, seen = jax.grad(forward, has_aux=True)(zeros)
    pair = jax.tree.leaves(seen["intermediates"])[0], jax.tree.leaves(gradients)[0]
    # A sequence model has a map for each beat of each sequence; the middle beat is the one asked.
    return tuple(x[context :: 2 * context + 1] for x in pair)


def activation_maps(
    model: SavedModel, examples: Examples, chosen: np.ndarray, targets: np.ndarray
) -> ActivationMaps:
    """The map of class `targets[i]` for example `chosen[i]`."""
    sequence = 2 * model.network.context + 1 if model.network.context else 0
    inputs, _, _ = feeds.gather(examples.inputs, examples.runs(), chosen, sequence)
    with layers.target("plain"):
        compiled = jax.jit(lambda *arrays: _features_and_gradients(model, *arrays))
        features, gradients = map(np.asarray, compiled(inputs, targets))
    maps = np.einsum("btc,bc->bt", features, gradients.sum(1))
    head = model.variables["params"].get("head", {}).get("kernel", np.zeros((0, 0)))
    exact = len(head) == features.shape[2] and np.allclose(
        gradients * features.shape[1], head.T[targets, None], atol=1e-5
    )
    return ActivationMaps(maps if exact else np.maximum(maps, 0), exact)
