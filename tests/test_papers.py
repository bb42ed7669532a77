"""The options that exist for the papers' sake."""

import numpy as np

from ecgjax.config.loading import to_settings
from ecgjax.dsp import pipeline, rr
from ecgjax.training.network import Network


def test_the_thesis_gives_its_bilstm_both_branches_flattened_and_the_intervals():
    settings = to_settings("dual_cnn_bilstm")
    network = Network.build(settings.model | {"width": 2}, 5)
    shapes = network.weight_shapes(pipeline.input_shapes(settings.preprocess))
    steps = 200 // 4 // 2 // 2
    assert shapes["params/BiLSTM_0/kernel"] == (2, 2 * steps * 2 + 4, 4 * 64)


def test_centred_intervals_are_less_the_records_mean():
    times = np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, 40))
    gaps = np.diff(times)
    mean, pre, post = gaps.mean(), gaps[19], gaps[20]
    expected = [pre - mean, post - mean, pre / post, gaps[10:20].mean() - mean]
    np.testing.assert_allclose(rr.centred(times)[20], expected)


def test_a_strips_summary_has_its_rate_and_tells_an_irregular_rhythm():
    even = rr.summary(np.arange(40) * 0.8)
    np.testing.assert_allclose(np.exp(even), [0.8, *[0.01] * 10], atol=1e-9)
    uneven = rr.summary(np.cumsum(np.random.default_rng(0).uniform(0.4, 1.2, 40)))
    assert (uneven[1:] > even[1:] + 2).all()
    assert all(np.isfinite(rr.summary(np.arange(beats))).all() for beats in range(4))
