"""`ecgjax.accelerate` against the function that it is given."""

import functools
import os

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import nnx

from ecgjax import accelerate
from ecgjax.kernels import coverage
from ecgjax.models import layers
from tests.kernels.comparing import (
    as_vector,
    assert_accelerated_equals,
    assert_close,
    kernel_calls,
    needs_kernels,
    normal,
    value_and_gradients,
)
from tests.kernels.random_networks import RandomNetwork, random_variables
from tests.support import finish, start

pytestmark = needs_kernels
X = normal(4, 30, 3)


def forward(seed, train=True, **options):
    """A random network's outputs and new statistics as a function, and its weights."""
    module = RandomNetwork(seed, **options)
    variables = random_variables(module, X, False)

    def function(params, x):
        given, key = {**variables, "params": params}, jax.random.key(1)
        return as_vector(
            module.apply(given, x, train, rngs={"dropout": key}, mutable="batch_stats")
        )

    return function, variables["params"]


@pytest.mark.parametrize("seed", range(int(os.environ.get("ECGJAX_TEST_NETWORKS", 9))))
def test_a_random_network_under_jit_and_grad(seed):
    function, params = forward(seed, train=seed % 3 != 2)
    assert_accelerated_equals(function, params, X)


def test_a_random_network_under_vmap():
    function, params = forward(100, depth=3)
    assert_accelerated_equals(
        function, params, normal(2, *X.shape), under=lambda f: jax.vmap(f, (None, 0))
    )


def check_over_devices():
    function, params = forward(104, axis_name="devices", depth=3)
    assert "psum" in str(jax.make_jaxpr(function, axis_env=[("devices", 2)])(params, X))
    assert kernel_calls(accelerate(forward(104, depth=3)[0]), params, X)

    def results(function):
        gradient = jax.value_and_grad(lambda params, x: jnp.sin(function(params, x)).sum())
        by_pmap = jax.pmap(gradient, "devices", in_axes=(None, 0))(params, normal(2, *X.shape))
        mesh, split = jax.sharding.Mesh(jax.devices(), "devices"), jax.P("devices")
        mapped = jax.shard_map(function, mesh=mesh, in_specs=(jax.P(), split), out_specs=split)
        by_shard_map = value_and_gradients(mapped, params, normal(8, *X.shape[1:]))
        return as_vector(jax.device_get(by_pmap)), as_vector(jax.device_get(by_shard_map))

    assert_close(results(accelerate(function)), results(function), 2e-4)


def test_a_random_network_under_pmap_and_shard_map(monkeypatch):
    monkeypatch.setenv("JAX_NUM_CPU_DEVICES", "2")
    finish(start("-c", f"from {__name__} import check_over_devices; check_over_devices()"))


@pytest.mark.parametrize(("seed", "platform"), [(3, "tpu"), (6, "gpu")])
def test_other_platforms_get_xlas_operations_alone(seed, platform):
    function, params = forward(seed)
    with layers.target(platform):
        assert not kernel_calls(accelerate(function), params, X)
        found = value_and_gradients(accelerate(function), params, X)
    assert_close(as_vector(found), as_vector(value_and_gradients(function, params, X)), 2e-4)


def conv(x, kernel):
    return jax.lax.conv_general_dilated(
        x, kernel, (1,), "SAME", dimension_numbers=("NWC", "WIO", "NWC")
    )


KERNEL = normal(3, 3, 3) / 3
INNER = {
    "jit": lambda f: jax.jit(f),
    "remat": jax.checkpoint,
    "scan": lambda f: lambda x, w: jax.lax.scan(lambda x, _: (f(x, w), None), x, length=2)[0],
    "cond": lambda f: lambda x, w: jax.lax.cond(w[0, 0, 0] < 9, f, lambda x, w: x, x, w),
}


@pytest.mark.parametrize("name", INNER)
def test_inner_functions_are_entered(name):
    assert_accelerated_equals(INNER[name](lambda x, w: nn.relu(conv(x, w))), X, KERNEL)


