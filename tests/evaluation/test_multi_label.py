import numpy as np
import pytest
from sklearn import metrics as reference

from ecgjax.evaluation import multi_label


def noisy(seed, examples=60):
    """Labels, and probabilities with many ties."""
    rng = np.random.default_rng(seed)
    labels = (rng.random((examples, 4)) < [0.6, 0.3, 0.2, 0.15]).astype(np.int32)
    return labels, (0.3 * labels + 0.7 * rng.random(labels.shape)).round(1).astype(np.float32)


@pytest.mark.parametrize("seed", range(4))
def test_the_headline_equals_scikit_learn(seed):
    labels, probabilities = noisy(seed)
    thresholds = (0.35, 0.45, 0.55, 0.65)
    called = probabilities >= thresholds
    assert multi_label.headline(labels, probabilities, thresholds) == pytest.approx(
        {
            "accuracy": reference.accuracy_score(labels, called),
            "macro_f1": reference.f1_score(labels, called, average="macro"),
            "mean_recall": reference.recall_score(labels, called, average="macro"),
            "macro_auroc": reference.roc_auc_score(labels, probabilities),
        }
    )
    soft = probabilities.clip(0.01, 0.99)
    expected = reference.log_loss(labels.ravel(), soft.ravel())
    assert multi_label.log_loss(labels, soft) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(2))
def test_no_threshold_beats_the_fitted_one(seed):
    labels, probabilities = noisy(seed)
    called = multi_label.decide(probabilities, multi_label.fit_thresholds(labels, probabilities))
    tried = [
        reference.f1_score(labels, probabilities >= t, average=None)
        for t in np.unique(probabilities)
    ]
    assert reference.f1_score(labels, called, average=None) == pytest.approx(np.max(tried, 0))


def test_a_label_that_validation_cannot_judge_keeps_the_default():
    labels, probabilities = np.array([[0, 1, 1], [0, 1, 0]]), np.array([[0.9] * 3, [0.7] * 3])
    assert multi_label.fit_thresholds(labels, probabilities) == pytest.approx((0.5, 0.5, 0.8))
    assert multi_label.fit_thresholds(labels[:0], probabilities[:0]) == (0.5, 0.5, 0.5)
