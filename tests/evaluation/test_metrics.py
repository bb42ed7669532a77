import numpy as np
import pytest
from sklearn import metrics as reference

from ecgjax.dsp.quality import Stretch
from ecgjax.evaluation import holter, metrics


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(12))
def test_scores_equal_scikit_learn(seed):
    rng = np.random.default_rng(seed)
    true = rng.choice(4, 40, p=[0.6, 0.3, 0.07, 0.03])
    probabilities = rng.dirichlet([3, 2, 1, 0.3], 40)
    predicted = probabilities.argmax(1)
    found = metrics.summarise(true, probabilities, "NAO~")
    assert (
        found["confusion"] == reference.confusion_matrix(true, predicted, labels=range(4)).tolist()
    )
    assert found["accuracy"] == pytest.approx(reference.accuracy_score(true, predicted))
    assert found["macro_f1"] == pytest.approx(reference.f1_score(true, predicted, average="macro"))
    assert found["mean_recall"] == pytest.approx(reference.balanced_accuracy_score(true, predicted))
    cinc = reference.f1_score(true, predicted, labels=range(3), average="macro")
    assert found["cinc_score"] == pytest.approx(cinc)
    specificity = reference.recall_score(true != 0, predicted != 0)
    assert found["per_class"]["N"]["specificity"] == pytest.approx(specificity)


def test_what_is_undefined_is_none():
    found = metrics.summarise(np.array([0, 1]), np.array([[1.0, 0, 0], [1.0, 0, 0]]), "NSV")
    assert found["per_class"]["S"] | {"auc": 0.5} == found["per_class"]["S"]
    assert (found["per_class"]["S"]["precision"], found["per_class"]["S"]["f1"]) == (None, 0)
    assert [found["per_class"]["V"][k] for k in ("precision", "recall", "f1", "auc")] == [None] * 4


def test_the_interval_is_over_patients_not_beats():
    """Half of 100 patients are all right and half all wrong: a binomial of 100, not of 100,000."""
    right, wrong = [[1000, 0], [0, 0]], [[0, 1000], [0, 0]]
    low, high = metrics.patient_intervals(np.array([right, wrong] * 50), "NV")["accuracy"]
    assert (low, high) == pytest.approx((0.5 - 1.96 * 0.05, 0.5 + 1.96 * 0.05), abs=0.011)


def test_calibration_error():
    probabilities = np.tile([0.8, 0.2], (10, 1))
    assert metrics.calibration_error(np.repeat([0, 1], [8, 2]), probabilities) == pytest.approx(0)
    assert metrics.calibration_error(np.repeat([0, 1], [5, 5]), probabilities) == pytest.approx(0.3)


def test_holter_counts_do_not_reach_across_a_gap():
    labels = np.array(list("VNVVNVVVVNNVV"))
    beats = np.array([*range(0, 600, 50), 5000])
    rhythm = holter.Rhythm.of(beats, labels, [Stretch(600, 4900, "gap")], 100)
    found = holter.ectopy(rhythm, "V")
    assert (found["singles"], found["couplets"], found["runs"], found["beats"]) == (3, 1, 1, 9)
    assert found["longest_run"] == {"beats": 4, "time_s": 2.5, "bpm": 120}
    assert holter.heart_rate(rhythm) == {"mean": 120, "min": 120, "max": 120}
    assert holter.pauses(rhythm) == {"count": 0, "longest_interval_s": 0.5}
