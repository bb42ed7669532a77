import numpy as np
import pytest
from scipy import stats
from sklearn import metrics as reference

from benchmarks.accuracy import coverage
from ecgjax.evaluation import intervals, jackknife, paired
from tests.scoring import predictions, random_predictions


def called(true, predicted, patient, classes="NV"):
    return predictions(true, np.eye(len(classes))[predicted], classes, patient)


def bounds_of(scored):
    return intervals.of_run(jackknife.of_run(scored), scored.classes)


def test_the_interval_is_over_patients_not_beats():
    """Half of 100 patients are all right and half all wrong: a binomial of 100, not of 5,000."""
    patient = np.repeat(range(100), 50)
    expected = stats.binomtest(50, 100).proportion_ci(method="wilson")
    found = bounds_of(called(0 * patient, patient % 2, patient))["accuracy"]
    assert found == pytest.approx(expected, abs=0.003)


def test_a_class_that_one_patient_has_stays_in_the_mean():
    """Without that patient the other classes are perfect, but macro F1 is no nearer to 1."""
    patient = np.append(np.repeat(range(30), 20), 0)
    true = np.append(np.tile([0, 1], 300), 2)
    scored = called(true, true % 2, patient, "NVF")
    bounds = bounds_of(scored)
    assert bounds["macro_f1"] == pytest.approx([2 / 3, 2 / 3], abs=0.01)
    assert bounds["f1"]["F"] is None
    assert "class F (1)" in intervals.cautions(jackknife.of_run(scored))[0]


def test_a_class_that_one_patient_dominates_is_uncertain_even_if_all_agree():
    """Each patient has a tenth of each class wrong, so that leaving one out moves nothing."""
    patient = np.repeat(range(20), [2000] + [20] * 19)
    true = np.arange(len(patient)) % 2
    scored = called(true, true ^ (np.arange(len(true)) % 20 < 2), patient)
    low, high = bounds_of(scored)["f1"]["V"]
    assert low < 0.6 < 0.95 < high
    assert "most of class N (84%), V (84%)" in intervals.cautions(jackknife.of_run(scored))[0]


def test_a_perfect_score_is_not_certain():
    patient = np.repeat(range(10), 50)
    low, high = bounds_of(called(0 * patient, 0 * patient, patient))["accuracy"]
    assert (0.6 < low < 0.75, high) == (True, 1)


@pytest.mark.parametrize("patients", [1, 4])
def test_too_few_patients_get_a_sentence_and_no_interval(patients):
    scored = random_predictions(0, patients=range(patients))
    assert bounds_of(scored) is None
    (note,) = intervals.cautions(jackknife.of_run(scored))
    assert note.startswith(f"Too few patients for an interval: {patients},")


def test_leaving_a_patient_out_equals_scoring_the_rest():
    scored = random_predictions(0, several=True)
    found = jackknife.of_run(scored).scores
    rests = [scored.by_patient[1] != patient for patient in range(8)]
    for name, score in {
        "macro_auroc": lambda r: reference.roc_auc_score(scored.truth[r], scored.probabilities[r]),
        "macro_f1": lambda r: reference.f1_score(
            scored.truth[r], scored.called[r], average="macro"
        ),
    }.items():
        without = np.array([score(rest) for rest in rests])
        assert found[name].influence == pytest.approx((without.mean() - without) * 7 / 8)


def test_a_difference_of_accuracies_is_a_paired_t_test():
    patient, beat = np.divmod(np.arange(400), 40)
    wrong = np.array([[3, 20, 9, 30, 1, 12, 7, 25, 16, 5], [2, 17, 9, 26, 1, 9, 5, 21, 15, 3]])
    runs = [paired.ScoredRun(called(0 * beat, 1 * (beat < w[patient]), patient)) for w in wrong]
    found = paired.compare([runs])["scores"]["accuracy"]
    assert found["interval"] == pytest.approx(stats.ttest_rel(*wrong / 40).confidence_interval())


def width(runs):
    low, high = intervals.of_score(paired.mean(runs).scores["macro_f1"])
    return high - low


def test_folds_add_patients_and_repeats_of_one_do_not():
    folds = [random_predictions(i, patients=range(30 * i, 30 * i + 30)) for i in range(4)]
    runs = [paired.ScoredRun(fold) for fold in folds]
    assert width(runs) == pytest.approx(np.mean([width([run]) for run in runs]) / 2, rel=0.12)
    repeats = [paired.ScoredRun(folds[0], seed) for seed in range(4)]
    assert width(repeats) == pytest.approx(width(runs[:1]))


def test_seeds_that_disagree_widen_the_interval():
    runs = [paired.ScoredRun(random_predictions(i, skill=0.1 * i), i) for i in range(1, 4)]
    assert width(runs) > 2 * max(width([run]) for run in runs)


@pytest.mark.parametrize(("population", "patients"), [(coverage.even, 12), (coverage.records, 100)])
def test_the_intervals_hold_the_truth_95_times_in_100(population, patients):
    pool = population(np.random.default_rng(1))
    shares = coverage.coverage(pool, patients, trials=300)
    del shares["bootstrap"]
    assert shares == pytest.approx(dict.fromkeys(shares, 0.95), abs=0.04)
    assert len(shares) == 5
