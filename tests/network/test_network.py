"""Models and other parts of a user's own, in the forms and with the slips that people write."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import nnx

import ecgjax
from ecgjax.config.fields import Augment
from ecgjax.config.loading import to_settings
from ecgjax.models import MODELS, layers
from ecgjax.network.network import Network
from ecgjax.parallel import devices
from ecgjax.runs import assemble
from ecgjax.training import augment
from ecgjax.training.predict import forward, pooled
from tests.support import tiny_config
from tests.training import updates

SIGNAL = np.ones((4, 32, 1), np.float32)


class LinenStreams(nn.Module):
    """Takes a plain array, and has Flax's layers, a constant and a stream of its own."""

    num_classes: int

    @nn.compact
    def __call__(self, x, deterministic):
        offset = self.variable("constants", "offset", jnp.ones, ())
        x = x[..., 0] + offset.value + jax.random.normal(self.make_rng("noise"), x.shape[:2])
        x = nn.Dropout(0.5)(nn.BatchNorm()(x, deterministic), deterministic)
        return nn.Dense(self.num_classes)(x)


class NnxStreams(nnx.Module):
    """Takes a plain array and `rngs`, and no word of the mode."""

    def __init__(self, num_classes, *, rngs):
        self.layers = nnx.List([nnx.BatchNorm(32, rngs=rngs), nnx.Dropout(0.5, rngs=rngs)])
        self.out = nnx.Linear(32, num_classes, rngs=rngs)

    def __call__(self, x, *, rngs):
        x = x.reshape(len(x), -1) + jax.random.normal(rngs.noise(), x.shape[:2])
        return self.out(self.layers[1](self.layers[0](x)))


def trainer_of(model, monkeypatch, **changes):
    monkeypatch.setitem(MODELS, "mine", model)
    settings = to_settings(tiny_config("unused", model="mine", train__batch_size=16, **changes))
    return assemble.make_trainer(settings, updates.examples(), 3)


@pytest.mark.parametrize("model", [LinenStreams, NnxStreams])
def test_random_streams_differ_between_steps_and_not_between_predictions(model, monkeypatch):
    trainer = trainer_of(model, monkeypatch)
    plan = trainer.plan(0)
    plan.anchors[:], plan.valid[:], plan.rates[:] = plan.anchors[0].copy(), True, 0
    assert len(set(np.concatenate(list(trainer.run(plan))))) == trainer.steps_per_epoch
    variables = devices.fetch(trainer.variables)
    assert all(np.ptp(x) > 0 for x in jax.tree.leaves(variables["batch_stats"]))
    first, second = (
        jax.jit(lambda v: trainer.step.network.probabilities(v, {"signal": SIGNAL}))(variables)
        for _ in range(2)
    )
    np.testing.assert_array_equal(first, second)


class WrongWidth(NnxStreams):
    def __call__(self, inputs):
        return self.out(inputs["signal"][:, :5, 0])


class WantsRR(NnxStreams):
    def __call__(self, inputs):
        return self.out(inputs["rr"])


class NoPooling(NnxStreams):
    def __call__(self, inputs):
        return inputs["signal"]


class NoRngs(nnx.Module):
    def __init__(self, num_classes):
        pass


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (WrongWidth, r"'mine' failed on examples shaped .*\(32, 1\).* at test_network\.py, line"),
        (WantsRR, r"KeyError at test_network\.py, line \d+: 'rr'"),
        (NoPooling, r"must return logits shaped \(16, 3\)"),
        (NoRngs, "cannot be built.*'rngs'"),
        (lambda num_classes: 3, "must give a linen module"),
    ],
)
def test_a_slip_in_a_model_is_blamed_on_it(model, message, monkeypatch):
    with pytest.raises(ecgjax.EcgjaxError, match=message):
        trainer = trainer_of(model, monkeypatch)
        list(trainer.run(trainer.plan(0)))


@pytest.mark.parametrize("precision", ["default", "highest"])
def test_precision_reaches_every_product_of_training_and_prediction(precision):
    def products(function, *arguments):
        traced = jax.make_jaxpr(function, axis_env=[(layers.DEVICE_AXIS, 1)])(*arguments)
        text = str(traced)
        count = text.count("dot_general[") + text.count("conv_general_dilated[")
        return count, text.count("precision=(Precision.HIGHEST, Precision.HIGHEST)")

    trainer = updates.trainer(train__precision=precision)
    step, state = trainer.step, devices.fetch(trainer.state)
    batch = {"inputs": {"signal": SIGNAL}, "label": np.zeros(4, int), "mask": np.ones(4, bool)}
    with layers.target("tpu"):
        training = products(step, state, batch | {"rate": 0.1})
        predicting = products(
            lambda v: forward(step.network, v, {"signal": SIGNAL[None]}), state["variables"]
        )
    for count, highest in (training, predicting):
        assert count > 5
        assert highest == (count if precision == "highest" else 0)
    assert Network.build({"name": "vgg1"}, 2).precision == "highest", "as a saved model's is"


def test_a_majority_outvotes_one_sure_lead_and_the_mean_breaks_a_tie():
    leads = np.array([[0.6, 0.4], [0.6, 0.4], [0.0, 1.0], [0.6, 0.4], [0.1, 0.9]])
    beat = np.array([0, 0, 0, 1, 1])
    assert pooled(leads, beat, "mean", False).argmax(1).tolist() == [1, 1]
    majority = pooled(leads, beat, "majority", False)
    np.testing.assert_allclose(majority, [[2.4 / 4, 1.6 / 4], [1.35 / 3, 1.65 / 3]], rtol=1e-6)


def test_registered_augmentations_run_in_order_with_keys_of_their_own(monkeypatch):
    def add(key, signal, amount: float = 0.0):
        return 2 * signal + amount

    monkeypatch.setitem(augment.AUGMENTATIONS, "add", add)
    monkeypatch.setitem(augment.AUGMENTATIONS, "draw", lambda k, x: jax.random.uniform(k) - x)
    key, draw = jax.random.key(0), {"name": "draw"}
    in_order = Augment(transforms=({"name": "add", "amount": 1}, {"name": "add"}))

    def changed(amounts):
        return augment.augmented(key, {"signal": SIGNAL}, np.zeros(1), amounts)[0]["signal"]

    np.testing.assert_array_equal(changed(in_order), 6 * SIGNAL)
    assert not np.allclose(changed(Augment(transforms=(draw, draw))), SIGNAL)


@pytest.mark.parametrize(
    ("kind", "name", "part", "message"),
    [
        ("optimiser", "mine", abs, "Did you mean 'optimizer'"),
        ("optimizer", "sgd", abs, "already has"),
        ("metric", "macro_f1", abs, "already has"),
        ("model", "mine", "Small", "must be a function or a class"),
    ],
)
def test_a_bad_registration_is_refused(kind, name, part, message):
    with pytest.raises(ecgjax.EcgjaxError, match=message):
        ecgjax.register(kind, name, part)
