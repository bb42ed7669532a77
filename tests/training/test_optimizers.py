import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

from ecgjax import EcgjaxError
from ecgjax.config import checking
from ecgjax.config.fields import Train
from ecgjax.config.loading import to_settings
from ecgjax.training import optimizers, schedules

RNG = np.random.default_rng(0)
PARAMS = {
    name: {"kernel": RNG.normal(size=(3, 2)).astype(np.float32), "bias": np.ones(2, np.float32)}
    for name in ("conv", "head")
}
# Long enough for the second moment's bias correction, 1 - 0.999^t, to run its course.
STEPS = 5000
SCHEDULE = optax.cosine_decay_schedule(1e-3, STEPS)


def loss(params, step):
    """A moving target, so that the gradients keep changing in size and sign."""
    return sum(jnp.square(p - 2 * jnp.sin(step / 50)).sum() for p in jax.tree.leaves(params))


def ours(train, steps=STEPS):
    optimizer = optimizers.build(train)

    def advance(carry, step):
        params, state = carry
        value, gradients = jax.value_and_grad(loss)(params, step)
        rate = SCHEDULE(step)
        return optimizer.update(gradients, state, params, rate, value, lambda p: loss(p, step)), ()

    return jax.lax.scan(advance, (PARAMS, optimizer.init(PARAMS, 0)), np.arange(steps))[0][0]


def theirs(optimizer, steps=STEPS):
    def advance(carry, step):
        params, state = carry
        updates, state = optimizer.update(jax.grad(loss)(params, step), state, params)
        return (optax.apply_updates(params, updates), state), ()

    return jax.lax.scan(advance, (PARAMS, optimizer.init(PARAMS)), np.arange(steps))[0][0]


def kernels(params):
    return jax.tree.map(lambda p: p.ndim > 1, params)


def clipped_adamw(**options):
    adamw = optax.adamw(SCHEDULE, weight_decay=0.1, mask=kernels, **options)
    return optax.chain(optax.clip_by_global_norm(5), adamw)


CASES = {
    "adam": (Train(), optax.adam(SCHEDULE)),
    "adam, clipped and decayed": (Train(clip_norm=5, weight_decay=0.1), clipped_adamw()),
    "adamw, clipped and decayed": (
        Train(optimizer={"name": "adamw", "b1": 0.8}, clip_norm=5, weight_decay=0.1),
        clipped_adamw(b1=0.8),
    ),
    "sgd": (Train(optimizer={"name": "sgd", "momentum": 0.9}), optax.sgd(SCHEDULE, 0.9)),
    "rmsprop, whose momentum holds past rates": (
        Train(optimizer={"name": "rmsprop", "momentum": 0.5}),
        optax.rmsprop(SCHEDULE, momentum=0.5),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_thousands_of_steps_end_where_optax_ends(name):
    train, reference = CASES[name]
    found, expected = ours(train), theirs(reference)
    assert optax.tree.norm(optax.tree.sub(expected, PARAMS)) > 0.3
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=2e-5), found, expected)


def test_an_optimizers_own_decay_and_noise_leave_frozen_weights_alone():
    for name in ("adamw", "noisy_sgd"):
        found = ours(Train(optimizer={"name": name}, freeze="conv"), steps=20)
        jax.tree.map(np.testing.assert_array_equal, found["conv"], PARAMS["conv"])
        assert (found["head"]["kernel"] != PARAMS["head"]["kernel"]).all()


@pytest.mark.parametrize("name", ["lbfgs", "polyak_sgd", "sophia", "schedule_free_sgd"])
def test_optimizers_that_want_more_than_a_gradient_descend(name):
    assert loss(ours(Train(optimizer={"name": name}), steps=5), 4) < loss(PARAMS, 4)


@pytest.mark.parametrize(
    ("part", "message"),
    [
        ({"name": "adamww"}, "Did you mean 'adamw'"),
        ({"name": "sgd", "momentun": 0.9}, "Did you mean 'momentum'"),
        ({"name": "sgd", "learning_rate": 0.1}, r"Set train\.learning_rate"),
        ({"name": "adamw", "weight_decay": 0.2}, "not both"),
    ],
)
def test_mistakes_are_named(part, message):
    with pytest.raises(EcgjaxError, match=message):
        optimizers.factory(dataclasses.replace(Train(weight_decay=0.1), optimizer=part))


def test_the_benchmarks_recipe_follows_fastais_cycle_of_rate_and_momentum():
    train = to_settings("ptb_xl_xresnet").train
    clock = schedules.Clock(np.array([0, 15, 30, 65]), 2, 50)
    factors = checking.bind("schedule", train.schedule, schedules.SCHEDULES)(clock)
    np.testing.assert_allclose(factors, [0.04, 0.52, 1, 0.5])
    weight = {"bias": np.ones(1, np.float32)}
    for rate, momentum in ((0.0, 0.95), (train.learning_rate, 0.85)):
        adam = optimizers.factory(train)(rate)
        update, state = adam.update(weight, adam.init(weight), weight)
        assert float(state[0].mu["bias"][0]) == pytest.approx(1 - momentum)
        assert float(update["bias"][0]) == pytest.approx(
            -rate * 1.01, rel=1e-4
        )  # Biases decay too.


def test_conv_muon_evens_out_a_convolutions_singular_values_and_leaves_the_rest_to_adam():
    left, right = (np.linalg.qr(RNG.normal(size=(n, 4)))[0] for n in (15, 4))
    gradients = {"conv": (left * [8, 4, 2, 1] @ right.T).reshape(5, 3, 4), "head": 9 * right}
    gradients = jax.tree.map(jnp.float32, gradients)
    optimizer = optimizers.OPTIMIZERS["conv_muon"](1.0, ns_steps=5)
    updates, _ = jax.jit(optimizer.update)(gradients, optimizer.init(gradients), gradients)
    in_the_same_basis = -left.T @ updates["conv"].reshape(15, 4) @ right / (0.2 * 15**0.5)
    np.testing.assert_allclose(in_the_same_basis, np.eye(4), atol=0.35)
    assert np.ptp(updates["head"] / np.sign(right)) < 1e-4
