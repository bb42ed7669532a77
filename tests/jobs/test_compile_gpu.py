"""The test marked `needs_cuda` runs XLA's GPU compiler. CI runs it without a network."""

import json
import re

import pytest

from ecgjax import EcgjaxError, cli
from ecgjax.costs import launches
from ecgjax.costs.chips import Target
from ecgjax.jobs import compile as job

needs_cuda = pytest.mark.skipif(not job.has_compiler("gpu"), reason="needs JAX's CUDA plugin")

HLO = """HloModule example
%fused (p: f32[8]) -> f32[8] {
  ROOT %inner = f32[8]{0} negate(%p)
}
%test (p: (s32[])) -> pred[] {
  ROOT %less = pred[] fusion(%p), kind=kLoop, calls=%fused
}
%body (p: (s32[])) -> (s32[]) {
  %x = f32[8]{0} get-tuple-element(%p), index=0
  %conv = (f32[8]{0}, u8[0]{0}) custom-call(%x), custom_call_target="__cudnn$convForward"
  %begun = f32[8]{0} all-reduce-start(%x), to_apply=%fused
  %summed = f32[8]{0} all-reduce-done(%begun)
  ROOT %all = (s32[]) tuple(%summed)
}
ENTRY %main (p: f32[8]) -> f32[8] {
  %p = f32[8]{0} parameter(0)
  %own = f32[8]{0} copy(%p)
  ROOT %loop = (s32[]) while(%own), condition=%test, body=%body, backend_config=\
{"known_trip_count":{"n":"16"}}
}
"""

PLUGIN = """
import ecgjax, flax.linen as nn
class Mine(nn.Module):
    num_classes: int
    width: int = 8
    @nn.compact
    def __call__(self, x):
        x = nn.relu(nn.Conv(self.width, 3)(x))
        return nn.Conv(self.width, 3)(x).mean(1)[:, : self.num_classes]
ecgjax.register("model", "for_a_gpu", Mine)
"""


def test_launches_are_counted_for_each_trip_of_a_loop():
    assert launches.count(HLO) == {"convolutions": 16, "others": 1 + 16 * 2}


def test_gpus_are_named_alone_or_with_a_count():
    found = [Target.parse(name) for name in ("A100", "l4-1", "h100-8")]
    assert [(each.name, each.count) for each in found] == [("a100", 1), ("l4", 1), ("h100-8", 8)]
    with pytest.raises(EcgjaxError, match="counts the GPUs"):
        Target.parse("a100-80")


def test_without_the_plugin_it_says_what_to_install(monkeypatch):
    monkeypatch.setattr(job, "has_compiler", lambda platform: False)
    with pytest.raises(EcgjaxError, match=r"CUDA plugin.*pip install \"jax\[cuda12\]=="):
        job.compile("vgg2", "l4")


@needs_cuda
def test_a_deterministic_dispatch_is_one_graph_of_the_kernels_counted(
    tmp_path, monkeypatch, capsys
):
    (tmp_path / "mine.py").write_text(PLUGIN)
    monkeypatch.setenv("XLA_FLAGS", f"--xla_dump_to={tmp_path} --xla_dump_hlo_module_re=one_device")
    words = ["compile", "--config=kachuee_resnet", "--config.model.name=for_a_gpu"]
    words += [f"--plugin={tmp_path}/mine.py", "--examples=12800", f"--json={tmp_path}/cost.json"]
    assert cli.main([*words, "--target=a100", "--config.train.deterministic=true"]) == 0
    cost = json.loads((tmp_path / "cost.json").read_text())
    assert f"{cost['kernels']} kernels" in capsys.readouterr().out
    assert cost["fits"]
    assert cost["memory_bytes"] > 12_800 * 187 * 4
    assert cost["convolutions"] == 5  # Two forward, two for the kernels, and one for an input.
    assert not [name for name in cost if "seconds" in name or "cycles" in name]

    # XLA's own list of what the step launches, which is the first program compiled for the GPU.
    listing = min(tmp_path.glob("*.thunk_sequence_after_thunk_passes.txt"))
    thunks = re.findall(r"^( *)\d+: (k\w+)", listing.read_text(), re.MULTILINE)
    assert [kind for indent, kind in thunks if not indent] == ["kCommandBuffer"]
    (loop,) = (len(indent) for indent, kind in thunks if kind == "kWhile")
    assert cost["kernels"] == pytest.approx(sum(len(each) > loop for each, _ in thunks), abs=1)
    options = next(tmp_path.glob(listing.name.split(".thunk")[0] + ".config.pbtxt")).read_text()
    assert "xla_gpu_deterministic_ops: true" in options

    assert cli.main([*words, "--target=l4", "--config.model.width=1000000"]) == 0
    huge = json.loads((tmp_path / "cost.json").read_text())
    assert (huge["fits"], huge["kernels"]) == (False, None)
    assert huge["memory_bytes"] > 3e12 * 4
