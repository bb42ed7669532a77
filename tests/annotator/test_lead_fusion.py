import jax
import numpy as np
import pytest

import ecgjax
from benchmarks.accuracy import calibration
from ecgjax import records
from ecgjax.annotator import lead_fusion
from ecgjax.models.patient_net import PatientNet
from ecgjax.synthesis.simulator import simulate_patient

PATIENT = simulate_patient(3, 240, 128)


def fused(quality, opinions):
    """Each lead's samples are its number, by which the classifier knows its opinion."""
    leads = records.from_array(np.tile(np.arange(len(opinions)), (len(quality), 1)), 1.0)

    def classify(lead, beats):
        return np.tile(opinions[int(lead.read(0, 1)[0, 0])], (len(beats), 1))

    return lead_fusion.fused(leads, np.arange(len(quality)), np.float32(quality), classify)


def test_equal_leads_give_their_geometric_mean():
    expected = np.sqrt([0.9 * 0.2, 0.1 * 0.8])
    found = fused(np.ones((3, 2)), [[0.9, 0.1], [0.2, 0.8]])
    np.testing.assert_allclose(found[0], expected / expected.sum(), rtol=1e-5)


def test_a_useless_lead_has_no_say_unless_all_are_useless():
    found = fused([[1, 0], [0, 1], [0, 0]], [[0.9, 0.1], [0.1, 0.9]])
    np.testing.assert_allclose(found[:, 0], [0.9, 0.1, 0.5], atol=1e-3)


def test_a_long_recording_uses_its_best_leads_and_others_where_those_fail():
    quality = np.tile(np.linspace(0.5, 1, 12, dtype=np.float32), (20_000, 1))
    quality[5000:5100, 6:] = 0
    used = lead_fusion.lead_weights(quality, np.arange(20_000.0)) > 0
    assert np.flatnonzero(used[0]).tolist() == [8, 9, 10, 11]
    assert np.flatnonzero(used[5050]).tolist() == [0, 1, 2, 3, 4, 5]


@pytest.mark.parametrize("failure", [np.nan, 0.0, "noise"])
def test_a_lead_that_fails_for_a_while_does_not_matter(failure):
    signal, failed = PATIENT.signal.copy(), slice(40 * 128, 170 * 128)
    noise = np.random.default_rng(0).normal(0, 2, failed.stop - failed.start)
    signal[failed, 0] = noise if failure == "noise" else failure
    found = ecgjax.annotate(signal, 128, beats=PATIENT.samples)
    assert (found.labels == np.array(found.classes)[found.probabilities.argmax(1)]).all()
    known = PATIENT.symbols != "F"
    assert (found.labels == np.char.replace(PATIENT.symbols, "A", "S"))[known].mean() > 0.97


def test_calibration_recovers_a_known_distortion():
    rng = np.random.default_rng(0)
    true = rng.dirichlet([1, 1, 1], 20_000)
    classes = rng.multinomial(1, true).argmax(1)
    distorted = (true / np.exp([0, 0.5, -1])) ** 2
    distorted /= distorted.sum(1, keepdims=True)
    temperature, shifts = calibration.fit(distorted, classes, np.ones(len(classes)))
    np.testing.assert_allclose([temperature, *shifts], [2, 0, 0.5, -1], atol=0.07)


def test_a_network_applies_its_temperature_and_shifts():
    inputs = {"signal": np.random.default_rng(0).normal(size=(1, 4, 32, 2))}
    plain, fitted = PatientNet(3, width=2), PatientNet(3, width=2, temperature=2, shifts=(0, 1))
    shapes = jax.eval_shape(plain.init, jax.random.key(0), inputs)
    rng = np.random.default_rng(0)
    variables = jax.tree.map(lambda x: rng.normal(0, 0.5, x.shape).astype(x.dtype), shapes)
    before, after = jax.jit(lambda x: [net.apply(variables, x) for net in (plain, fitted)])(inputs)
    np.testing.assert_allclose(np.exp(after), np.exp(before) ** 0.5 * [1, np.e, 1], rtol=1e-5)
