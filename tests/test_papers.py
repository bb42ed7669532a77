"""The options that exist for the papers' sake."""

import jax
import numpy as np
import pytest

from ecgjax.config.fields import Preprocessing
from ecgjax.config.loading import to_settings
from ecgjax.dsp import pipeline, rr
from ecgjax.network.network import Network
from ecgjax.records import from_array
from ecgjax.synthesis.simulator import simulate_patient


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


def test_dense_ecg_can_take_the_intervals_of_a_strip():
    patient = simulate_patient(0, 20, 300)
    preprocessing = Preprocessing(fs=300.0, segmenter={"name": "strip", "rr": True})
    recording = from_array(patient.signal[:, 0], 300)
    ((_, inputs),) = pipeline.model_inputs(recording, np.zeros(1, int), preprocessing)
    usual = np.median(np.diff(patient.samples)) / 300
    assert np.exp(inputs["rr"][0, 0]) == pytest.approx(usual, abs=0.02)
    network = Network.build({"name": "dense_ecg_af", "depths": (1,), "rr_width": 3}, 4)
    shapes = network.weight_shapes(jax.tree.map(lambda x: x.shape[1:], inputs))
    assert shapes["params/Dense_0/kernel"] == (11, 3)
