"""The forms in XLA's operations, for a TPU and a CPU without the kernels, against plain ones."""

import jax
import jax.numpy as jnp
import pytest

from ecgjax import accelerate
from ecgjax.kernels import direct, rectified, spectral, winograd
from ecgjax.models import FocalCNN, layers
from tests.kernels.comparing import as_vector, assert_close, normal, value_and_gradients
from tests.kernels.random_networks import random_variables


def spy(monkeypatch, module, name):
    calls, original = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *args: calls.append(1) or original(*args))
    return calls


@pytest.mark.parametrize(
    ("length", "kernel", "padding", "algorithm"),
    [
        (7, (3, 128, 136), (1, 1), winograd),
        (52, (3, 128, 128), (0, 0), winograd),
        (9, (3, 128, 128), (2, 0), winograd),
        (183, (2, 128, 128), (0, 0), winograd),
        (25, (64, 4, 6), (31, 32), spectral),
        (40, (33, 4, 4), (32, 0), spectral),
        (90, (33, 6, 4), (0, 0), spectral),
    ],
)
def test_convolution_without_the_kernels(length, kernel, padding, algorithm, monkeypatch):
    monkeypatch.setenv("ECGJAX_KERNELS", "0")
    calls, arrays = (
        spy(monkeypatch, algorithm, "convolve"),
        (normal(3, length, kernel[1]), normal(*kernel)),
    )

    def convolve(x, kernel):
        return direct.convolve(x, kernel, direct.Geometry(padding))

    assert_close(*(value_and_gradients(f, *arrays) for f in (accelerate(convolve), convolve)))
    assert calls


def test_bfloat16_takes_no_transform():
    x, kernel = (normal(*shape).astype(jnp.bfloat16) for shape in [(2, 9, 128), (3, 128, 128)])
    arguments = x, kernel, direct.Geometry()
    assert_close(accelerate(direct.convolve)(*arguments), direct.convolve(*arguments), 0)


@pytest.mark.parametrize(("dtype", "tolerance"), [(jnp.float32, 1e-4), (jnp.bfloat16, 0.1)])
def test_the_focal_cnn_trains_on_a_tpu_as_its_plain_layers_do(dtype, tolerance, monkeypatch):
    model, x = FocalCNN(3, width=4, dropout=0.3, dtype=dtype), normal(8, 30, 1)
    variables, calls = random_variables(model, x), spy(monkeypatch, rectified, "moments")

    def logits(params):
        given, rngs = {**variables, "params": params}, {"dropout": jax.random.key(1)}
        return as_vector(model.apply(given, x, True, rngs=rngs, mutable=["batch_stats"]))

    with layers.target("tpu"):
        found = value_and_gradients(accelerate(logits), variables["params"])
    expected = value_and_gradients(logits, variables["params"])
    assert calls
    assert all(jnp.abs(expected[1][0][name]["bias"]).max() > 1e-2 for name in ("Conv_2", "Conv_5"))
    assert_close(as_vector(found), as_vector(expected), tolerance)
