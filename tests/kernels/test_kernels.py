"""The native kernels against `lax`, for values and gradients, over awkward shapes."""

import itertools
import os

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from ecgjax.kernels import convolution, normalization, recurrent
from ecgjax.kernels.deferred import Deferred
from ecgjax.kernels.native import algorithms, library
from ecgjax.models import layers
from tests.kernels.comparing import assert_close, normal, value_and_gradients
from tests.support import finish, start

# CI has a compiler, so there missing kernels are a failure.
pytestmark = pytest.mark.skipif(
    not os.environ.get("CI") and not library.status().is_loaded, reason=library.status().description
)


def assert_kernel_equals_plain(function, *args, tolerance=3e-5):
    with layers.target("plain"):
        expected = value_and_gradients(function, *args)
    assert "ecgjax_" in str(jax.make_jaxpr(lambda *a: function(*a))(*args))
    assert_close(value_and_gradients(function, *args), expected, tolerance)


def random_problem(random):
    taps = random.choice([1, 1, 2, 3, 3, 4, 5, 6, 7, 8, 17, 33, 64])
    stride, length = random.choice([1, 1, 1, 2, 3, 6]), random.choice([1, 2, 5, 7, 12, 31, 70])
    inputs, outputs = random.choice([1, 2, 3, 12, 16, 17, 45], 2)
    is_valid = length >= taps and random.random() < 0.5
    before, after = (0, 0) if is_valid else ((taps - 1) // 2, taps // 2)
    out_length = (length + before + after - taps) // stride + 1
    sizes = (length, out_length, taps, inputs, outputs, stride, before)
    return algorithms.Problem(*map(int, sizes)), "VALID" if is_valid else "SAME"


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
            lambda x, w: convolution.convolve(x, w, padding=padding, stride=p.stride), x, kernel
        )
        assert_close(actual, expected)


@pytest.mark.parametrize("seed", range(16))
def test_a_convolution_with_all_that_fuses(seed):
    random = np.random.default_rng([1, seed])
    p, padding = random_problem(random)
    batch, activation = random.choice([1, 3, 9]), [None, "relu", "relu", "elu"][seed % 4]
    dilation = 2 if padding == "SAME" and seed % 5 == 0 else 1
    factors, bias, residual = (
        normal(*shape, seed=2) if random.random() < 0.6 else None
        for shape in [(2, p.inputs), (p.outputs,), (batch, p.out_length, p.outputs)]
    )

    def layer(x, factors, *rest):
        cuts = [cut for cut in (1, 13, 37)[seed % 3 :] if cut < p.inputs]
        x = x if factors is None else Deferred(tuple(jnp.split(x, cuts, -1)), factors, "relu")
        options = {"padding": padding, "stride": p.stride, "dilation": dilation}
        return convolution.convolve(x, *rest, activation=activation, **options)

    x, kernel = normal(batch, p.length, p.inputs), normal(p.taps, p.inputs, p.outputs) / p.taps
    assert_kernel_equals_plain(layer, x, factors, kernel, bias, residual, tolerance=1e-4)


@pytest.mark.parametrize(("length", "taps", "pool"), [(2, 1, 2), (23, 1, 2), (31, 1, 3), (9, 3, 2)])
def test_pooling_before_a_convolution(length, taps, pool):
    def layer(x, y, factors, kernel):
        return convolution.convolve(Deferred((x, y), factors, "relu"), kernel, pool=pool)

    pieces = normal(2, length, 70), normal(2, length, 12)
    assert_kernel_equals_plain(layer, *pieces, normal(2, 82), normal(taps, 82, 5))


@pytest.mark.parametrize(
    ("x", "kernel"), [((3, 7, 150), (3, 150, 200)), ((70, 200, 20), (2, 20, 9))]
)
def test_work_that_is_shared_by_panel_and_by_example(x, kernel):
    assert_kernel_equals_plain(convolution.convolve, normal(*x), normal(*kernel))


@pytest.mark.parametrize("shape", [(1, 9, 1), (7, 33), (50, 70, 45), (2, 40, 80)])
@pytest.mark.parametrize(("activation", "adds"), [(None, False), ("relu", False), ("relu", True)])
def test_batch_norm_and_affine(shape, activation, adds):
    x, residual = 2 * normal(*shape) + 1, normal(*shape, seed=2) if adds else None

    def layer(x, factors, residual):
        y, own = normalization.batch_norm(
            x, *factors, residual, epsilon=1e-5, activation=activation
        )
        y += sum(own) + sum(normalization.statistics(x))
        return y + normalization.affine(x, factors, residual, activation=activation)

    assert_kernel_equals_plain(layer, x, normal(2, shape[-1]), residual, tolerance=1e-4)


@pytest.mark.parametrize(("window", "stride"), [(1, 1), (2, 2), (3, 2), (5, 2), (2, 3), (15, 1)])
@pytest.mark.parametrize(("batch", "channels"), [(1, 1), (150, 29)])
def test_max_pooling_with_ties(window, stride, batch, channels):
    x = normal(batch, 15, channels).round().clip(0)
    assert_kernel_equals_plain(lambda x: layers.max_pool(x, window, stride), x)