def test_what_is_not_taken_is_counted_with_its_reason():
    def function(x, w):
        x = jax.lax.while_loop(lambda x: x.sum() < -1e9, lambda x: conv(x, w), conv(x, w))
        x = conv(x.astype(jnp.bfloat16), w.astype(jnp.bfloat16)).astype(jnp.float32)
        return jax.lax.conv(x[None], jnp.ones((1, 4, 1, 1)), (1, 1), "SAME")

    assert coverage.describe(function, X, KERNEL) == (
        "1 of 4 convolutions took the kernels: 1 is inside a while, 1 is in bfloat16, "
        "1 is not one-dimensional."
    )
    assert kernel_calls(accelerate(function), X, KERNEL) == {"convolve": 1}
    assert_close(accelerate(function)(X, KERNEL), function(X, KERNEL), 1e-2)


def test_another_relu_keeps_its_own_gradient():
    @jax.custom_jvp
    def relu(x):
        return jnp.maximum(x, 0)

    relu.defjvps(lambda tangent, *_: tangent)
    assert_accelerated_equals(
        lambda x, w: relu(conv(x, w)) + jnp.maximum(conv(x, 0 * w), 0), X, KERNEL
    )


def test_a_value_that_is_read_twice_is_made_once():
    def function(x, w):
        y = conv(x, w)
        return y + nn.relu(y) + y * y + (y + y)

    assert kernel_calls(accelerate(function), X, KERNEL) == {"convolve": 1}
    assert_accelerated_equals(function, X, KERNEL)


def test_other_arguments_results_and_effects_are_kept():
    seen = []

    @accelerate
    def function(x, name, *, twice):
        jax.debug.callback(seen.append, x.sum())
        return {"name": name, "y": conv(x, KERNEL) * (2 if twice else 1), "none": None, "n": 3}

    found = function(jnp.asarray(X), "a", twice=True)
    assert_close(found.pop("y"), 2 * conv(X, KERNEL))
    jax.effects_barrier()
    assert (found, len(seen)) == ({"name": "a", "none": None, "n": 3}, 1)
    assert accelerate(lambda x: 1 if jnp.abs(x).sum() > 0 else 2)(X) == 1


def test_the_target_is_in_the_key_of_jaxs_caches():
    function = jax.jit(accelerate(conv))
    assert kernel_calls(function, X, KERNEL)
    with layers.target("tpu"):
        assert not kernel_calls(function, X, KERNEL)


def test_stock_dropout_keeps_its_bits():
    draw = functools.partial(jax.random.bits, shape=(7, 33, 151))
    assert kernel_calls(accelerate(draw), jax.random.key(5)) == {"random_bits": 1}
    for key in (jax.random.key(5), jax.random.PRNGKey(6), jax.random.key(7, impl="rbg")):
        np.testing.assert_array_equal(accelerate(draw)(key), draw(key))


class Stateful(nnx.Module):
    def __init__(self):
        rngs = nnx.Rngs(0)
        self.conv, self.norm = nnx.Conv(3, 4, 3, rngs=rngs), nnx.BatchNorm(4, rngs=rngs)
        self.dropout = nnx.Dropout(0.2, rngs=rngs)

    def __call__(self, x):
        return self.dropout(nnx.relu(self.norm(self.conv(x))))


@pytest.mark.parametrize(
    "call", [lambda model, x: accelerate(model)(x), accelerate(lambda model, x: model(x))]
)
def test_an_nnx_model_trains_and_changes_as_without(call):
    def two_steps(call):
        model, step = Stateful(), nnx.jit(nnx.grad(lambda model: jnp.sin(call(model, X)).sum()))
        return as_vector([step(model), step(model), nnx.state(model, nnx.BatchStat)])

    assert_close(two_steps(call), two_steps(lambda model, x: model(x)), 1e-4)
    assert kernel_calls(lambda x: call(Stateful(), x), X)["convolve"] == 1
