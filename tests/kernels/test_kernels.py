"""The native kernels against `lax`, for values and gradients, over awkward shapes."""

import itertools
import os

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from ecgjax import accelerate
from ecgjax.kernels import direct, masking, recurrent
from ecgjax.kernels.native import algorithms, library
from ecgjax.models import layers
from tests.kernels.comparing import (
    assert_accelerated_equals,
    assert_close,
    needs_kernels,
    normal,
    value_and_gradients,
)
from tests.support import finish, start

pytestmark = needs_kernels


def convolve(x, kernel, *geometry):
    return direct.convolve(x, kernel, direct.Geometry(*geometry))


def with_moments(y):
    return y + y.mean((0, 1)) + jnp.square(y).mean((0, 1))


def random_problem(random):
    taps = random.choice([1, 1, 2, 3, 3, 4, 5, 6, 7, 8, 17, 33, 64])
    stride, length = random.choice([1, 1, 1, 2, 3, 6]), random.choice([1, 2, 5, 7, 12, 31, 70])
    inputs, outputs = random.choice([1, 2, 3, 12, 16, 17, 45], 2)
    is_valid = length >= taps and random.random() < 0.5
    before, after = (0, 0) if is_valid else ((taps - 1) // 2, taps // 2)
    out_length = (length + before + after - taps) // stride + 1
    sizes = (length, out_length, taps, inputs, outputs, stride, before)
    return algorithms.Problem(*map(int, sizes)), (int(before), int(after))


def reference_convolution(x, kernel, problem, grad):
    """The value and both gradients, as sums of products in float64."""
    p, x, kernel = problem, x.astype(float), kernel.astype(float)
    padded = np.pad(x, ((0, 0), (p.before, p.taps), (0, 0)))
    steps = np.arange(p.out_length)[:, None] * p.stride + np.arange(p.taps)
    x_grad = np.zeros_like(padded)
    np.add.at(x_grad, (slice(None), steps), np.einsum("bto,kio->btki", grad, kernel))
    y = np.einsum("btki,kio->bto", padded[:, steps], kernel)
    kernel_grad = np.einsum("btki,bto->kio", padded[:, steps], grad)
    results = y, (x_grad[:, p.before : p.before + p.length], kernel_grad)
    return jax.tree.map(np.float32, results)


@pytest.mark.parametrize("seed", range(int(os.environ.get("ECGJAX_TEST_SEEDS", 12))))
def test_every_algorithm_gives_the_same_convolution(seed, monkeypatch):
    random = np.random.default_rng(seed)
    p, padding = random_problem(random)
    batch = random.choice([1, 2, 5, 37])
    x, kernel = normal(batch, p.length, p.inputs), normal(p.taps, p.inputs, p.outputs)
    expected = reference_convolution(x, kernel, p, normal(batch, p.out_length, p.outputs, seed=1))
    for algorithm in random.permutation(list(algorithms.candidates(p)))[:5]:
        monkeypatch.setattr(algorithms, "best", lambda problem, chosen=algorithm: chosen)
        actual = value_and_gradients(
            accelerate(lambda x, w: convolve(x, w, padding, p.stride)), x, kernel
        )
        assert_close(actual, expected)


@pytest.mark.parametrize("seed", range(16))
def test_a_convolution_with_all_that_fuses(seed):
    random = np.random.default_rng([1, seed])
    p, padding = random_problem(random)
    batch, is_on = random.choice([1, 3, 9]), random.random(9) < 0.6
    dilation = 2 if sum(padding) and seed % 5 == 0 else 1

    def layer(x, kernel, factors, gain, bias, residual):
        x = jnp.concatenate(
            jnp.split(x, [cut for cut in (1, 13, 37)[seed % 3 :] if cut < p.inputs], -1), -1
        )
        x = x * factors[0] + factors[1] if is_on[0] else x
        x = nn.relu(x) if is_on[1] else x
        y = convolve(x, kernel, tuple(dilation * n for n in padding), p.stride, dilation)
        y = y * gain if is_on[2] else y
        y = y + bias if is_on[3] else y
        y = y + residual if is_on[4] else y
        y = nn.relu(y) if is_on[5] else y
        y = masking.dropout(jax.random.key(seed), y, 0.3) if is_on[6] else y
        return with_moments(y) if is_on[7] else y

    x, kernel = normal(batch, p.length, p.inputs), normal(p.taps, p.inputs, p.outputs) / p.taps
    rest = (
        normal(2, p.inputs),
        *normal(2, p.outputs, seed=2),
        normal(batch, p.out_length, p.outputs),
    )
    assert_accelerated_equals(layer, x, kernel, *rest)


@pytest.mark.parametrize(("length", "taps", "pool"), [(2, 1, 2), (23, 1, 2), (31, 1, 3), (9, 3, 2)])
def test_pooling_before_a_convolution(length, taps, pool):
    def layer(x, y, factors, kernel):
        x = nn.relu(jnp.concatenate([x, y], -1) * factors[0] + factors[1])
        return convolve(layers.avg_pool(x, pool), kernel)

    pieces = normal(2, length, 70), normal(2, length, 12)
    assert_accelerated_equals(layer, *pieces, normal(2, 82), normal(taps, 82, 5))


@pytest.mark.parametrize(
    ("x", "kernel"),
    [((3, 7, 150), (3, 150, 200)), ((70, 200, 20), (2, 20, 9)), ((9, 30, 256), (1, 256, 64))],
)
def test_work_that_is_shared_by_panel_and_by_example(x, kernel):
    assert_accelerated_equals(lambda *a: with_moments(convolve(*a)), normal(*x), normal(*kernel))


@pytest.mark.parametrize("shape", [(2, 9, 1), (50, 70, 45), (2, 40, 80)])
@pytest.mark.parametrize(("activation", "adds"), [(None, False), ("relu", False), ("relu", True)])
def test_batch_norm(shape, activation, adds):
    x, residual = 2 * normal(*shape) + 1, normal(*shape, seed=2) if adds else None
    stats = dict.fromkeys(("mean", "var"), np.ones(shape[-1], np.float32))

    def layer(x, scale, bias, residual):
        variables = {"params": {"scale": scale, "bias": bias}, "batch_stats": stats}
        norm = layers.BatchNorm(activation=activation)
        return norm.apply(variables, x, True, residual, mutable=["batch_stats"])[0]

    assert_accelerated_equals(layer, x, *normal(2, shape[-1]), residual)


@pytest.mark.parametrize(
    ("window", "stride", "padding"),
    [(2, 2, "VALID"), (3, 2, "SAME"), (5, 2, [(4, 1)]), (2, 3, "VALID"), (15, 1, "SAME")],
)
@pytest.mark.parametrize(("batch", "channels"), [(1, 1), (150, 29)])
def test_pooling_with_ties(window, stride, padding, batch, channels):
    def both(x):
        return sum(pool(x, (window,), (stride,), padding) for pool in (nn.max_pool, nn.avg_pool))

    assert_accelerated_equals(both, normal(batch, 15, channels).round().clip(0) - 1)


@pytest.mark.parametrize(
    ("batch", "length", "units", "gain"), [(1, 1, 16, 1), (53, 6, 48, 1), (30, 2, 16, 100)]
)
def test_lstm(batch, length, units, gain):
    weights = normal(2, 5, 4 * units), normal(2, units, 4 * units) / 4, normal(2, 4 * units)
    assert_accelerated_equals(
        recurrent.bidirectional_lstm, gain * normal(batch, length, 5), *weights
    )


class Block(nn.Module):
    @nn.compact
    def __call__(self, x):
        y = layers.BatchNorm(activation="relu")(layers.Conv(20, 3)(x), True, defer=True)
        y = layers.Conv(20, 5, activation="relu")(y)
        y = layers.BatchNorm(activation="relu")(y, True, residual=jnp.sin(y))
        y = masking.dropout(jax.random.key(0), y, 0.2)
        return layers.max_pool(layers.Affine("relu")(y), 3, 2)


@pytest.fixture(scope="module")
def block():
    variables = jax.jit(Block().init)(jax.random.key(0), normal(4, 11, 2))
    return lambda x: Block().apply(variables, x, mutable=["batch_stats"])[0]


def test_second_derivatives(block):
    def slope(function):
        return jax.grad(lambda x: jnp.sin(function(x)).sum())

    assert_accelerated_equals(block, normal(4, 11, 2), tolerance=1e-3, under=slope)


def test_a_nan_gets_through(block):
    x = normal(4, 11, 2)
    x[0, 5, 0] = np.nan
    assert np.isnan(jax.jit(accelerate(block))(x)).any()


THREADS = """
import hashlib, os, sys
os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:int(sys.argv[1])])
import jax
from ecgjax import accelerate
from tests.kernels.comparing import normal, value_and_gradients
from tests.kernels.test_kernels import convolve
@accelerate
def layer(x, w, b):
    y = convolve(x, w) + b
    return jax.nn.relu((y - y.mean((0, 1))) * (y * y).mean((0, 1)))
for x, w in [((64, 90, 20), (5, 20, 32)), ((2, 7, 100), (3, 100, 130))]:
    results = value_and_gradients(layer, normal(*x), normal(*w), normal(w[2]))
    print(hashlib.sha256(b"".join(r.tobytes() for r in jax.tree.leaves(results))).hexdigest())
"""


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="cannot choose the cores")
def test_results_do_not_depend_on_the_number_of_threads():
    one, many = (finish(start("-c", THREADS, cores)).split()[-2:] for cores in (1, 64))
    assert one == many


