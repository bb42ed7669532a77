"""Compiles a run's programs for a chip that is not there, and adds up what they would cost.

It loads libtpu or the CUDA plugin, so it belongs in the process that `jobs.compile` starts for it.
"""

import dataclasses
import functools
import logging
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import jax
from jax.experimental import topologies

from ecgjax.config.fields import Settings
from ecgjax.costs import cycles, launches, sizing
from ecgjax.costs.chips import Chip, Target
from ecgjax.costs.gpus import Gpu
from ecgjax.datasets.examples import Examples
from ecgjax.models import layers
from ecgjax.network import limits
from ecgjax.parallel import devices, gpu_options
from ecgjax.runs import assemble
from ecgjax.runs.experiment import checked_settings
from ecgjax.system import environment
from ecgjax.training import capacity, feeds, packing, predict
from ecgjax.training.programs import Compiled, Program
from ecgjax.training.trainer import DISPATCHES_IN_FLIGHT, Trainer

_COSTLIEST = 12
_TIMES = ("step_cycles", "feed_cycles", "step_seconds", "peak_share", "run_seconds")
_LAUNCHES = ("kernels", "convolutions")

log = logging.getLogger(__name__)


def estimate(settings: Settings, target: Target, examples: int | None) -> dict[str, Any]:
    """What `ecgjax.compile` returns."""
    settings = checked_settings(dataclasses.asdict(settings))
    train = settings.train
    devices.check_batch_size(train.batch_size, train.accumulate, target.count)
    sizes = sizing.of(settings, examples)
    facts = _facts(settings, target, sizes)
    with layers.target(target.platform), gpu_options.deterministic(train.deterministic):
        try:
            trainer = _trainer(settings, sizes)
        except limits.TooLarge as error:
            if limits.COPIES * error.weight_bytes <= target.chip.memory_bytes:
                raise  # The chip may hold it, but this machine cannot.
            return facts | _refused(target, limits.COPIES * error.weight_bytes)
        programs = trainer.programs(target.count)
        programs["predict"] = _prediction(trainer, sizes.train, programs["step"])
        facts |= {
            "examples_per_step": trainer.examples_per_step,
            "steps_per_epoch": trainer.steps_per_epoch,
            "streamed": "feed" not in programs,
        }
        chips = described_devices(target)
        log.info("Compiling for %s. A large model takes minutes.", target.name)
        try:
            compiled = {name: program.compile(chips) for name, program in programs.items()}
        except jax.errors.JaxRuntimeError as error:
            if not capacity.is_out_of_memory(error):
                raise
            return facts | _refused(target, _bytes_wanted(str(error)))
        per_batch = math.prod(predict.batch_shape(trainer.step.network, sizes.train)) * target.count
    memory = _memory(compiled)
    facts |= {"fits": memory <= target.chip.memory_bytes, "memory_bytes": memory}
    if isinstance(target.chip, Gpu):
        return facts | _launches(compiled["step"], trainer.dispatch_steps)
    return facts | _times(compiled, target.chip, trainer, math.ceil(sizes.validation / per_batch))


def described_devices(target: Target) -> Sequence[Any]:
    """Devices that can be compiled for, but run nothing."""
    if isinstance(target.chip, Gpu):
        layout = {"target_config": target.chip.description, "topology": target.topology}
        return topologies.get_topology_desc(target.chip.name, "cuda", **layout).devices
    options = {"chip_config_name": "megacore"} if target.chip.cores == 2 else {}
    return topologies.get_topology_desc(target.topology, "tpu", **options).devices[: target.count]


def _trainer(settings: Settings, sizes: sizing.Sizes) -> Trainer:
    # How examples are drawn changes no program, and SMOTE would need their values.
    sampling = dataclasses.replace(settings.sampling, kind="shuffle")
    shuffled = dataclasses.replace(settings, sampling=sampling)
    return assemble.make_trainer(shuffled, sizes.train, sizes.classes)


