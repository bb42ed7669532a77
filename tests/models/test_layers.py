"""`ecgjax.models.layers` against stock Flax, on each platform's path."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from ecgjax import accelerate
from ecgjax.errors import EcgjaxError
from ecgjax.kernels import masking
from ecgjax.models import layers
from tests.kernels.comparing import as_vector, assert_close, normal, value_and_gradients
from tests.kernels.random_networks import random_variables
from tests.models import stock


class Released(nn.Module):
    """Every argument that the layers have ever had."""

    @nn.compact
    def __call__(self, x):
        y = layers.Conv(3, 3, activation="relu")(x, into_norm=True)
        y = layers.BatchNorm(activation="elu")(y, True, residual=x)
        y = layers.BatchNorm(affine=False, epsilon=1e-5)(y, True, defer=True)
        y = layers.Conv(3, 1, use_bias=False, pool=2)(layers.Affine("relu")(y, defer=True))
        y = layers.Conv(3, 4, 2, 2, activation="relu")(y, residual=y[:, ::2])
        return layers.Conv(2, 2, padding="VALID")(y)


def written_out(params, x):
    net = stock.Layers(params)
    y = nn.elu(net.norm(nn.relu(net.conv(x))) + x)
    y = net.conv(nn.avg_pool(nn.relu(net.norm(y, "Affine")), (2,), (2,)))
    return net.conv(nn.relu(net.conv(y, 2, 2) + y[:, ::2]), valid=True)


@pytest.mark.parametrize("platform", ["cpu", "tpu", "plain"])
def test_the_layers_equal_their_stock_version(platform):
    x = normal(4, 17, 3)
    variables = random_variables(Released(), x)

    def ours(params, x):
        return Released().apply({**variables, "params": params}, x, mutable=["batch_stats"])[0]

    with layers.target(platform):
        found = value_and_gradients(accelerate(ours), variables["params"], x)
    expected = value_and_gradients(written_out, variables["params"], x)
    assert_close(as_vector(found), as_vector(expected), 1e-4)


def test_batch_norm_keeps_running_statistics():
    x = 2 * normal(4, 9, 3) + 1
    variables = layers.BatchNorm().init(jax.random.key(0), x, True)
    _, changed = layers.BatchNorm().apply(variables, x, True, mutable=["batch_stats"])
    expected = {"mean": 0.1 * x.mean((0, 1)), "var": 0.9 + 0.1 * x.var((0, 1))}
    assert_close(changed["batch_stats"], expected)


class Calling(nn.Module):
    layer: str

    @nn.compact
    def __call__(self, x):
        return {
            "conv": lambda: layers.Conv(2, 3)(x),
            "norm": lambda: layers.BatchNorm()(x, False),
            "affine": lambda: layers.Affine()(x),
            "lstm": lambda: layers.BiLSTM(2)(x),
            "pools": lambda: layers.avg_pool(x, 2) + layers.max_pool(x, 2, 2),
        }[self.layer]()


@pytest.mark.parametrize("layer", ["conv", "norm", "affine", "lstm", "pools"])
def test_integer_samples_are_read_as_numbers(layer):
    x = np.int16([[[30000], [29000], [-3], [7]]])
    apply = jax.jit(accelerate(Calling(layer).apply))
    variables = random_variables(Calling(layer), x)
    assert_close(apply(variables, x), apply(variables, x.astype(np.float32)))


@pytest.mark.parametrize("platform", ["cpu", "plain"])
def test_pooling_takes_one_example(platform):
    x = normal(9, 4)
    with layers.target(platform):
        found = accelerate(layers.max_pool)(x, 2, 2)
    np.testing.assert_array_equal(found, x[:8].reshape(4, 2, 4).max(1))


def test_a_signal_shorter_than_the_window_gives_one_output():
    x, ones = np.float32([[[1], [3]]]), {"params": {"kernel": np.ones((5, 1, 1), "f")}}
    assert layers.max_pool(x, 5, 2).tolist() == [[[3]]]
    assert layers.Conv(1, 5, padding="VALID", use_bias=False).apply(ones, x).tolist() == [[[4]]]


def test_bilstm_equals_flax_cells():
    x, module = normal(3, 6, 4), layers.BiLSTM(5)
    variables = jax.jit(module.init)(jax.random.key(0), x)
    expected = value_and_gradients(lambda v, x: stock.bilstm(v["params"], x), variables, x)
    assert_close(value_and_gradients(module.apply, variables, x), expected)


@pytest.mark.parametrize("platform", ["cpu", "tpu"])
@pytest.mark.parametrize("rate", [0.1, 0.5])
def test_dropout_rate_scale_and_gradient(platform, rate):
    x, drop = jnp.ones((50, 100, 32)), accelerate(masking.dropout)
    with layers.target(platform):
        y, (grad,) = value_and_gradients(lambda x: drop(jax.random.key(1), x, rate), x)
    assert np.mean(y == 0) == pytest.approx(rate, abs=0.005)
    np.testing.assert_allclose(np.unique(y), [0, 1 / (1 - rate)], rtol=1e-6)
    assert_close(grad, y * normal(*x.shape, seed=1))


def test_dropout_masks_are_uncorrelated():
    draw = jax.jit(lambda seed: masking.dropout(jax.random.key(seed), jnp.ones(2**17), 0.5))
    first, second = np.asarray(draw(0)), np.asarray(draw(1))
    others = [second, *(np.roll(first, lag) for lag in (1, 2, 12, 256, 4096))]
    assert np.abs(np.corrcoef(first, others)[0, 1:]).max() < 0.015


def test_dropout_is_off_in_evaluation_and_refuses_a_rate_of_one():
    x = normal(2, 3)
    np.testing.assert_array_equal(layers.Dropout(0.5).apply({}, x, False), x)
    with pytest.raises(EcgjaxError, match="below 1"):
        layers.Dropout(1.0).apply({}, x, True)