X, W, Y, IN, OUT = (2, 9, 3), (1, 1, 9, 4), (2, 7, 4), (3,), (4,)
FRAMES = {"step": 1, "before": 0, "span": 3, "tile": 1, "period": 0, "mirrored": 0, "pieces": 1}
FRAMES |= {"out_length": 7, "input_relu": 0, "relu": 0, "threshold": 0}
LAYER = [X, W, None, IN, IN, OUT, OUT, Y, None]
SOUND_CALLS = {
    "convolve": ([Y, OUT, OUT], LAYER),
    "convolve_backward": ([X, W, IN, IN, OUT, Y], [*LAYER, X, Y, Y, OUT, OUT]),
    "moments": ([IN, IN], [X]),
    "affine": ([X], [X, IN, IN, X, None]),
    "affine_backward": ([X, IN, IN, X], [X, IN, IN, None, None, X, X]),
    "lstm": ([(2, 3, 64), (2, 4, 32)], [(4, 16, 16), (2, 3, 64)]),
    "lstm_backward": ([(2, 3, 64)], [(1, 64, 16), (2, 3, 64), (2, 4, 32), (2, 16)]),
    "pool": ([(2, 7, 3)], [X]),
    "pool_backward": ([X], [X, X, (2, 7, 3), (2, 7, 3)]),
}


