import dataclasses

import flax.linen as nn
import jax
import numpy as np
import pytest
from flax import nnx, traverse_util

import ecgjax
from ecgjax import EcgjaxError
from ecgjax.config.fields import Split
from ecgjax.config.loading import to_settings, with_overrides
from ecgjax.datasets import splits
from ecgjax.datasets.examples import Dataset, Examples
from ecgjax.inference import saved_model
from ecgjax.models import MODELS
from ecgjax.network.network import Network
from ecgjax.network.trees import flatten
from ecgjax.parallel import devices
from ecgjax.runs import assemble, warm_start
from ecgjax.runs.experiment import checked_settings
from tests import twelve_leads
from tests.support import ROOT, probabilities, tiny_config
from tests.training import updates

SIGNAL = updates.examples().inputs()["signal"]


class Linen(nn.Module):
    num_classes: int

    @nn.compact
    def __call__(self, inputs, train=False):
        x = nn.BatchNorm(not train)(nn.Dense(4)(inputs["signal"][..., 0]))
        return nn.Dense(self.num_classes, name="out")(nn.relu(x))


class Nnx(nnx.Module):
    def __init__(self, num_classes, *, rngs):
        self.first, self.norm = nnx.Linear(32, 4, rngs=rngs), nnx.BatchNorm(4, rngs=rngs)
        self.out = nnx.Linear(4, num_classes, rngs=rngs)

    def __call__(self, inputs):
        return self.out(nnx.relu(self.norm(self.first(inputs["signal"][..., 0]))))


@pytest.fixture(autouse=True)
def own_models(monkeypatch):
    monkeypatch.setitem(MODELS, "linen", Linen)
    monkeypatch.setitem(MODELS, "nnx", Nnx)


def one_step(model, **changes):
    """The network, its variables before, each one's largest change, and the loss."""
    config = tiny_config("unused", model=model, train__batch_size=43, **changes)
    trainer = assemble.make_trainer(to_settings(config), updates.examples(), 3)
    before = devices.fetch(trainer.variables)
    (loss,) = np.concatenate(list(trainer.run(trainer.plan(0))))
    moved = jax.tree.map(lambda a, b: abs(a - b).max(), before, devices.fetch(trainer.variables))
    return trainer.step.network, before, flatten(moved), loss


@pytest.mark.parametrize("model", ["linen", "nnx"])
def test_a_linear_probe_moves_only_the_last_layer_and_sees_the_models_embeddings(model):
    network, before, moved, loss = one_step(model, train__encoder_rate=0)
    assert {name for name, x in moved.items() if x} == {"params/out/kernel", "params/out/bias"}
    features, out = jax.jit(network.embeddings)(before, {"signal": SIGNAL}), before["params"]["out"]
    each = ecgjax.losses.cross_entropy(features @ out["kernel"], updates.examples().label)
    assert loss == pytest.approx(float(each.mean()), rel=1e-5)


def test_a_released_runs_frozen_statistics_go_on_changing():
    released = ecgjax.load_config(ROOT / "tests/formats/v2/config.json").train.freeze_statistics
    moved = one_step("linen", train__freeze="norm", train__freeze_statistics=released)[2]
    assert moved["batch_stats/BatchNorm_0/mean"] > 0 == moved["params/BatchNorm_0/scale"]


def test_the_encoder_learns_at_its_share_of_the_rate():
    moved = one_step("linen", train__encoder_rate=0.1)[2]  # Adam's first step is the rate.
    assert moved["params/out/kernel"] == pytest.approx(1e-2, rel=1e-3)
    assert moved["params/Dense_0/kernel"] == pytest.approx(1e-3, rel=1e-3)