@pytest.mark.parametrize(
    ("batch", "length", "units", "gain"), [(1, 1, 16, 1), (53, 6, 48, 1), (3, 2, 16, 300)]
)
def test_lstm(batch, length, units, gain):
    def both_ways(*arrays):
        return sum(recurrent.lstm(*arrays, reverse=way) for way in (False, True))

    weights = normal(5, 4 * units), normal(units, 4 * units) / 4, normal(4 * units)
    assert_kernel_equals_plain(both_ways, gain * normal(batch, length, 5), *weights, tolerance=1e-4)


def test_a_signal_shorter_than_the_window_gives_one_output():
    x = np.float32([[[1], [3]]])
    assert layers.max_pool(x, 5, 2).tolist() == [[[3]]]
    assert convolution.convolve(x, np.ones((5, 1, 1), "f"), padding="VALID").tolist() == [[[4]]]


class Block(nn.Module):
    @nn.compact
    def __call__(self, x):
        y = layers.BatchNorm(activation="relu")(layers.Conv(20, 3)(x), True, defer=True)
        y = layers.Conv(20, 5, activation="relu")(y)
        y = layers.BatchNorm(activation="relu")(y, True, residual=jnp.sin(y))
        return layers.max_pool(layers.Affine("relu")(y), 3, 2)


@pytest.fixture(scope="module")
def block():
    variables = jax.jit(Block().init)(jax.random.key(0), normal(4, 11, 2))
    return lambda x: Block().apply(variables, x, mutable=["batch_stats"])[0]


def test_vmap_and_second_derivatives(block):
    assert_kernel_equals_plain(jax.vmap(block), normal(3, 4, 11, 2), tolerance=1e-4)
    slope = jax.grad(lambda x: jnp.sin(block(x)).sum())
    assert_kernel_equals_plain(lambda x: slope(x), normal(4, 11, 2), tolerance=1e-3)


def test_a_nan_gets_through(block):
    x = normal(4, 11, 2)
    x[0, 5, 0] = np.nan
    assert np.isnan(block(x)).any()


THREADS = """
import hashlib, os, sys
os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:int(sys.argv[1])])
import jax
from ecgjax.kernels import convolution, normalization
from tests.kernels.comparing import normal, value_and_gradients
def layer(x, w, b):
    return normalization.batch_norm(convolution.convolve(x, w, b), b, b, epsilon=1e-5)[0]
for x, w in [((64, 90, 20), (5, 20, 32)), ((2, 7, 100), (3, 100, 130))]:
    results = value_and_gradients(layer, normal(*x), normal(*w), normal(w[2]))
    print(hashlib.sha256(b"".join(r.tobytes() for r in jax.tree.leaves(results))).hexdigest())
"""


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="cannot choose the cores")
def test_results_do_not_depend_on_the_number_of_threads():
    one, many = (finish(start("-c", THREADS, cores)).split()[-2:] for cores in (1, 64))
    assert one == many


X, W, Y = (2, 9, 3), (1, 1, 9, 4), (2, 7, 4)
FRAMES = {"step": 1, "before": 0, "span": 3, "tile": 1, "period": 0, "mirrored": 0}
SOUND_CALLS = {
    "convolve": ([Y], [(2, 3), W, None, (4,), Y, X]),
    "convolve_backward": ([W, Y, (4,), X], [None, W, None, Y, Y, X]),
    "moments": ([(2, 3)], [(9, 3)]),
    "affine": ([(9, 3)], [(2, 3), (9, 3), (9, 3)]),
    "affine_backward": ([(2, 3), (9, 3), (9, 3)], [(4, 3), (9, 3), (9, 3), (9, 3)]),
    "lstm": ([(2, 3, 64), (2, 4, 32)], [(4, 16, 16), (2, 3, 64)]),
    "lstm_backward": ([(2, 3, 64)], [(1, 64, 16), (2, 3, 64), (2, 4, 32), (2, 16)]),
    "max_pool": ([(2, 7, 3)], [X]),
    "max_pool_backward": ([X], [X, (2, 7, 3), (2, 7, 3)]),
}


@pytest.mark.parametrize("name", SOUND_CALLS)
def test_a_kernel_refuses_what_does_not_fit(name):
    results, arguments = SOUND_CALLS[name]
    numbers = FRAMES | {"relu": 1, "window": 3, "stride": 1}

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
    if not name.startswith(("moments", "lstm")):
        wrong.append({"shapes": shapes, **dict.fromkeys(numbers, -1)})
    for options in wrong:
        with pytest.raises((jax.errors.JaxRuntimeError, ValueError), match="In an ecgjax kernel"):
            run(**options)


def test_any_geometry_stays_within_its_arrays():
    """Frames that miss the signal are no convolution, but they must be zeros, not a crash."""
    x, kernel, bias = np.ones(X, np.float32), np.ones(W, np.float32), np.zeros(4, np.float32)
    for step, before, length in itertools.product((1, 50), (0, 99), (1, 30)):
        operands, numbers = (None, kernel, None), FRAMES | {"step": step, "before": before}
        (y,) = library.call(
            "convolve", [(2, length, 4)], *operands, bias, None, x, relu=0, **numbers
        )
        places = np.arange(length)[:, None] * step - before + np.arange(3)
        inside = ((places >= 0) & (places < 9)).sum(1)
        np.testing.assert_array_equal(y[1, :, 0], 3 * inside)
        shapes, grad = [W, None, (4,), X], np.ones(y.shape, np.float32)
        *_, x_grad = library.call(
            "convolve_backward", shapes, *operands, None, grad, x, relu=0, **numbers
        )
        assert x_grad.sum() == y.sum()
