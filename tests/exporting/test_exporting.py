import json
import os
import sys

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import ecgjax
from ecgjax import cli
from ecgjax.config.fields import Preprocessing
from ecgjax.dsp.pipeline import input_shapes
from ecgjax.exporting.onnx_convert import to_onnx
from ecgjax.inference.saved_model import Provenance, SavedModel, save_model
from ecgjax.models import MODELS, layers
from ecgjax.network.network import Network

OPTIONS = {
    "dense_ecg_beats": {"depths": (2, 1), "activation": "elu"},
    "dense_ecg_af": {"depths": (1, 1)},
    "patient_net": {"members": 2},
}


def onnx_session(model):
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # Read on import.
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    return onnxruntime.InferenceSession(model, options, providers=["CPUExecutionProvider"])


def random_inputs(blank, front):
    rng = np.random.default_rng(0)
    inputs = {
        name: rng.standard_normal((*front, *array.shape[len(front) :]), np.float32)
        for name, array in blank.items()
    }
    return {k: (v > -1).astype(np.float32) if k == "present" else v for k, v in inputs.items()}


def saved(name, folder):
    """A small model in which every weight, statistic and scale matters."""
    rng = np.random.default_rng(0)

    def draw(path, leaf):
        if path[-1].key in ("scale", "var"):
            return rng.uniform(0.7, 1.4, leaf.shape).astype(np.float32)
        weight = path[-1].key in ("kernel", "recurrent")
        spread = np.sqrt(1.5 * leaf.shape[-1] / leaf.size) if weight else 0.1
        return rng.normal(0, spread, leaf.shape).astype(np.float32)

    segmenter = "against_template" if name == "patient_net" else "fixed_window"
    preprocessing = Preprocessing(segmenter={"name": segmenter}, rr="relative")
    architecture = {"name": name, "width": 4, **OPTIONS.get(name, {})}
    network, shapes = Network.build(architecture, 3), input_shapes(preprocessing)
    with layers.target("plain"):
        blank = jax.eval_shape(network.module.init, jax.random.key(0), network.blank_inputs(shapes))
    scaling = {k: dict.fromkeys(("center", "scale"), np.empty(v[-1:])) for k, v in shapes.items()}
    variables = jax.tree.map_with_path(draw, {**blank, "scaling": scaling})
    model = SavedModel(tuple("NSV"), preprocessing, architecture, Provenance(), variables)
    save_model(model, folder / "model")
    return model


@pytest.mark.parametrize("name", MODELS)
def test_both_formats_give_the_models_probabilities(name, tmp_path):
    model = saved(name, tmp_path)
    folder, network = ecgjax.export(tmp_path), model.network
    session = onnx_session((folder / "model.onnx").read_bytes())
    restored = jax.export.deserialize(bytearray((folder / "model.stablehlo").read_bytes()))
    assert restored.platforms == ("cpu", "cuda", "tpu")
    blank = network.blank_inputs(model.input_shapes)
    for front in [(1, 1), (3, 40)] if network.context else [(1,), (5,)]:
        inputs = random_inputs(blank, front)
        expected = np.asarray(jax.jit(network.probabilities)(model.variables, inputs))
        np.testing.assert_allclose(session.run(["probabilities"], inputs)[0], expected, atol=1e-5)
        np.testing.assert_allclose(restored.call(inputs), expected, atol=1e-5)
    assert np.ptp(expected, axis=0).max() > 1e-4, "a constant output would prove little"


OPERATIONS = {
    "activations": lambda x: nn.gelu(x) + nn.gelu(x, False) + nn.softplus(x) + nn.silu(x),
    "indexing": lambda x: x[:, ::2, 1] + x[:, ::-1][:, 1:5, 0] + x[:, np.array([3, 0, 7, 1]), -1],
    "padding": lambda x: jnp.pad(x, ((0, 0), (2, 1), (0, 0)), constant_values=3),
    "pooling": lambda x: nn.avg_pool(x, (3,), (2,), "SAME") + nn.max_pool(x, (3,), (2,), "SAME"),
    "attention": lambda x: nn.dot_product_attention(*[x.reshape(-1, 8, 2, 2)] * 3),
    "free_sizes": lambda x: jnp.concatenate([x, x, x[:1]]) - x.mean(0) + x.min(),
    "scan": lambda x: jax.lax.scan(lambda a, b: (a + b, a * b), x[0], x, reverse=True)[1],
    "remat": jax.checkpoint(jnp.sin),
}


def converted(function):
    shape = jax.export.symbolic_shape("batch, 8, 4")
    return to_onnx(lambda v: function(v["x"]), {"x": jax.ShapeDtypeStruct(shape, "float32")}, "y")


@pytest.mark.parametrize("name", OPERATIONS)
def test_operations_that_a_users_model_may_have(name):
    x = np.random.default_rng(0).standard_normal((3, 8, 4), np.float32)
    (y,) = onnx_session(converted(OPERATIONS[name])).run(None, {"x": x})
    np.testing.assert_allclose(y, jax.jit(OPERATIONS[name])(x), atol=1e-5)


def test_an_unsupported_primitive_is_named():
    with pytest.raises(ecgjax.EcgjaxError, match=r"'sort'.*--formats=stablehlo"):
        converted(jnp.sort)


def test_a_model_that_needs_a_fixed_batch_size_is_refused(tmp_path, monkeypatch):
    class Looping(nn.Module):
        num_classes: int
        width: int = 1
        dtype: object = None

        @nn.compact
        def __call__(self, inputs, train=False):
            return nn.Dense(self.num_classes)(jnp.stack(list(inputs["rr"])))

    monkeypatch.setitem(MODELS, "looping", Looping)
    saved("looping", tmp_path)
    with pytest.raises(ecgjax.EcgjaxError, match="looping with a free batch size"):
        ecgjax.export(tmp_path)


def test_the_command_describes_the_inputs_and_keeps_other_files(tmp_path):
    model = saved("patient_net", tmp_path)
    assert cli.main(["export", str(tmp_path), f"--out={tmp_path}", "--formats=onnx"]) == 0
    assert {p.name for p in tmp_path.iterdir()} == {"model", "model.onnx", "preprocessing.json"}
    described = json.loads((tmp_path / "preprocessing.json").read_text("utf-8"))
    session = onnx_session((tmp_path / "model.onnx").read_bytes())
    assert described["inputs"] == {value.name: value.shape for value in session.get_inputs()}
    assert set(described["inputs"]) == {"signal", "rr", "kin", "present"}
    assert described["outputs"] == {"probabilities": ["batch", "beats", 3]}
    assert described["classes"] == ["N", "S", "V"]
    assert described["context_beats"] == model.network.context
    assert described["preprocessing"]["segmenter"] == {"name": "against_template"}


def test_only_onnx_needs_the_extra(tmp_path, monkeypatch):
    saved("focal_cnn", tmp_path)
    monkeypatch.setitem(sys.modules, "onnx", None)
    with pytest.raises(ecgjax.EcgjaxError, match="pip install onnx"):
        ecgjax.export(tmp_path, formats=["stablehlo", "onnx"])
    assert not (tmp_path / "export").exists()
    assert (ecgjax.export(tmp_path, formats=["stablehlo"]) / "model.stablehlo").exists()


@pytest.mark.parametrize(("formats", "message"), [(["onx"], "mean 'onnx'"), ([], "No format")])
def test_bad_formats_are_refused(formats, message, tmp_path):
    saved("focal_cnn", tmp_path)
    with pytest.raises(ecgjax.EcgjaxError, match=message):
        ecgjax.export(tmp_path, formats=formats)
