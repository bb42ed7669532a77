"""The estimates of `ecgjax compile`, for the terminal."""

from collections.abc import Mapping
from typing import Any


def size(count: float) -> str:
    return f"{count / 2**30:,.1f} GiB" if count >= 2**30 else f"{count / 2**20:,.0f} MiB"


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.2g} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"


def summary(cost: Mapping[str, Any]) -> str:
    chips = "1 chip" if cost["chips"] == 1 else f"{cost['chips']} chips"
    lines = [
        f"{cost['config']} on {cost['target']} ({chips}), in {cost['dtype']}, with batches of "
        f"{cost['batch_size']:,} from {cost['examples']:,} training examples.",
        f"The data's sizes are {cost['sizes']}.",
        "",
        f"Memory   {_memory(cost)}",
    ]
    if cost.get("kernels") is not None:
        lines += [
            f"Step     {cost['kernels']:,} kernels to launch, of which {cost['convolutions']:,} "
            "are cuDNN's convolutions.",
            "",
            "These are the compiler's figures, with no GPU to tune on. It gives no time, and "
            "leaves out the scratch memory of cuDNN.",
        ]
    if cost.get("step_cycles") is not None:
        lines += [*_times(cost), "", "The costliest operations of a step:", *_operations(cost)]
        left_out = ", transfers between chips" if cost["chips"] > 1 else ""
        lines += [
            "",
            "These are the compiler's estimates, not timings. They leave out compiling"
            f"{left_out} and the host's work.",
        ]
    return "\n".join(lines)


def _memory(cost: Mapping[str, Any]) -> str:
    needed = size(cost["memory_bytes"]) if cost["memory_bytes"] else "more than all"
    room = size(cost["chip_memory_bytes"])
    amount = f"{needed} of a chip's {room}"
    if "kernels" in cost:
        amount = f"{needed} of the {room} that JAX takes of this GPU"
    if cost["fits"]:
        return f"It fits: {amount}."
    return (
        f"It does not fit: {amount}. Lower train.batch_size or train.memory_mb, raise "
        "train.accumulate, or take more chips or a smaller model."
    )


def _times(cost: Mapping[str, Any]) -> list[str]:
    step, feed = cost["step_cycles"], cost["feed_cycles"]
    rate = cost["examples_per_step"] * cost["example_bytes"] / cost["step_seconds"]
    streamed = f"Streamed, being over train.memory_mb: the hosts must read {size(rate)} a second."
    resident = f"{feed:,} cycles a step, {feed / step:.1%} of it."
    return [
        f"Step     {step:,} cycles, at {cost['peak_share']:.1%} of the chip's peak.",
        f"Feeding  {streamed if cost['streamed'] else resident}",
        f"Run      {duration(cost['run_seconds'])} for {cost['epochs']:,} epochs of "
        f"{cost['steps_per_epoch']:,} steps of {1000 * cost['step_seconds']:.2f} ms, with "
        "validation.",
    ]


def _operations(cost: Mapping[str, Any]) -> list[str]:
    width = max((len(each["result"]) for each in cost["operations"]), default=0)
    return [
        f"{each['cycles']:>11,} {each['cycles'] / cost['step_cycles']:>6.1%}  "
        f"{each['result']:<{width}}  {each['source']}{', at least' if each['is_floor'] else ''}"
        for each in cost["operations"]
    ]
