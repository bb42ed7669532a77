"""Applies the detector's two small networks, in NumPy: JAX would compile for longer than they run.

`python -m tools.detector` trains them.
"""

import functools
from pathlib import Path

import numpy as np

WEIGHTS = Path(__file__).with_name("weights")
# What both networks say of a peak. A spoiled beat lies under an artefact larger than itself.
NO_BEAT, BEAT, VENTRICULAR, SPOILED = range(4)


@functools.cache
def _layers(name: str) -> list[tuple[np.ndarray, np.ndarray]]:
    with np.load(WEIGHTS / f"{name}.npz") as saved:
        layers = [f"params/Dense_{i}" for i in range(len(saved) // 2)]
        return [(saved[f"{layer}/kernel"], saved[f"{layer}/bias"]) for layer in layers]


def probabilities(name: str, features: np.ndarray) -> np.ndarray:
    """[rows, 4], from the network "lead" or "fusion"."""
    *hidden, last = _layers(name)
    for kernel, bias in hidden:
        features = features @ kernel
        features += bias
        np.maximum(features, 0, out=features)
    logits = np.ascontiguousarray((features @ last[0] + last[1]).T)
    odds = np.exp(np.maximum(logits - logits.max(axis=0), -30))
    return (odds / odds.sum(axis=0)).T


def log_odds(probability: np.ndarray) -> np.ndarray:
    """Scaled to lie between -2 and 2, as a network's inputs should."""
    return np.log((probability + 3e-4) / (1.0003 - probability)) / 4
