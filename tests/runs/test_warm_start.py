import jax
import numpy as np
import pytest

import ecgjax
from ecgjax.config.loading import to_settings, with_overrides
from ecgjax.datasets.examples import Dataset, Examples
from ecgjax.network.network import Network
from ecgjax.network.trees import flatten
from ecgjax.runs.warm_start import transfer

SHIPPED = ecgjax.load_model("shipped")


def from_shipped(recipe, **changes):
    """Zeros stand for the fresh weights."""
    changes = {name.replace("__", "."): value for name, value in changes.items()}
    config = with_overrides(ecgjax.load_config(recipe), changes | {"train.init_from": "shipped"})
    settings = to_settings(config)
    inputs = {name: np.zeros((1, *shape)) for name, shape in SHIPPED.input_shapes.items()}
    examples = Examples.from_arrays(inputs, np.zeros(1))
    dataset = Dataset("mine", SHIPPED.classes, ("a",), ("a",), examples)
    network = Network.build(settings.model, 5)
    shapes = jax.eval_shape(
        network.module.init, jax.random.key(0), network.blank_inputs(dataset.input_shapes)
    )
    fresh = jax.tree.map(lambda x: np.zeros(x.shape), shapes)
    variables, notes = transfer(SHIPPED, fresh, settings, dataset)
    return flatten(variables), notes


def test_the_shipped_model_carries_over_whole_and_without_a_warning(caplog):
    spelled_otherwise = [{"name": "bandpass", "high": 38, "low": 0.6, "order": 2}]
    variables, notes = from_shipped("inter_patient", preprocess__filters=spelled_otherwise)
    for name, weights in flatten({"params": SHIPPED.variables["params"]}).items():
        np.testing.assert_array_equal(variables[name], weights)
    assert notes == ["Fine-tuned from shipped, a model trained on mitdb+svdb."]
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


def test_a_smaller_ensemble_takes_the_first_member_and_other_preprocessing_is_named(caplog):
    variables, notes = from_shipped("quickstart", preprocess__filters=())
    first = SHIPPED.variables["params"]["head"]["kernel"][:1]
    np.testing.assert_array_equal(variables["params/head/kernel"], first)
    assert "filters was bandpass(high=38, low=0.6, order=2), now none" in notes[1]
    assert "1 of that model's 3 members" in notes[2]
    assert notes[1] in caplog.text


def test_another_architecture_is_refused_with_the_config_that_fits():
    with pytest.raises(ecgjax.EcgjaxError, match=r"another architecture.*--config=inter_patient"):
        from_shipped("kachuee_resnet", model="vgg1", model__width=2)
