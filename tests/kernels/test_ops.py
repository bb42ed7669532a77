"""Each tuned operation against the plain one, for values and gradients."""

import functools

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from ecgjax.errors import EcgjaxError
from ecgjax.kernels import convolution, masking, normalization, spectral, winograd
from ecgjax.models import layers
from tests.kernels.comparing import assert_close, normal, value_and_gradients


@pytest.fixture(autouse=True)
def without_kernels(monkeypatch):
    monkeypatch.setenv("ECGJAX_KERNELS", "0")


def assert_tuned_equals_plain(function, *args, tolerance=3e-5):
    with layers.target("tpu"):
        expected = value_and_gradients(function, *args)
    with layers.target("cpu"):
        assert_close(value_and_gradients(function, *args), expected, tolerance)


@pytest.mark.parametrize(
    ("length", "kernel", "stride", "padding", "algorithm"),
    [
        (7, (3, 128, 136), 1, "SAME", (winograd, "convolve")),
        (52, (3, 128, 128), 1, "VALID", (winograd, "convolve")),
        (183, (2, 128, 128), 1, "VALID", (winograd, "convolve")),
        (25, (64, 4, 6), 1, "SAME", (spectral, "convolve")),
        (90, (33, 6, 4), 1, "VALID", (spectral, "convolve")),
    ],
)
def test_convolution(length, kernel, stride, padding, algorithm, monkeypatch):
    calls, original = [], getattr(*algorithm)
    monkeypatch.setattr(*algorithm, lambda *args: calls.append(1) or original(*args))
    convolve = functools.partial(convolution.convolve, stride=stride, padding=padding)
    assert_tuned_equals_plain(convolve, normal(3, length, kernel[1]), normal(*kernel))
    assert calls


def test_bfloat16_takes_no_transform():
    x, kernel = (normal(*shape).astype(jnp.bfloat16) for shape in [(2, 9, 128), (3, 128, 128)])
    assert_tuned_equals_plain(convolution.convolve, x, kernel, tolerance=0)


def test_average_pooling():
    x = normal(3, 15, 4)
    expected = value_and_gradients(lambda x: nn.avg_pool(x, (2,), (2,)), x)
    assert_close(value_and_gradients(lambda x: layers.avg_pool(x, 2), x), expected)


def test_relu():
    x = normal(3, 15).round()
    assert_close(*(value_and_gradients(f, x) for f in (layers.activation("relu"), nn.relu)))


@pytest.mark.parametrize("platform", ["cpu", "tpu"])
def test_batch_norm_equals_flax(platform):
    x = 2 * normal(4, 9, 3) + 1
    params = {"scale": normal(3), "bias": normal(3, seed=1)}
    stats = {"mean": jnp.zeros(3), "var": jnp.ones(3)}

    def results(module, train_argument):
        def apply(params, x):
            variables = {"params": params, "batch_stats": stats}
            return module.apply(variables, x, train_argument, mutable=["batch_stats"])

        updated = apply(params, x)[1]
        evaluated = module.apply({"params": params, **updated}, x, not train_argument)
        return value_and_gradients(lambda *a: apply(*a)[0], params, x), updated, evaluated

    with layers.target(platform):
        assert_close(results(layers.BatchNorm(), True), results(nn.BatchNorm(momentum=0.9), False))


@pytest.mark.parametrize("kernels", ["0", "1"])
def test_batch_norm_over_devices_equals_one_device(kernels, monkeypatch):
    monkeypatch.setenv("ECGJAX_KERNELS", kernels)
    x, weights, scale = normal(8, 5, 3) + 1, normal(8, 5, 3, seed=1), normal(3)

    def gradients(x, weights):
        def loss(x, scale, bias):
            return (normalization.batch_norm(x, scale, bias, epsilon=1e-5)[0] * weights).sum()

        return jax.grad(loss, (0, 1, 2))(x, scale, scale)

    shared = jax.jit(jax.vmap(gradients, axis_name=layers.DEVICE_AXIS))
    x_grad, *local = shared(x.reshape(4, 2, 5, 3), weights.reshape(4, 2, 5, 3))
    totals = (x_grad.reshape(x.shape), *(grad.sum(0) for grad in local))
    assert_close(totals, jax.jit(gradients)(x, weights))


def test_bilstm_equals_flax_cells():
    x, module = normal(3, 6, 4), layers.BiLSTM(5)
    variables = jax.jit(module.init)(jax.random.key(0), x)

    def reference(variables, x):
        states = []
        for way, steps in enumerate([x, x[:, ::-1]]):
            kernel, recurrent, bias = (
                jnp.split(variables["params"][name][way], 4, -1)
                for name in ("kernel", "recurrent", "bias")
            )
            cell = {}
            for i, gate in enumerate("ifgo"):
                cell[f"i{gate}"] = {"kernel": kernel[i]}
                cell[f"h{gate}"] = {"kernel": recurrent[i], "bias": bias[i]}
            states.append(nn.RNN(nn.LSTMCell(5)).apply({"params": {"cell": cell}}, steps)[:, -1])
        return jnp.concatenate(states, -1)

    assert_close(*(value_and_gradients(f, variables, x) for f in (module.apply, reference)))


@pytest.mark.parametrize("platform", ["cpu", "tpu"])
@pytest.mark.parametrize("rate", [0.1, 0.5])
def test_dropout_rate_scale_and_gradient(platform, rate):
    x = jnp.ones((50, 100, 32))
    with layers.target(platform):
        y, (grad,) = value_and_gradients(lambda x: masking.dropout(jax.random.key(1), x, rate), x)
    assert np.mean(y == 0) == pytest.approx(rate, abs=0.005)
    np.testing.assert_allclose(np.unique(y), [0, 1 / (1 - rate)], rtol=1e-6)
    assert_close(grad, y * normal(*x.shape, seed=1))


def test_dropout_masks_are_uncorrelated():
    with layers.target("cpu"):
        draw = jax.jit(lambda seed: masking.dropout(jax.random.key(seed), jnp.ones(2**17), 0.5))
        first, second = np.asarray(draw(0)), np.asarray(draw(1))
    others = [second, *(np.roll(first, lag) for lag in (1, 2, 12, 256, 4096))]
    assert np.abs(np.corrcoef(first, others)[0, 1:]).max() < 0.015


def test_dropout_is_off_in_evaluation_and_refuses_a_rate_of_one():
    x = normal(2, 3)
    np.testing.assert_array_equal(layers.Dropout(0.5).apply({}, x, False), x)
    with pytest.raises(EcgjaxError, match="below 1"):
        layers.Dropout(1.0).apply({}, x, True)
