"""The step as a GPU gets it, run on the CPU."""

import jax
import numpy as np
import pytest

import ecgjax
from ecgjax.models import layers
from ecgjax.network.trees import flatten
from ecgjax.parallel import devices, gpu_options
from ecgjax.training import packing
from tests.jobs.linear import linear_config
from tests.support import probabilities
from tests.training import updates


@pytest.mark.parametrize("seed", range(4))
def test_packing_loses_nothing(seed):
    rng = np.random.default_rng(seed)
    shapes = [rng.integers(4, size=rng.integers(5)) for _ in range(1 + 3 * seed)]
    tree = {str(i): np.asarray(rng.normal(size=each), "f4") for i, each in enumerate(shapes)}
    packed = packing.pack(tree)
    np.testing.assert_equal(packing.unpacked({"inner": packed}), {"inner": tree})
    np.testing.assert_equal(jax.device_get(jax.jit(packing.unpacked)(packed)), tree)


@pytest.mark.parametrize(
    ("changes", "arrays"),
    [
        ({"train__weight_decay": 30.0, "train__clip_norm": 0.1, "train__average": 0.9}, 14),
        ({"train__freeze": "Conv_1", "train__weight_decay": 30.0}, 65),
    ],
)
def test_the_packed_step_makes_the_same_update(changes, arrays):
    def after_an_epoch():
        subject = updates.trainer(train__learning_rate=1e-4, train__steps_per_dispatch=1, **changes)
        losses = np.concatenate(list(subject.run(subject.plan(0))))
        found = {"state": subject.snapshot(), "scored": devices.fetch(subject.variables)}
        return flatten(found) | {"losses": losses}, len(jax.tree.leaves(subject.state))

    expected, _ = after_an_epoch()
    with layers.target("gpu"):
        found, held = after_an_epoch()
    assert held == arrays
    assert found.keys() == expected.keys()
    for name, value in expected.items():
        np.testing.assert_allclose(found[name], value, rtol=2e-3, atol=2e-5, err_msg=name)


def test_a_cpus_run_resumes_on_a_gpu_with_every_program_deterministic(
    database, tmp_path, monkeypatch
):
    config = linear_config(database, epochs=2)
    config.train.update(learning_rate=1e-4, deterministic=True, steps_per_dispatch=2)
    ecgjax.train(config, tmp_path / "whole")
    ecgjax.train(config, tmp_path / "moved", callback=lambda epoch: True)
    asked, spread = [], devices.spread
    monkeypatch.setattr(devices, "spread", lambda *given: asked.append(given[-1]) or spread(*given))
    with layers.target("gpu"):
        assert ecgjax.train(config, tmp_path / "moved")["training"]["epochs"] == 2
        assert "xla_gpu_deterministic_ops" not in gpu_options.options()
    assert len(asked) >= 4  # The step, its feed, validation and the test.
    assert all(options["xla_gpu_deterministic_ops"] for options in asked)
    found, expected = (probabilities(tmp_path / name) for name in ("moved", "whole"))
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_steps_that_fail_as_a_graph_run_without_it(caplog):
    def refuse(*arguments):
        raise jax.errors.JaxRuntimeError("INTERNAL: operation not permitted when capturing")

    with layers.target("gpu"):
        subject = updates.trainer(model={"name": "one_layer"})
        subject.dispatch = refuse
        list(subject.run(subject.plan(0)))
    assert "so they run without: INTERNAL: operation not permitted" in caplog.text
    assert subject.snapshot()["step"] == subject.steps_per_epoch


def test_the_users_flags_outrank_options_that_are_only_for_speed(monkeypatch):
    with gpu_options.deterministic(True):
        assert gpu_options.options(graph=True) == {}
        with layers.target("gpu"):
            assert "WHILE" in gpu_options.options(graph=True)["xla_gpu_enable_command_buffer"]
            flags = "--xla_gpu_enable_command_buffer= --xla_gpu_force_conv_nchw=true"
            monkeypatch.setenv("XLA_FLAGS", flags)
            left = set(gpu_options.options(graph=True))
    assert left == {"xla_gpu_deterministic_ops", "xla_gpu_autotune_level"}
