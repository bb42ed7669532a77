import jax
import numpy as np
import pytest

from ecgjax import EcgjaxError
from ecgjax.models.s4d import S4D, StateSpace


def test_the_layer_is_its_recurrence_in_both_directions():
    rng, layer = np.random.default_rng(0), StateSpace(modes=3)
    u = rng.normal(size=(2, 11, 4)).astype(np.float32)
    shapes = jax.eval_shape(layer.init, jax.random.key(0), u)["params"]
    p = {name: rng.normal(size=x.shape).astype(np.float32) for name, x in shapes.items()}
    a = (-np.exp(p["log_decay"]) + 1j * p["frequency"]).reshape(4, 3)
    held = np.exp(np.exp(p["log_step"])[:, None] * a)

    def run(u, c):
        state, outputs = np.zeros((2, 4, 3)), []
        for step in range(u.shape[1]):
            state = held * state + (held - 1) / a * u[:, step, :, None]
            outputs.append(2 * (c * state).sum(-1).real)
        return np.stack(outputs, 1)

    forwards, backwards = p["c_real"] + 1j * p["c_imaginary"]
    expected = run(u, forwards) + p["d"] * u
    expected[:, :-1] += run(u[:, ::-1], backwards)[:, ::-1][:, 1:]
    np.testing.assert_allclose(jax.jit(layer.apply)({"params": p}, u), expected, atol=1e-4)


def test_a_strip_too_long_for_its_matrices_is_refused():
    with pytest.raises(EcgjaxError, match=r"not 4,500\. Set crop\.length"):
        jax.eval_shape(S4D(2).init, jax.random.key(0), np.zeros((1, 18000, 1)))
