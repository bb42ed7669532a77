"""Muon for a convolutional network.

K. Jordan et al., "Muon: an optimizer for hidden layers in neural networks", 2024.
J. Liu et al., "Muon is scalable for LLM training", 2025, for the size of its steps.
"""

from typing import Any

import jax
import optax

_ADAMS_USUAL_STEP = 0.2  # As a root mean square, at a learning rate of 1.


def conv_muon(learning_rate: Any, ns_steps: int = 3) -> optax.GradientTransformation:
    """Orthogonalises each convolution's update, as [taps * inputs, outputs]. The rest takes Adam.

    optax's own `muon` does the reverse by default: it takes the dense layers, and no convolution.
    """
    as_matrix = optax.contrib.MuonDimensionNumbers(reduction_axis=(0, 1), output_axis=2)

    def layouts(params: Any) -> Any:
        return jax.tree.map(lambda x: as_matrix if x.ndim == 3 else None, params)

    return optax.contrib.muon(
        learning_rate,
        ns_steps=ns_steps,
        muon_weight_dimension_numbers=layouts,
        consistent_rms=_ADAMS_USUAL_STEP,
    )
