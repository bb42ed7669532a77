"""Reads the TPU compiler's estimate of each operation from a compiled program's text."""

import dataclasses
import math
import re
from collections.abc import Iterator, Mapping

_COMPUTATION = re.compile(r"^(ENTRY )?%(\S+) [^\n]*\{\n(.*?)^\}", re.MULTILINE | re.DOTALL)
_INSTRUCTION = re.compile(r"\s*(?:ROOT )?%(\S+) = (.*?) ([a-z][\w-]*)\(")
_ARRAY = re.compile(r"\b(pred|[a-z]+(\d+))\[([\d,]*)\]")
_CALLED = re.compile(r"(?:calls|to_apply|_computations?)=(\{[^}]*\}|%[\w.-]+)")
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
    found = _COMPUTATION.findall(text)
    bodies = {name: body for _, name, body in found}
    entry = next(name for is_entry, name, _ in found if is_entry)
    return sorted(_walk(bodies, entry, 1, bytes_per_cycle), key=lambda each: -each.cycles)


def _walk(
    bodies: Mapping[str, str], name: str, times: int, bytes_per_cycle: float
) -> Iterator[Operation]:
    for line in bodies[name].splitlines():
        if not (parsed := _INSTRUCTION.match(line)):
            continue
        own, shapes, kind = parsed.groups()
        estimate = _field(r'"estimated_cycles":"(\d+)', line)
        if kind == "while":
            trips = _trips(line, bodies[_field(r"condition=%([\w.-]+)", line)])
            body = _field(r"body=%([\w.-]+)", line)
            yield from _walk(bodies, body, times * trips, bytes_per_cycle)
        elif kind in ("call", "conditional"):  # Every branch counts.
            for inner in re.findall(r"%([\w.-]+)", " ".join(_CALLED.findall(line))):
                yield from _walk(bodies, inner, times, bytes_per_cycle)
        elif estimate or not _UNCOUNTED.fullmatch(kind) or "cross_program_prefetch" in line:
            result, size = _largest_array(shapes)
            passes = 1 if kind == "copy-start" else 2
            cycles = int(estimate) if estimate else passes * size // bytes_per_cycle
            if cycles:
                yield Operation(own, _source(line) or kind, result, times * cycles, not estimate)


def _field(pattern: str, text: str) -> str:
    found = re.search(pattern, text)
    return found[1] if found else ""


def _trips(line: str, condition: str) -> int:
    """A scan counts up to a constant. Any other loop is taken to run once."""
    known = _field(r'"known_trip_count":\{"n":"(\d+)', line)
    return int(known or _field(r"= s32\[\]\S* constant\((\d+)\)", condition) or 1)


def _largest_array(shapes: str) -> tuple[str, int]:
    """Of an instruction's results: its type and shape, and its bytes."""
    sizes = {
        array[0]: int(array[2] or 8) * math.prod(map(int, filter(None, array[3].split(",")))) // 8
        for array in _ARRAY.finditer(shapes)
    }
    return max(sizes.items(), key=lambda item: item[1], default=("", 0))


def _source(line: str) -> str:
    """Such as "Conv_3/conv_general_dilated (backward)"."""
    path = _field(r'op_name="([^";]*)', line)
    parts = [part for part in path.split("/") if not _SCOPES.fullmatch(part)]
    plain = "/".join(part for part in parts if "(" not in part)
    return f"{plain} (backward)" if "transpose(" in path else plain
