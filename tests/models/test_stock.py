"""Each whole model, as the trainer applies it, against a version written apart from it."""

import jax
import pytest

from ecgjax.models import MODELS
from ecgjax.network.network import Network
from tests.kernels.comparing import (
    as_vector,
    assert_close,
    kernel_calls,
    needs_kernels,
    normal,
    value_and_gradients,
)
from tests.kernels.random_networks import random_variables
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
    "plain_resnet": ({"signal": (40, 12)}, {"width": 4, "depths": (1, 1)}),
    "s4d": ({"signal": (30, 12)}, {"width": 4, "depth": 1, "modes": 2}),
    "patient_net": ({"signal": (9, 32, 1), "rr": (9, 4)}, {"width": 4}),
    "atrial_net": ({"signal": (9, 6, 1), "timing": (9, 2)}, {"width": 6}),
    "strip_net": ({"signal": (100, 1)}, {"width": 3}),
}


def small(name):
    """A network, its random variables and a batch."""
    shapes, options = CASES[name]
    module = MODELS[name](num_classes=3, dropout=0.0, **options)
    inputs = {key: normal(6, *shape) for key, shape in shapes.items()}
    variables = random_variables(module, inputs)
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
    assert_close(*(jax.jit(as_vector)(each[1]) for each in (found, expected)), 2e-4)


# In training, for the sizes above. If a new JAX spells a layer anew, these are what notice.
CALLS = {
    "focal_cnn": {"convolve": 6, "affine": 2},
    "dual_cnn_bilstm": {"convolve": 20, "affine": 6, "pool": 6, "lstm": 2},
    "vgg1": {"convolve": 13, "pool": 5},
    "vgg2": {"convolve": 9, "pool": 4, "affine": 4},
    "resnet": {"convolve": 20, "affine": 12, "pool": 1},
    "dense_ecg_beats": {"convolve": 8, "affine": 1},
    "dense_ecg_af": {"convolve": 5, "affine": 1, "pool": 1, "moments": 1},
    "kachuee_resnet": {"convolve": 11, "pool": 5},
    "xresnet1d101": {"convolve": 13, "affine": 5, "pool": 4},
    "inception1d": {"convolve": 16, "affine": 4, "pool": 4},
    "plain_resnet": {"convolve": 5, "affine": 3, "pool": 2},
    "s4d": {"convolve": 3, "affine": 5, "moments": 2},
    "patient_net": {"convolve": 8, "affine": 1},
    "atrial_net": {"convolve": 8},
    "strip_net": {"convolve": 5},
}


@needs_kernels
@pytest.mark.parametrize("name", CASES)
def test_how_many_kernels_a_model_calls(name):
    network, variables, inputs = small(name)
    network = Network(network.module.clone(dropout=0.1))
    options = {"rngs": {"dropout": jax.random.key(0)}, "mutable": ["batch_stats"]}
    assert kernel_calls(lambda: network.apply(variables, inputs, True, **options)) == CALLS[name]


@pytest.mark.parametrize("name", ["dual_cnn_bilstm", "resnet", "dense_ecg_beats"])
def test_every_layers_result_can_be_captured_under_jit(name):
    network, variables, inputs = small(name)
    apply = jax.jit(
        lambda: network.apply(variables, inputs, capture_intermediates=True, mutable=True)
    )
    captured = jax.tree.leaves(jax.eval_shape(apply)[1]["intermediates"])
    assert len(captured) > 20
