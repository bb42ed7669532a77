"""The tests marked `needs_libtpu` run the TPU compiler. CI runs them without a network."""

import dataclasses
import functools
import json
import os
import re

import flax.linen as nn
import jax
import numpy as np
import pytest

from benchmarks.speed.estimates import CONFIGS, RESULTS
from ecgjax import EcgjaxError, cli
from ecgjax.config.loading import load_config, to_settings, with_overrides
from ecgjax.costs import cycles, estimate, sizing
from ecgjax.costs.chips import Target
from ecgjax.jobs import compile as job
from ecgjax.models import layers
from ecgjax.parallel import devices
from ecgjax.training.programs import product_flops
from tests.support import tiny_config
from tests.training import updates

needs_libtpu = pytest.mark.skipif(not job.has_compiler(), reason="needs the libtpu package")

HLO = """HloModule example
%fused (p: f32[8]) -> f32[8] {
  ROOT %inner = f32[8000]{0} negate(%p)
}
%test (p: (s32[])) -> pred[] {
  %limit = s32[]{:T(128)} constant(16)
}
%body (p: (s32[])) -> (s32[]) {
  %a = (f32[2]{0}, bf16[4,8]{1,0:T(8,128)(2,1)}) fusion(%p), calls=%fused, metadata={op_name=\
"jit(f)/while/body/transpose(jvp(Net))/Conv_1/conv"}, backend_config={"estimated_cycles":"100"}
  %early = (f32[5000]{0}, u32[]) copy-start(%p)
  ROOT %b = f32[250]{0} select-and-scatter(%a), select=%fused
}
ENTRY %main (p: f32[8]) -> f32[8] {
  %p = f32[9000]{0} parameter(0)
  %whole = (f32[9000]{0}, u32[]) copy-start(%p), cross_program_prefetch_index=0
  %sum = f32[9000]{0} all-reduce(%p), to_apply=%fused
  ROOT %loop = (s32[], /*index=1*/f32[8]{0}) while(%p), condition=%test, body=%body
}
"""


def test_costs_count_each_trip_of_a_loop_and_what_the_compiler_leaves_out():
    assert [dataclasses.astuple(each) for each in cycles.operations(HLO, 100)] == [
        ("a", "Conv_1/conv (backward)", "bf16[4,8]", 1600, False),
        ("whole", "copy-start", "f32[9000]", 360, True),
        ("b", "select-and-scatter", "f32[250]", 320, True),
    ]


def test_targets_are_named_as_google_cloud_names_them():
    expected = {
        "v5e": (1, "v5e:2x2"),
        "v5litepod-32": (32, "v5e:4x8"),
        "v6e-256": (256, "v6e:16x16"),
        "v4-1": (1, "v4:2x2x1"),
        "v4-8": (4, "v4:2x2x1"),
        "V5p-32": (16, "v5p:2x2x4"),
    }
    assert {n: (Target.parse(n).count, Target.parse(n).topology) for n in expected} == expected
    for name in ("v3-8", "p100", "v5e-3", "v5e-0", "v6e-512", ""):
        with pytest.raises(EcgjaxError, match="Unknown target"):
            Target.parse(name)


def test_the_memory_wanted_is_read_from_the_compilers_refusal():
    refusals = ["HLO temporaries (94.5G) exceeds available HBM (15.75G).", "Used 94.5G of 15G hbm"]
    assert {estimate._bytes_wanted(text) for text in refusals} == {94.5 * 2**30}


def test_without_libtpu_it_says_what_to_install(monkeypatch):
    monkeypatch.setattr(job, "has_compiler", lambda platform: False)
    with pytest.raises(EcgjaxError, match=r"libtpu.*pip install \"jax\[tpu\]=="):
        job.compile("vgg2")


def test_the_described_programs_are_those_that_training_dispatches():
    def operations(lowered):
        return re.findall(r"stablehlo\.\w+|tensor<.*?>|aliasing_output|donor", lowered.as_text())

    with layers.target("tpu"):
        subject = updates.trainer(train__steps_per_dispatch=2, train__precision="highest")
        batches, request = next(subject.batches(subject.plan(0))), devices.replicate(np.int32(0))
        real = subject.dispatch.lower(subject.state, batches, request)
        described = subject.programs(1)["step"].trace(jax.devices()).lower()
    assert operations(described) == operations(real)
    products = re.findall(r"stablehlo\.(?:convolution|dot_general).*", described.as_text())
    assert products
    assert all("HIGHEST" in line for line in products)


def test_flops_are_three_times_the_forward_products():
    def loss(x, kernel):
        return jax.lax.conv(x, kernel, (1,), "SAME").sum()

    x, kernel = np.ones((2, 3, 10), np.float32), np.ones((4, 3, 5), np.float32)
    traced = jax.make_jaxpr(jax.value_and_grad(loss, (0, 1)))(x, kernel)
    assert product_flops(traced) == 3 * (2 * 2 * 10 * 4 * 3 * 5)


