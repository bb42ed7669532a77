import numpy as np
import pytest
from scipy import stats
from sklearn import metrics as reference

from ecgjax.evaluation import groups, intervals, jackknife
from tests.scoring import predictions


def strips(seed, count=400, skill=0.25):
    """One example a patient, with two labels."""
    rng = np.random.default_rng(seed)
    truth = rng.random((count, 2)) < 0.3
    skill = np.reshape(skill, (-1, 1))
    return predictions(
        truth, skill * truth + (1 - skill) * rng.random(truth.shape), "AB", range(count)
    )


def test_a_labels_intervals_are_wilsons_and_delongs_where_each_patient_gives_one_example():
    scored = strips(0)
    found = intervals.of_run(jackknife.of_run(scored), "AB")
    truth, called, score = (x[:, 0] for x in (scored.truth, scored.called, scored.probabilities))
    trials = {"recall": called[truth], "precision": truth[called], "specificity": ~called[~truth]}
    for rate, each in trials.items():
        wilson = stats.binomtest(each.sum(), len(each)).proportion_ci(method="wilson")
        assert found[rate]["A"] == pytest.approx(wilson, abs=0.003)
    won = score[truth][:, None] > score[~truth]
    variance = sum(won.mean(axis).var(ddof=1) / won.shape[1 - axis] for axis in (0, 1))
    assert won.mean() == pytest.approx(reference.roc_auc_score(truth, score))
    assert found["auc"]["A"] == pytest.approx(
        stats.norm.interval(0.95, won.mean(), variance**0.5), abs=0.006
    )


def test_copies_of_a_patients_example_do_not_narrow_them():
    scored = strips(1, count=100)
    once, often = (
        intervals.of_run(jackknife.of_run(scored.take(np.repeat(range(100), times))), "AB")
        for times in (1, 5)
    )
    for rate in ("auc", "recall", "precision"):
        assert often[rate]["B"] == pytest.approx(once[rate]["B"])


def test_groups_have_scikit_learns_scores_and_the_gap_welchs_interval():
    is_first = np.arange(400) < 280
    scored = strips(2, skill=np.where(is_first, 0.45, 0.1))
    result = groups.summarise(scored, {"F": ~is_first, "M": is_first})
    assert result["reference"] == "M"
    areas = [
        reference.roc_auc_score(scored.truth[x], scored.probabilities[x])
        for x in (~is_first, is_first)
    ]
    assert [each["macro_auroc"] for each in result["groups"].values()] == pytest.approx(areas)
    gap = result["groups"]["F"]["gap"]
    assert gap["macro_auroc"]["difference"] == pytest.approx(areas[0] - areas[1])
    assert gap["macro_auroc"]["interval"][1] < 0
    right = (scored.truth == scored.called).all(1).astype(float)
    welch = stats.ttest_ind(right[~is_first], right[is_first], equal_var=False)
    assert gap["accuracy"]["interval"] == pytest.approx(welch.confidence_interval(), abs=0.001)


def test_a_gap_is_over_the_labels_that_both_groups_have():
    scored, is_first = strips(3), np.arange(400) < 250
    scored.truth[~is_first, 1] = False
    found = groups.summarise(scored, {"a": is_first, "b": ~is_first})["groups"]
    assert found["b"]["gap_classes"] == ["A"]
    for name, rate in (("macro_auroc", "auc"), ("macro_f1", "f1")):
        a, b = (each["per_class"]["A"][rate] for each in found.values())
        assert found["b"]["gap"][name]["difference"] == pytest.approx(b - a)


def test_a_tiny_group_gets_no_interval_and_the_missing_no_gap():
    place = np.arange(400)
    members = {"a": (place > 0) & (place < 100), "b": place == 0, groups.MISSING: place >= 100}
    found = groups.summarise(strips(4), members)["groups"]
    assert found["b"]["gap"]["accuracy"]["interval"] is found["b"]["intervals"] is None
    assert "gap" not in found[groups.MISSING]