def _prediction(trainer: Trainer, examples: Examples, step: Program) -> Program:
    network, (state, batches, _) = trainer.step.network, step.arguments
    front = predict.batch_shape(network, examples)
    inputs = {
        name: jax.ShapeDtypeStruct((1, *front, *x.shape[1 + len(front) :]), x.dtype)
        for name, x in jax.eval_shape(feeds.unpacked, batches)["inputs"].items()
    }
    variables = jax.eval_shape(packing.unpacked, state["variables"])
    return Program(functools.partial(predict.forward, network), (variables, inputs))


def _facts(settings: Settings, target: Target, sizes: sizing.Sizes) -> dict[str, Any]:
    return {
        "config": settings.name,
        "target": target.name,
        "chips": target.count,
        "chip_memory_bytes": target.chip.memory_bytes,
        "dtype": settings.train.dtype,
        "batch_size": settings.train.batch_size,
        "examples": len(sizes.train),
        "example_bytes": sizes.train.input_bytes // len(sizes.train),
        "sizes": sizes.basis,
        "epochs": settings.train.epochs,
        "versions": environment.versions(),
        **dict.fromkeys(("examples_per_step", "steps_per_epoch", "streamed")),
    }


def _memory(compiled: Mapping[str, Compiled]) -> int:
    """The step, with the data and the batches that wait their turn, and then validation."""
    waiting = compiled["feed"].output_bytes * DISPATCHES_IN_FLIGHT if "feed" in compiled else 0
    data = compiled["feed"].memory_bytes if "feed" in compiled else 0
    validating = compiled["step"].output_bytes + compiled["predict"].memory_bytes
    return data + max(compiled["step"].memory_bytes + waiting, validating)


def _refused(target: Target, memory: int | None) -> dict[str, Any]:
    """The answer for a run that could not even be compiled, for want of memory."""
    answer = {"fits": False, "memory_bytes": memory}
    if isinstance(target.chip, Gpu):
        return answer | dict.fromkeys(_LAUNCHES)
    return answer | dict.fromkeys(_TIMES) | {"operations": []}


def _bytes_wanted(refusal: str) -> int | None:
    """The compiler gives a total, in one of two ways, or names one array that is too large."""
    if found := re.search(r"(?:Used |temporaries \()([\d.]+)([KMGT])", refusal):
        return round(float(found[1]) * 1024 ** ("KMGT".index(found[2]) + 1))
    found = re.search(r"size=(\d+)", refusal)
    return int(found[1]) if found else None


def _launches(step: Compiled, steps: int) -> dict[str, int]:
    """Of one step, with its share of what a dispatch does around its loop."""
    counts = launches.count(step.executable.as_text())
    convolutions = round(counts["convolutions"] / steps)
    return {"kernels": round(counts.total() / steps), "convolutions": convolutions}


def _times(
    compiled: Mapping[str, Compiled], chip: Chip, trainer: Trainer, validation_batches: int
) -> dict[str, Any]:
    operations = {
        name: cycles.operations(program.executable.as_text(), chip.bytes_per_cycle)
        for name, program in compiled.items()
    }
    totals = {name: sum(each.cycles for each in found) for name, found in operations.items()}
    steps = trainer.dispatch_steps
    step, feed = totals["step"] / steps, totals.get("feed", 0) / steps
    epoch = trainer.steps_per_epoch * (step + feed) + validation_batches * totals["predict"]
    return {
        "step_cycles": round(step),
        "feed_cycles": round(feed),
        "step_seconds": (step + feed) / chip.hertz,
        "peak_share": compiled["step"].flops / steps / (chip.peak_flops * step / chip.hertz),
        "run_seconds": trainer.step.train.epochs * epoch / chip.hertz,
        "operations": [
            dataclasses.asdict(each) | {"cycles": round(each.cycles / steps)}
            for each in operations["step"][:_COSTLIEST]
        ],
    }
