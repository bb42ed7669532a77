import numpy as np
import pytest
from sklearn import metrics as reference

from ecgjax.annotator import holter
from ecgjax.evaluation import curves, jackknife, metrics, multi_label
from ecgjax.qrs.quality import Stretch
from tests.scoring import predictions, random_predictions


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(12))
def test_scores_equal_scikit_learn(seed):
    rng = np.random.default_rng(seed)
    true = rng.choice(4, 40, p=[0.6, 0.3, 0.07, 0.03])
    probabilities = rng.dirichlet([3, 2, 1, 0.3], 40)
    predicted = probabilities.argmax(1)
    found = metrics.summarise(predictions(true, probabilities, "NAO~"))
    assert (
        found["confusion"] == reference.confusion_matrix(true, predicted, labels=range(4)).tolist()
    )
    assert found["accuracy"] == pytest.approx(reference.accuracy_score(true, predicted))
    assert found["macro_f1"] == pytest.approx(reference.f1_score(true, predicted, average="macro"))
    assert found["mean_recall"] == pytest.approx(reference.balanced_accuracy_score(true, predicted))
    cinc = reference.f1_score(true, predicted, labels=range(3), average="macro")
    assert found["cinc_score"] == pytest.approx(cinc)
    three = reference.recall_score(true, predicted, labels=range(3), average="macro")
    assert found["cinc_accuracy"] == (pytest.approx(three) if {0, 1, 2} <= set(true) else None)
    specificity = reference.recall_score(true != 0, predicted != 0)
    assert found["per_class"]["N"]["specificity"] == pytest.approx(specificity)


def test_what_is_undefined_is_none():
    found = metrics.summarise(predictions([0, 1], [[1.0, 0, 0], [1.0, 0, 0]], "NSV"))
    assert found["per_class"]["S"] | {"auc": 0.5} == found["per_class"]["S"]
    assert (found["per_class"]["S"]["precision"], found["per_class"]["S"]["f1"]) == (None, 0)
    assert [found["per_class"]["V"][k] for k in ("precision", "recall", "f1", "auc")] == [None] * 4


@pytest.mark.parametrize("several", [False, True])
@pytest.mark.parametrize("average", ["macro", "weighted", "micro"])
def test_the_averages_equal_scikit_learn(average, several):
    scored = random_predictions(0, several=several)
    truth, called = scored.truth, scored.called
    expected = reference.precision_recall_fscore_support(truth, called, average=average)[:3]
    area = reference.roc_auc_score(truth, scored.probabilities, average=average)
    precision = reference.average_precision_score(truth, scored.probabilities, average=average)
    found = metrics.summarise(scored)
    assert list(found["averages"][average].values()) == pytest.approx([*expected, area, precision])
    assert found["accuracy"] == pytest.approx(reference.accuracy_score(truth, called))
    assert found["per_class"]["S"]["accuracy"] == pytest.approx((truth == called)[:, 1].mean())
    if several:
        areas = reference.roc_auc_score(truth, scored.probabilities, average=None)
        assert [each["auc"] for each in found["per_class"].values()] == pytest.approx(areas)
        assert found["macro_auroc"] == pytest.approx(areas.mean())


def test_the_curves_equal_scikit_learn():
    scored = random_predictions(1, several=True)
    pair, curve = (scored.truth[:, 2], scored.probabilities[:, 2]), scored.curves[2]
    np.testing.assert_allclose(curve.roc(), reference.roc_curve(*pair, drop_intermediate=False)[:2])
    expected = np.array(reference.precision_recall_curve(*pair)[:2])[:, -2::-1]
    np.testing.assert_allclose(curve.precision_recall(), expected)
    false_rate, true_rate = curves.macro_roc(scored.curves)
    area = reference.roc_auc_score(scored.truth, scored.probabilities)
    assert np.trapezoid(true_rate, false_rate) == pytest.approx(area, abs=1e-3)


def test_a_label_without_a_positive_is_in_no_macro_mean():
    scored = random_predictions(0, "ABCD", several=True)
    scored.truth[:, 3] = False
    assert scored.called[:, 3].any()
    found = metrics.summarise(scored)
    truth, called, probabilities = (
        x[:, :3] for x in (scored.truth, scored.called, scored.probabilities)
    )
    expected = [
        *reference.precision_recall_fscore_support(truth, called, average="macro")[:3],
        reference.roc_auc_score(truth, probabilities),
        reference.average_precision_score(truth, probabilities),
    ]
    assert list(found["averages"]["macro"].values()) == pytest.approx(expected)
    names = ["mean_recall", "macro_f1", "macro_auroc", "macro_auprc"]
    assert [found[name] for name in names] == pytest.approx(expected[1:])
    estimates = jackknife.of_run(scored).scores
    validation = multi_label.headline(scored.truth, scored.probabilities, [0.5] * 4)
    for name in names[:3]:
        assert estimates[name].value == pytest.approx(found[name]) == validation[name]


def test_holter_counts_do_not_reach_across_a_gap():
    labels = np.array(list("VNVVNVVVVNNVV"))
    beats = np.array([*range(0, 600, 50), 5000])
    rhythm = holter.Rhythm.of(beats, labels, [Stretch(600, 4900, "gap")], 100)
    found = holter.ectopy(rhythm, "V")
    assert (found["singles"], found["couplets"], found["runs"], found["beats"]) == (3, 1, 1, 9)
    assert found["longest_run"] == {"beats": 4, "time_s": 2.5, "bpm": 120}
    assert holter.heart_rate(rhythm) == {"mean": 120, "min": 120, "max": 120}
    assert holter.pauses(rhythm) == {"count": 0, "longest_interval_s": 0.5}
