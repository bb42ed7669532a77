"""Reads the TPU compiler's estimate of each operation from a compiled program's text."""

import dataclasses
import math
import re
from collections.abc import Iterator

from ecgjax.costs import hlo

_ARRAY = re.compile(r"\b(pred|[a-z]+(\d+))\[([\d,]*)\]")
# These move nothing, move it beside other work, or move it between chips.
_UNCOUNTED = re.compile(
    r"parameter|constant|bitcast|tuple|get-tuple-element|custom-call|opt-barrier|after-all"
    r"|dynamic-update-slice|all-.*|collective-.*|reduce-scatter|.*-(start|update|done)"
)
_SCOPES = re.compile(r"jit\(.*\)|shard_map|while|body|cond|closed_call|custom_vjp_call.*")


@dataclasses.dataclass(frozen=True)
class Operation:
    """One instruction, often a fusion of many, with the cycles of all the times that it runs."""

    name: str
    source: str  # The layer and primitive that it mainly comes from.
    result: str
    cycles: float
    is_floor: bool  # The compiler gave no estimate, so this is only the time to move its result.


def operations(text: str, bytes_per_cycle: float) -> list[Operation]:
    """Everything that costs time in one run of the program, the costliest first."""
    return sorted(_costly(text, bytes_per_cycle), key=lambda each: -each.cycles)


def _costly(text: str, bytes_per_cycle: float) -> Iterator[Operation]:
    for each in hlo.instructions(text):
        estimate = hlo.field(r'"estimated_cycles":"(\d+)', each.line)
        if estimate or not _UNCOUNTED.fullmatch(each.kind) or "cross_program_prefetch" in each.line:
            result, size = _largest_array(each.shapes)
            passes = 1 if each.kind == "copy-start" else 2
            cycles = int(estimate) if estimate else passes * size // bytes_per_cycle
            if cycles:
                source = _source(each.line) or each.kind
                yield Operation(each.name, source, result, each.times * cycles, not estimate)


def _largest_array(shapes: str) -> tuple[str, int]:
    """Of an instruction's results: its type and shape, and its bytes."""
    sizes = {
        array[0]: int(array[2] or 8) * math.prod(map(int, filter(None, array[3].split(",")))) // 8
        for array in _ARRAY.finditer(shapes)
    }
    return max(sizes.items(), key=lambda item: item[1], default=("", 0))


def _source(line: str) -> str:
    """Such as "Conv_3/conv_general_dilated (backward)"."""
    path = hlo.field(r'op_name="([^";]*)', line)
    parts = [part for part in path.split("/") if not _SCOPES.fullmatch(part)]
    plain = "/".join(part for part in parts if "(" not in part)
    return f"{plain} (backward)" if "transpose(" in path else plain
