"""Each whole model, as the trainer applies it, against a version written apart from it."""

import jax
import numpy as np
import pytest

from ecgjax.models import MODELS
from ecgjax.network.network import Network
from tests.kernels.comparing import assert_close, normal, value_and_gradients
from tests.models import stock

# Name: (the shapes of an example's inputs, options that make the model quick to compile).
CASES = {
    "focal_cnn": ({"signal": (20, 1)}, {"width": 6}),
    "dual_cnn_bilstm": ({"signal": (40, 1), "rr": (4,)}, {"width": 3}),
    "vgg1": ({"signal": (50, 2)}, {"width": 3}),
    "vgg2": ({"signal": (120, 2)}, {"width": 3}),
    "resnet": ({"signal": (90, 2)}, {"width": 3}),
    "dense_ecg_beats": ({"signal": (21, 1)}, {"width": 3, "depths": (2, 1)}),
    "dense_ecg_af": ({"signal": (300, 1)}, {"width": 4, "depths": (1, 2)}),
    "kachuee_resnet": ({"signal": (187, 1)}, {"width": 4}),
    "xresnet1d101": ({"signal": (50, 12)}, {"width": 4, "depths": (1, 2)}),
    "inception1d": ({"signal": (45, 12)}, {"width": 3, "depth": 3}),
    "patient_net": ({"signal": (9, 32, 1), "rr": (9, 4)}, {"width": 4}),
    "atrial_net": ({"signal": (9, 6, 1), "timing": (9, 2)}, {"width": 6}),
    "strip_net": ({"signal": (100, 1)}, {"width": 3}),
}


def small(name):
    """A network, its random variables and a batch."""
    shapes, options = CASES[name]
    module = MODELS[name](num_classes=3, dropout=0.0, **options)
    inputs = {key: normal(6, *shape) for key, shape in shapes.items()}
    random = np.random.default_rng(0)

    def draw(path, leaf):
        if path[-1].key in ("kernel", "recurrent"):
            return random.normal(0, np.sqrt(2 * leaf.shape[-1] / leaf.size), leaf.shape).astype("f")
        mean = path[-1].key in ("scale", "var")
        return random.uniform(mean - 0.2, mean + 0.2, leaf.shape).astype("f")

    variables = jax.tree.map_with_path(draw, jax.eval_shape(module.init, jax.random.key(0), inputs))
    return Network(module), {"batch_stats": {}, "scaling": {}, **variables}, inputs


def test_every_model_has_a_case():
    assert {n for n, model in MODELS.items() if "ecgjax.models" in repr(model)} == set(CASES)


@pytest.mark.parametrize("name", CASES)
def test_outputs_and_gradients_equal_the_stock_version(name):
    network, variables, inputs = small(name)

    def ours(params):
        return network.apply({**variables, "params": params}, inputs, True, mutable=True)[0]

    def theirs(params):
        return getattr(stock, name)(stock.Layers(params), network.module, *inputs.values())

    found, expected = (value_and_gradients(f, variables["params"]) for f in (ours, theirs))
    assert_close(found[0], expected[0], 2e-4)
    # As one vector, since some gradients are zero but for rounding.
    assert_close(
        *(np.hstack(jax.tree.leaves(jax.tree.map(np.ravel, x[1]))) for x in (found, expected)), 2e-4
    )