def test_sizes_come_from_the_data_or_from_what_is_published(database, run, monkeypatch):
    trained = json.loads((run / "metrics.json").read_text())["training"]["examples"]
    assert len(sizing.of(to_settings(tiny_config(database))).train) == trained
    assert len(sizing.of(to_settings(tiny_config(database)), 5000).train) == 5000
    monkeypatch.delenv("ECGJAX_DATA", raising=False)
    absent = sizing.of(to_settings("cnn_focal"))
    assert len(absent.train) == pytest.approx(109_494 * 0.8 * 0.9, rel=0.01)
    assert (absent.classes, absent.train.inputs(slice(1))["signal"].shape) == (5, (1, 187, 1))
    with pytest.raises(EcgjaxError, match="downloads nothing"):
        sizing.of(to_settings("kachuee_ptb"))


def test_the_compiler_has_its_own_process_which_reports_how_it_ended(monkeypatch):
    monkeypatch.setattr(job, "registered", list)
    assert job.apart(lambda: os.environ["TPU_WORKER_HOSTNAMES"]) == "localhost"
    assert "TPU_WORKER_HOSTNAMES" not in os.environ
    with pytest.raises(EcgjaxError, match="Unknown target"):
        job.apart(functools.partial(Target.parse, "v1"))
    with pytest.raises(EcgjaxError, match="process exited with status 3"):
        job.apart(lambda: os._exit(3))


def test_the_stored_estimates_meet_the_targets():
    results = json.loads((RESULTS / "tpu_estimates.json").read_text())
    assert set(results) == set(CONFIGS)
    assert results["cnn_focal"]["step_cycles"] <= 5.3e6
    assert all(cost["feed_cycles"] <= 0.05 * cost["step_cycles"] for cost in results.values())


class Small(nn.Module):
    num_classes: int
    width: int = 16

    @nn.compact
    def __call__(self, inputs, train=False):
        x = layers.Conv(self.width, 3)(inputs["signal"])
        x = layers.BatchNorm(activation="relu")(x, train)
        return layers.head(layers.global_avg_pool(x), self.num_classes)


@needs_libtpu
def test_the_command_compiles_a_plugins_model(tmp_path, capsys):
    (tmp_path / "mine.py").write_text(
        "import ecgjax, flax.linen as nn\n"
        "class Mine(nn.Module):\n"
        "    num_classes: int\n"
        "    @nn.compact\n"
        "    def __call__(self, x):\n"
        "        return nn.Dense(self.num_classes, name='own')(x[..., 0])\n"
        "ecgjax.register('model', 'compiled_plugin', Mine)\n"
    )
    words = ["compile", "--config=kachuee_resnet", "--config.model.name=compiled_plugin"]
    words += [f"--plugin={tmp_path}/mine.py", "--examples=12800", f"--json={tmp_path}/cost.json"]
    assert cli.main(words) == 0
    cost, printed = json.loads((tmp_path / "cost.json").read_text()), capsys.readouterr().out
    assert f"{cost['step_cycles']:,} cycles" in printed
    assert "It fits" in printed
    assert cost["operations"][0]["source"] in printed
    assert cost["memory_bytes"] > 12_800 * 187 * 4
    assert cost["run_seconds"] > 50 * 100 * cost["step_cycles"] / 1.5e9 > 0


def estimates(cases):
    job.register("model", "small", Small)
    base = with_overrides(load_config("kachuee_resnet"), {"model.name": "small"})
    return [
        estimate.estimate(to_settings(with_overrides(base, changes)), Target.parse(name), examples)
        for name, examples, changes in cases
    ]


@needs_libtpu
def test_a_small_model_compiles_for_every_chip_and_a_huge_one_does_not_fit():
    cases = [(name, 20_000, {}) for name in ("v4-8", "v5p-1", "v6e-8", "v5e-1")]
    cases.append(("v5e-1", 2_000_000, {}))
    cases.append(("v5e-1", 2_000_000, {"train.batch_size": 2**19, "model.width": 256}))
    *chips, large, huge = job.apart(functools.partial(estimates, cases))
    assert [cost["chips"] for cost in chips] == [4, 1, 8, 1]
    for cost in chips:
        assert cost["fits"]
        assert 0 < cost["peak_share"] < 1
        assert 0 < cost["feed_cycles"] < cost["step_cycles"]
    assert large["feed_cycles"] < 2 * chips[-1]["feed_cycles"]  # From 100 times the data.
    assert large["memory_bytes"] > 2_000_000 * 187 * 4
    assert not huge["fits"]
    assert huge["memory_bytes"] > huge["chip_memory_bytes"]
