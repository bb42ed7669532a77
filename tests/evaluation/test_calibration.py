import numpy as np
import pytest
from scipy import optimize, special
from sklearn import metrics as reference
from sklearn.calibration import calibration_curve
from sklearn.linear_model import LogisticRegression

from ecgjax.evaluation import calibration, metrics
from tests.scoring import predictions


def overconfident(classes, several, examples=3000):
    """Labels drawn from some probabilities, and those probabilities with their logits doubled."""
    rng = np.random.default_rng(0)
    logits = rng.normal(size=(examples, classes))
    if several:
        return rng.random(logits.shape) < special.expit(logits), special.expit(2 * logits)
    return (logits + rng.gumbel(size=logits.shape)).argmax(1), special.softmax(2 * logits, 1)


@pytest.mark.parametrize(("classes", "several"), [(2, False), (4, False), (3, True)])
def test_the_brier_score_and_the_reliability_curve_equal_scikit_learn(classes, several):
    true, probabilities = overconfident(classes, several)
    scored = predictions(true, probabilities, "ABCD"[:classes])
    found = metrics.summarise(scored)
    whole = (true.ravel(), probabilities.ravel()) if several else (true, probabilities)
    assert found["brier"] == pytest.approx(reference.brier_score_loss(*whole))
    one = reference.brier_score_loss(scored.truth[:, 1], probabilities[:, 1])
    assert found["per_class"]["B"]["brier"] == pytest.approx(one)
    calls = whole if several else (probabilities.argmax(1) == true, probabilities.max(1))
    bins = calibration.reliability(scored.truth, probabilities, several)
    np.testing.assert_allclose(
        (bins.frequency, bins.probability), calibration_curve(*calls, n_bins=10)
    )


def test_the_calibration_error_is_the_gap_between_confidence_and_accuracy():
    for right, error in ((8, 0), (5, 0.3)):
        scored = predictions(np.arange(10) // right % 2, np.tile([0.8, 0.2], (10, 1)), "AB")
        assert metrics.summarise(scored)["calibration_error"] == pytest.approx(error, abs=1e-6)


def test_the_temperature_of_labels_is_a_logistic_regressions_without_intercept():
    truth, probabilities = overconfident(3, several=True)
    model = LogisticRegression(C=1e12, fit_intercept=False, tol=1e-8)
    slope = model.fit(special.logit(probabilities).reshape(-1, 1), truth.ravel()).coef_.item()
    found = calibration.fit_temperature(truth, probabilities, multi_label=True)
    assert found == pytest.approx(1 / slope, rel=1e-3)
    assert found == pytest.approx(2, rel=0.1)


def test_the_temperature_of_classes_has_the_least_log_loss():
    true, probabilities = overconfident(4, several=False)
    best = optimize.minimize_scalar(
        lambda t: reference.log_loss(true, special.softmax(np.log(probabilities) / t, 1)),
        bounds=(0.5, 5),
    )
    found = calibration.fit_temperature(np.eye(4, dtype=bool)[true], probabilities, False)
    assert found == pytest.approx(best.x, rel=1e-3)


@pytest.mark.parametrize("several", [False, True])
def test_data_without_a_mistake_fits_no_temperature(several):
    truth = np.eye(2, dtype=bool)
    for probabilities in (0.8 * truth + 0.1, truth.astype(np.float32)):
        assert calibration.fit_temperature(truth, probabilities, several) is None