@pytest.mark.parametrize("name", SOUND_CALLS)
def test_a_kernel_refuses_what_does_not_fit(name):
    results, arguments = SOUND_CALLS[name]
    numbers = FRAMES | {"window": 3, "stride": 1, "is_max": 1}

    def run(shapes, dtype=np.float32, **changes):
        arrays = [shape and np.ones(shape, dtype) for shape in shapes[len(results) :]]
        outputs = library.call(name, shapes[: len(results)], *arrays, **numbers | changes)
        jax.block_until_ready(outputs)

    shapes = [*results, *arguments]
    run(shapes)
    wrong = [{"shapes": shapes, "dtype": np.float16}, {"shapes": shapes[:-1]}]
    for i, shape in enumerate(shapes):
        changed = [*shapes[:i], (*shape[:-1], shape[-1] + 1) if shape else (5,), *shapes[i + 1 :]]
        wrong.append({"shapes": changed})
    if not name.startswith("lstm"):
        wrong.append({"shapes": shapes, **dict.fromkeys(numbers, -1)})
    for options in wrong:
        with pytest.raises((jax.errors.JaxRuntimeError, ValueError), match="In an ecgjax kernel"):
            run(**options)


def test_any_geometry_stays_within_its_arrays():
    """Frames that miss the signal are no convolution, but they must be zeros, not a crash."""
    layer = np.ones(X, np.float32), np.ones(W, np.float32), *[None] * 7
    for step, before, length in itertools.product((1, 50), (0, 99), (1, 30)):
        numbers = FRAMES | {"step": step, "before": before, "out_length": length}
        y, *_ = library.call("convolve", [(2, length, 4), None, None], *layer, **numbers)
        places = np.arange(length)[:, None] * step - before + np.arange(3)
        inside = ((places >= 0) & (places < 9)).sum(1)
        np.testing.assert_array_equal(y[1, :, 0], 3 * inside)
        shapes, grads = [X, W, *[None] * 4], [None, None, np.ones(y.shape, np.float32), None, None]
        x_grad, *_ = library.call("convolve_backward", shapes, *layer, *grads, **numbers)
        assert x_grad.sum() == y.sum()