def test_each_lead_and_member_starts_from_the_weights_that_the_source_has_for_it():
    source, leads = twelve_leads.model(), ("V1", "MLII|auto", "V7")
    changes = {"model": source.architecture | {"members": 2}, "preprocess.leads": leads}
    settings = to_settings(with_overrides(ecgjax.load_config("ptb_xl"), changes))
    examples = Examples.from_arrays({"signal": np.zeros((1, 1000, 3))}, np.zeros(1))
    dataset = Dataset("mine", ("a", "b"), ("r",), ("r",), examples)
    network = Network.build(settings.model, 2)
    shapes = network.weight_shapes(dataset.input_shapes)
    fresh = traverse_util.unflatten_dict({k: np.ones(v) for k, v in shapes.items()}, "/")
    variables, notes = warm_start.transfer(source, fresh, settings, dataset)
    known = source.variables["params"]
    for member in variables["params"].values():
        first = member["Conv_0"]["kernel"]
        np.testing.assert_array_equal(first[:, :2], known["Conv_0"]["kernel"][:, [6, 1]])
        np.testing.assert_array_equal(member["Conv_1"]["kernel"], known["Conv_1"]["kernel"])
        assert (first[:, 2] == 0).all()
        assert (member["head"]["kernel"] == 1).all()
    assert "keeps 1,744 of 1,812 weights; new are those of member_0/head" in notes[1]
    assert notes[2] == "From 12 leads to 3, the first layer keeps its weights for V1, II."


def test_the_shipped_12_lead_model_brings_its_architecture_and_preprocessing(monkeypatch):
    monkeypatch.setattr(saved_model, "load_model", lambda name: twelve_leads.model())
    changes = {"preprocess.leads": ("I",), "preprocess.fs": 200.0}
    settings = checked_settings(with_overrides(ecgjax.load_config("ludb:fine_tuned"), changes))
    source = twelve_leads.model()
    assert (settings.model["width"], settings.crop) == (8, source.crop)
    five_seconds = source.preprocessing.segmenter | {"length": 500}
    expected = dataclasses.replace(source.preprocessing, leads=("I",), segmenter=five_seconds)
    assert settings.preprocess == expected
    assert checked_settings(dataclasses.asdict(settings)).preprocess == expected


def test_shares_of_the_training_patients_are_nested_and_leave_the_other_sets_alone():
    names, number = [f"r{n}" for n in range(200)], np.arange(200)
    examples = Examples({}, number, number % 2, number, 0 * number, 0 * number)
    patients = tuple(f"ward/{n // 2}" for n in number)
    dataset = Dataset("ward", ("a", "b"), tuple(names), patients, examples)
    sets = [splits.split(dataset, Split("patient_folds", train_fraction=x)) for x in (0.1, 0.5, 1)]
    tenth, half, whole = (dataset.patients_in(each.train) for each in sets)
    assert tenth < half < whole
    assert (len(tenth), len(sets[0].train)) == (round(len(whole) / 10), 2 * len(tenth))
    for name in ("validation", "test"):
        np.testing.assert_array_equal(getattr(sets[0], name).row, getattr(sets[2], name).row)


def test_an_own_loops_model_is_saved_as_a_run(run, tmp_path):
    data = {"signal": SIGNAL, "label": updates.examples().label}
    model, config = Nnx(3, rngs=nnx.Rngs(5)), tiny_config("unused", model="nnx")
    saved = ecgjax.save_model(model, config, tmp_path, data=data)
    model.eval()
    expected = nn.softmax(model({"signal": SIGNAL}))
    np.testing.assert_allclose(ecgjax.load_model(tmp_path).predict(SIGNAL), expected, atol=1e-5)
    assert saved.provenance.signals
    with pytest.raises(EcgjaxError, match=r"do not fit config\.model, 'nnx'.* is absent in them"):
        ecgjax.save_model({"params": {}}, config, tmp_path, data=data)
    with pytest.raises(EcgjaxError, match="holds a run"):
        ecgjax.save_model(model, config, run, data=data)


def test_a_runs_own_weights_saved_again_score_as_it_did(run, tmp_path):
    ecgjax.save_model(ecgjax.load_model(run).variables, run / "config.json", tmp_path)
    ecgjax.evaluate(tmp_path, out=tmp_path / "scored")
    np.testing.assert_allclose(probabilities(tmp_path / "scored"), probabilities(run), atol=1e-6)
