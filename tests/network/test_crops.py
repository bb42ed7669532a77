import dataclasses

import flax.linen as nn
import jax
import numpy as np
import pytest
from scipy.special import expit, softmax

from ecgjax.config.fields import Crop
from ecgjax.network import crops, targets
from ecgjax.network.network import Network

SIGNAL = np.random.default_rng(0).normal(size=(3, 100, 2)).astype(np.float32)
NO_WEIGHTS = {"params": {}, "scaling": {}}


class Means(nn.Module):
    def __call__(self, inputs):
        return 5 * inputs["signal"].mean(1)


def predicted(signal, combine, multi_label=True):
    network = Network(Means(), crop=Crop(25, 13, combine))
    if multi_label:
        network = dataclasses.replace(network, target=targets.LABELS)
    return jax.jit(network.probabilities)(NO_WEIGHTS, {"signal": signal})


def logits(starts):
    return np.stack([5 * SIGNAL[:, at : at + 25].mean(1) for at in starts])


@pytest.mark.parametrize("combine", ["mean", "max"])
def test_windows_run_from_end_to_end_and_their_probabilities_are_joined(combine):
    each, join = logits([0, 12, 25, 38, 50, 62, 75]), getattr(np, combine)
    np.testing.assert_allclose(predicted(SIGNAL, combine), join(expit(each), 0), atol=1e-6)
    joined = join(softmax(each, -1), 0)
    expected = joined / joined.sum(1, keepdims=True)
    np.testing.assert_allclose(predicted(SIGNAL, combine, False), expected, atol=1e-6)


@pytest.mark.parametrize("combine", ["mean", "max"])
def test_a_short_recording_is_not_scored_on_its_padding(combine):
    padded = SIGNAL * (np.arange(100) < 52)[:, None]
    expected = getattr(np, combine)(expit(logits([0, 12, 25])), 0)
    np.testing.assert_allclose(predicted(padded, combine), expected, atol=1e-6)
    np.testing.assert_allclose(predicted(0 * padded, combine), 0.5)


@pytest.mark.parametrize(("length", "last"), [(12, 8), (7, 3), (3, 0)])
def test_a_crop_starts_anywhere_that_keeps_it_off_the_padding(length, last):
    ramp = np.arange(1.0, 13) * (np.arange(12) < length)
    cut = np.asarray(crops.random_crop(jax.random.key(0), np.tile(ramp[:, None], (300, 1, 2)), 4))
    assert {tuple(x) for x in cut[..., 1]} == {tuple(ramp[at : at + 4]) for at in range(last + 1)}
