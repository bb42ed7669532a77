import jax
import pytest
from flax import nnx

import ecgjax
from ecgjax import EcgjaxError
from ecgjax.models import MODELS
from ecgjax.network import limits
from ecgjax.network.network import Network
from ecgjax.system import machine
from tests.support import tiny_config
from tests.training import updates

SHAPES = {"signal": (187, 1)}


def test_a_huge_model_is_refused_before_its_data_is_built(database, tmp_path, monkeypatch):
    monkeypatch.setattr("ecgjax.runs.experiment.load_dataset", lambda *_, **__: pytest.fail())
    # Five kernels of 2 x width x width, and terms in the width alone.
    with pytest.raises(
        EcgjaxError, match=r"'focal_cnn' has about 10,000,1\d\d,000,\d+ weights.*free"
    ):
        ecgjax.train(tiny_config(database, model__width=10**6), tmp_path)


def test_a_model_is_too_large_for_a_machine_that_cannot_train_it(monkeypatch):
    network = Network.build({"name": "kachuee_resnet"}, 5)
    needed = 55_013 * 4 * limits.COPIES * (1 + jax.local_device_count())
    monkeypatch.setattr(machine, "free_memory", lambda: needed)
    network.require_room(SHAPES)
    monkeypatch.setattr(machine, "free_memory", lambda: needed - 1)
    with pytest.raises(EcgjaxError, match="55,013 weights"):
        network.init(0, SHAPES)


def test_an_nnx_model_is_refused_before_it_is_built(monkeypatch):
    class Wide(nnx.Module):
        def __init__(self, num_classes, rngs):
            self.hidden = nnx.Linear(10**6, 10**7, use_bias=False, rngs=rngs)

    monkeypatch.setitem(MODELS, "wide", Wide)
    with pytest.raises(EcgjaxError, match="'wide' has about 10,000,000,000,000 weights"):
        Network.build({"name": "wide"}, 2)


def test_an_endless_model_is_refused_while_it_is_traced(monkeypatch):
    monkeypatch.setattr(limits, "_MOST_LAYERS", 20)
    with pytest.raises(EcgjaxError, match="over 20 layers"):
        Network.build({"name": "dense_ecg_beats", "depths": (10**6,)}, 5).init(0, SHAPES)


def test_a_wide_model_whose_weights_fit_is_refused_for_its_activations(monkeypatch):
    monkeypatch.setattr(machine, "free_memory", lambda: 2**30)
    wide = {"name": "dense_ecg_beats", "width": 1, "depths": (1,), "bottleneck": 20_000}
    with pytest.raises(EcgjaxError, match="batch_size=400 needs"):
        updates.trainer(model=wide, train__batch_size=400)
