import dataclasses

import jax
import numpy as np
import pytest

from ecgjax import cli
from ecgjax.config.fields import Crop
from ecgjax.config.loading import to_settings
from ecgjax.datasets.examples import Examples
from ecgjax.dsp.pipeline import input_shapes
from ecgjax.inference.activation_maps import activation_maps
from ecgjax.inference.saved_model import Provenance, SavedModel
from ecgjax.network.network import Network
from tests import twelve_leads


def untrained(recipe):
    settings = to_settings(recipe)
    architecture, shapes = {**settings.model, "width": 4}, input_shapes(settings.preprocess)
    variables = Network.build(architecture, 3).init(0, shapes)
    rng = np.random.default_rng(0)
    inputs = {
        name: rng.normal(size=(3, *shape)).astype(np.float32) for name, shape in shapes.items()
    }
    model = SavedModel(tuple("NSV"), settings.preprocess, architecture, Provenance(), variables)
    return model, Examples.from_arrays(inputs, np.arange(3))


def test_a_pooled_linear_head_has_exact_maps():
    model, examples = untrained("dense_ecg_beats")
    maps = activation_maps(model, examples, np.arange(3), examples.label)
    forward = jax.jit(lambda x: model.network.apply(model.variables, x, mutable=["intermediates"]))
    logits, seen = forward(examples.inputs())
    (features,), head = jax.tree.leaves(seen), model.variables["params"]["head"]
    assert maps.method == "exact"
    np.testing.assert_allclose(
        maps.values, np.einsum("btc,cb->bt", features, head["kernel"]), atol=1e-4
    )
    np.testing.assert_allclose(maps.values.mean(1) + head["bias"], np.diag(logits), atol=1e-4)


@pytest.mark.parametrize("recipe", ["vgg2", "dual_cnn_bilstm", "inter_patient"])
def test_other_heads_get_grad_cam(recipe):
    model, examples = untrained(recipe)
    maps = activation_maps(model, examples, np.arange(3), examples.label)
    assert maps.method == "grad_cam"
    assert maps.values.min() >= 0 < maps.values.max()
    assert maps.stretched(50).shape == (3, 50)


@pytest.mark.parametrize("combine", ["mean", "max"])
def test_a_models_windows_are_mapped_in_their_places(combine):
    model = twelve_leads.model(crop=Crop(250, 250, combine), name="resnet")
    signal = np.random.default_rng(0).normal(size=(1, 1000, 12)).astype(np.float32)
    signal[:, 750:] = 0  # Padding.
    first, label = np.arange(1), np.array([1])
    maps = activation_maps(model, Examples.from_arrays({"signal": signal}, first), first, label)
    bare = dataclasses.replace(model, crop=Crop(), array_shapes={"signal": (250, 12)})
    windows = Examples.from_arrays({"signal": signal.reshape(4, 250, 12)}, np.arange(4))
    expected = activation_maps(bare, windows, np.arange(4), label.repeat(4)).stretched(250)
    best = bare.predict_examples(windows)[:3, 1].argmax()
    counts = np.arange(4) == best if combine == "max" else np.arange(4) < 3
    assert expected[counts].any()
    np.testing.assert_allclose(maps.values[0], (expected * counts[:, None]).ravel(), atol=1e-4)


def test_a_label_that_everything_speaks_against_still_has_a_map():
    model, first = twelve_leads.model(), np.arange(1)
    params = model.variables["params"]
    params = params | {"head": jax.tree.map(lambda x: -np.abs(x), params["head"])}
    model = dataclasses.replace(model, variables=model.variables | {"params": params})
    examples = Examples.from_arrays({"signal": twelve_leads.ecg(fs=100)[None]}, first)
    assert (activation_maps(model, examples, first, first).values > 0).mean() > 0.3


def test_the_command_draws_the_beat_that_is_asked_for(run, tmp_path):
    flags = ["--records=sim002", "--samples=216", f"--out={tmp_path}"]
    assert cli.main(["explain", str(run), *flags]) == 0
    with np.load(tmp_path / "maps.npz") as file:
        saved = dict(file)
    assert (saved["record"].tolist(), saved["sample"].tolist()) == (["sim002"], [216])
    assert "Grad-CAM" in (tmp_path / "explain.html").read_text("utf-8")
