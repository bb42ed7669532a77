import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy.special import expit, softmax
from sklearn.metrics import log_loss
from sklearn.utils.class_weight import compute_class_weight

from ecgjax import losses

RNG = np.random.default_rng(0)
LOGITS, LABELS = RNG.normal(0, 2, (12, 4)).astype(np.float32), np.arange(12) % 4


def test_closed_forms():
    logits, label = np.log([[0.5, 0.25, 0.25]]), np.array([1])
    assert losses.cross_entropy(logits, label)[0] == pytest.approx(np.log(4))
    assert losses.cross_entropy(logits, label, class_weights=[1, 3, 1])[0] == pytest.approx(
        3 * np.log(4)
    )
    assert losses.focal(logits, label, gamma=2, alpha=0.25)[0] == pytest.approx(
        0.25 * 0.75**2 * np.log(4)
    )
    assert losses.focal(logits, label, gamma=1, alpha=(9, 2, 9))[0] == pytest.approx(
        2 * 0.75 * np.log(4)
    )


def test_cross_entropy_equals_scikit_learn():
    expected = log_loss(LABELS, softmax(LOGITS.astype(float), axis=1))
    assert jax.jit(losses.cross_entropy)(LOGITS, LABELS).mean() == pytest.approx(expected, rel=1e-5)


def test_gamma_zero_is_cross_entropy():
    np.testing.assert_allclose(
        losses.focal(LOGITS, LABELS, gamma=0), losses.cross_entropy(LOGITS, LABELS)
    )


@pytest.mark.parametrize("gamma", [0, 0.5, 2])
def test_gradient_equals_finite_differences(gamma):
    alpha = np.array([0.1, 1, 2, 0.5])

    def in_float64(logits):
        p = softmax(logits, axis=1)[np.arange(12), LABELS]
        return -(alpha[LABELS] * (1 - p) ** gamma * np.log(p)).sum()

    nudges = 1e-5 * np.eye(LOGITS.size).reshape(-1, *LOGITS.shape)
    expected = [(in_float64(LOGITS + d) - in_float64(LOGITS - d)) / 2e-5 for d in nudges]
    found = jax.grad(lambda x: losses.focal(x, LABELS, gamma=gamma, alpha=alpha).sum())(LOGITS)
    np.testing.assert_allclose(found.ravel(), expected, atol=1e-5)


@pytest.mark.parametrize("dtype", [jnp.float32, jnp.bfloat16])
@pytest.mark.parametrize("gamma", [0, 0.1, 0.5, 2])
def test_extreme_logits_stay_finite(dtype, gamma):
    logits = jnp.array([[1e4, -1e4], [-1e4, 1e4], [1e4, 1e4], [17, 0], [80, 0]], dtype)
    labels = np.zeros(5, int)
    values = losses.focal(logits, labels, gamma=gamma)
    gradient = jax.grad(lambda x: losses.focal(x, labels, gamma=gamma).sum())(logits)
    np.testing.assert_allclose(values, [0, 2e4, 0.5**gamma * np.log(2), 0, 0], rtol=0.01, atol=1e-6)
    np.testing.assert_allclose(np.asarray(gradient[:2], float), [[0, 0], [-1, 1]], atol=1e-6)
    assert np.isfinite(np.asarray(gradient, float)).all()


def test_masked_examples_count_for_nothing():
    assert losses.masked_mean(np.array([1, np.nan, 3]), np.array([True, False, True])) == 2
    assert losses.masked_mean(np.ones(3), np.zeros(3, bool)) == 0
    mask = LABELS > 0
    gradient = jax.grad(lambda x: losses.masked_mean(losses.focal(x, LABELS), mask))(LOGITS)
    assert (np.abs(gradient).sum(1) > 0).tolist() == mask.tolist()


def test_class_weights_equal_scikit_learn_and_survive_an_empty_class():
    expected = compute_class_weight(
        "balanced", classes=np.arange(3), y=np.repeat(range(3), [90, 9, 1])
    )
    np.testing.assert_allclose(
        losses.balanced_class_weights([90, 9, 1, 0]), [*expected, 0], rtol=1e-6
    )
    np.testing.assert_allclose(losses.balanced_class_weights([90, 9], power=0), 1)


SEVERAL = (RNG.random(LOGITS.shape) < 0.3).astype(np.int32)


def test_sigmoid_losses_equal_scikit_learn_and_optax():
    expected = log_loss(SEVERAL.ravel(), expit(LOGITS.astype(float)).ravel())
    assert losses.sigmoid_cross_entropy(LOGITS, SEVERAL).mean() == pytest.approx(expected, rel=1e-5)
    for options in ({"gamma": 2.0, "alpha": 0.25}, {"gamma": 0.5}):
        np.testing.assert_allclose(
            losses.sigmoid_focal(LOGITS, SEVERAL, **options),
            optax.sigmoid_focal_loss(LOGITS, SEVERAL.astype(float), **options),
            rtol=1e-4,
        )


@pytest.mark.parametrize("gamma", [0, 0.5, 2])
def test_sigmoid_focal_stays_finite_at_extreme_logits(gamma):
    def total(logits):
        return losses.sigmoid_focal(logits, np.array([1, 0, 1, 0]), gamma=gamma).sum()

    value, gradient = jax.value_and_grad(total)(np.array([1e4, -1e4, -1e4, 1e4]))
    assert value == pytest.approx(2e4)
    np.testing.assert_allclose(gradient, [0, 0, -1, 1], atol=1e-6)
