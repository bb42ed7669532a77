import jax
import numpy as np
import optax
import pytest

from ecgjax import losses
from ecgjax.config.fields import Augment
from ecgjax.network import targets
from ecgjax.training import augment

KEY, RNG = jax.random.key(0), np.random.default_rng(0)
LOGITS = RNG.normal(size=(6, 3)).astype(np.float32)


def test_mixup_blends_signals_and_labels_alike_by_a_beta_draw():
    labels = np.tile(np.eye(2, dtype=np.float32), (1000, 1))
    inputs = {"signal": labels[:, None]}
    inputs, mixed = augment.augmented(KEY, inputs, labels, Augment(mixup=1.0))
    np.testing.assert_array_equal(inputs["signal"][:, 0], mixed)
    own = np.asarray(mixed)[labels > 0]  # Beta(1, 1) is uniform.
    np.testing.assert_allclose(np.quantile(own, [0, 0.5, 1]), [0.5, 0.75, 1], atol=0.02)


def test_leads_and_columns_drop_out_whole_but_never_every_lead():
    inputs = {"signal": np.ones((4000, 3, 2), np.float32), "columns": np.ones((4000, 2))}
    amounts = Augment(lead_dropout=0.3, column_dropout=0.2)
    inputs = jax.device_get(augment.augmented(KEY, inputs, np.zeros(4000), amounts)[0])
    assert not np.ptp(inputs["signal"], axis=1).any()
    assert inputs["signal"].any(2).all()
    assert 1 - inputs["signal"].mean() == pytest.approx(0.3 * 0.7, abs=0.02)
    assert np.isnan(inputs["columns"]).all(1).mean() == pytest.approx(0.2, abs=0.02)


def test_an_own_augmentation_gets_the_labels_only_if_it_requires_them(monkeypatch):
    own = {
        "smooth": lambda key, x, labels, by=0.5: (x, labels * by),
        "old": lambda k, x, labels=1: x,
    }
    monkeypatch.setattr(augment, "AUGMENTATIONS", own)
    amounts = Augment(transforms=({"name": "smooth", "by": 0.25},))
    assert augment.changes_labels(amounts)
    assert not augment.changes_labels(Augment(transforms=({"name": "old", "labels": 2},)))
    _, labels = augment.augmented(KEY, {"signal": np.ones((1, 4, 1))}, np.ones((1, 2)), amounts)
    assert labels.tolist() == [[0.25, 0.25]]


def test_the_loss_of_soft_labels_is_optaxs():
    soft, weights = RNG.dirichlet(np.ones(3), 6).astype(np.float32), np.ones(3)
    found = targets.CLASS.losses(losses.cross_entropy, LOGITS, soft, weights)
    np.testing.assert_allclose(found, optax.softmax_cross_entropy(LOGITS, soft), rtol=1e-5)
    found = targets.LABELS.losses(losses.sigmoid_cross_entropy, LOGITS, soft, weights)
    expected = optax.sigmoid_binary_cross_entropy(LOGITS, soft).mean(1)
    np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_an_unknown_label_teaches_nothing_whether_hard_or_soft():
    hard = RNG.integers(-1, 2, (6, 3))

    def total(logits, labels):
        return targets.LABELS.losses(losses.sigmoid_focal, logits, labels, np.arange(1, 4)).sum()

    slope = jax.grad(total)(LOGITS, hard)
    np.testing.assert_array_equal(slope == 0, hard < 0)
    np.testing.assert_allclose(jax.grad(total)(LOGITS, targets.LABELS.soft(hard, 3)), slope, 1e-5)


def test_lead_gain_gives_each_lead_one_factor_within_its_bound():
    ones = {"signal": np.ones((400, 6, 3), np.float32)}
    changed, _ = augment.augmented(KEY, ones, np.zeros(400), Augment(lead_gain=1.0))
    logs = np.log(changed["signal"])
    assert not np.ptp(logs, axis=1).any()
    assert abs(logs).max() <= 1
    assert np.mean(logs**2) == pytest.approx(1 / 21, rel=0.25)  # E[u^2] E[v^6], of uniform draws.
