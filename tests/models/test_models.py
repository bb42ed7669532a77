"""What every architecture promises."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from jax.flatten_util import ravel_pytree

from ecgjax import accelerate
from ecgjax.errors import EcgjaxError
from ecgjax.models import MODELS, layers

# Name: (an example's shape, classes, options that make the model quick to compile).
CASES = {
    "focal_cnn": ((187, 1), 5, {"width": 16}),
    "dual_cnn_bilstm": ((200, 1), 5, {"width": 2}),
    "vgg1": ((210, 2), 3, {"width": 4}),
    "vgg2": ((210, 2), 3, {"width": 4}),
    "resnet": ((210, 2), 3, {"width": 4}),
    "dense_ecg_beats": ((187, 1), 5, {"width": 8, "depths": (2, 1)}),
    "dense_ecg_af": ((1800, 1), 4, {"width": 8, "depths": (1, 1, 1)}),
    "kachuee_resnet": ((187, 1), 5, {"width": 8}),
    "xresnet1d101": ((250, 12), 71, {"width": 4, "depths": (1, 1)}),
    "inception1d": ((250, 12), 71, {"width": 4, "depth": 3}),
}


def build(name, **options):
    shape, classes, _ = CASES[name]
    random = np.random.default_rng(0)
    inputs = {
        "signal": random.standard_normal((8, *shape), np.float32),
        "rr": random.standard_normal((8, 4), np.float32),
    }
    return MODELS[name](num_classes=classes, **options), inputs


def shapes_of(model, inputs):
    return jax.eval_shape(model.init, jax.random.key(0), inputs)


def random_variables(model, inputs):
    """Drawn in NumPy, since compiling `init` would take as long as the test."""
    random = np.random.default_rng(0)

    def draw(path, leaf):
        if path[-1].key in ("kernel", "recurrent"):
            spread = np.sqrt(leaf.shape[-1] / leaf.size)
            return random.normal(0, spread, leaf.shape).astype(np.float32)
        return np.full(leaf.shape, path[-1].key in ("scale", "var"), np.float32)

    return jax.tree.map_with_path(draw, shapes_of(model, inputs))


def train_logits(model, variables, inputs):
    rngs = {"dropout": jax.random.key(0)}
    return accelerate(model.apply)(variables, inputs, True, rngs=rngs, mutable=["batch_stats"])[0]


@pytest.mark.parametrize(
    ("name", "count"), [("focal_cnn", 691_973), ("vgg2", 178_235), ("kachuee_resnet", 55_013)]
)
def test_published_parameter_counts(name, count):
    assert sum(leaf.size for leaf in jax.tree.leaves(shapes_of(*build(name))["params"])) == count


@pytest.mark.parametrize(("name", "millions"), [("xresnet1d101", 1.88), ("inception1d", 0.52)])
def test_the_benchmarks_networks_have_about_its_sizes(name, millions):
    count = sum(leaf.size for leaf in jax.tree.leaves(shapes_of(*build(name))["params"]))
    assert count / 1e6 == pytest.approx(millions, abs=0.015)


# The others' gradients are held to their stock versions'.
@pytest.mark.parametrize("name", ["focal_cnn", "kachuee_resnet", "dense_ecg_beats"])
def test_overfits_a_small_batch(name):
    model, inputs = build(name, dropout=0.0, **CASES[name][2])
    variables, labels = random_variables(model, inputs), np.arange(8) % model.num_classes
    weights, unravel = ravel_pytree(variables["params"])
    adam = optax.adam(5e-3)

    def loss(weights):
        logits = train_logits(model, {**variables, "params": unravel(weights)}, inputs)
        return optax.softmax_cross_entropy_with_integer_labels(logits, labels).mean()

    @jax.jit
    def step(weights, state):
        value, grad = jax.value_and_grad(loss)(weights)
        updates, state = adam.update(grad, state)
        return weights + updates, state, value

    state = adam.init(weights)
    for _ in range(300):
        weights, state, value = step(weights, state)
        if value < 0.05:
            break
    assert value < 0.05


@pytest.mark.parametrize("name", CASES)
def test_bfloat16_keeps_float32_weights_and_logits(name):
    model, inputs = build(name, dtype=jnp.bfloat16, activation="elu", **CASES[name][2])
    variables = shapes_of(model, inputs)
    assert set(variables) <= {"params", "batch_stats"}
    assert {leaf.dtype.name for leaf in jax.tree.leaves(variables)} == {"float32"}
    logits, seen = jax.eval_shape(
        lambda v: accelerate(model.apply)(v, inputs, mutable=["intermediates"]), variables
    )
    assert (logits.shape, logits.dtype) == ((8, model.num_classes), jnp.float32)
    (features,) = seen["intermediates"]["features"]
    assert (features.ndim, features.dtype) == (3, jnp.bfloat16)


@pytest.mark.parametrize("name", CASES)
def test_native_path_takes_the_same_weights_and_any_batch_size(name):
    model, inputs = build(name, **CASES[name][2])
    variables = shapes_of(model, inputs)
    (batch,) = jax.export.symbolic_shape("batch")
    inputs = {k: jax.ShapeDtypeStruct((batch, *x.shape[1:]), x.dtype) for k, x in inputs.items()}
    with layers.target("tpu"):
        apply = jax.jit(accelerate(model.apply))
        exported = jax.export.export(apply, platforms=["tpu"])(variables, inputs)
    assert exported.out_avals[0].shape == (batch, model.num_classes)


def test_dense_ecg_features_give_its_logits_and_their_gradient():
    model, inputs = build("dense_ecg_beats", **CASES["dense_ecg_beats"][2])
    variables = random_variables(model, inputs)
    kernel = variables["params"]["head"]["kernel"]
    logits, seen = jax.jit(lambda: model.apply(variables, inputs, mutable=["intermediates"]))()
    (features,) = seen["intermediates"]["features"]
    np.testing.assert_allclose(features.mean(1) @ kernel, logits, atol=1e-5)

    def score(change):
        return model.apply({**variables, "perturbations": {"features": change}}, inputs)[0, 1]

    grad = jax.jit(jax.grad(score))(jnp.zeros_like(features))
    np.testing.assert_allclose(grad[0].sum(0), kernel[:, 1], atol=1e-5)


def test_dual_cnn_without_rr_needs_none():
    model, inputs = build("dual_cnn_bilstm", use_rr=False, shortcut=False, width=2)
    variables = shapes_of(model, {"signal": inputs["signal"]})
    assert variables["params"]["BiLSTM_0"]["kernel"].shape == (2, 4, 256)


@pytest.mark.parametrize("name", CASES)
def test_a_plain_array_is_the_signal(name):
    model, inputs = build(name, **CASES[name][2])
    signal = inputs["signal"][:, :9, :1]  # Shorter than some layers' windows, too.
    variables = shapes_of(model, signal)
    named, *plain = (
        jax.make_jaxpr(model.apply)(variables, x).out_avals
        for x in ({"signal": signal}, signal, signal[..., 0])
    )
    assert plain == [named, named]
    assert all(leaf.size for leaf in jax.tree.leaves(variables))


def test_a_mistyped_activation_is_named():
    with pytest.raises(EcgjaxError, match="Did you mean 'relu'"):
        shapes_of(*build("vgg2", activation="rleu"))
