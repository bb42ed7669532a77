"""Walks a compiled program's text."""

import dataclasses
import re
from collections.abc import Iterator, Mapping

_COMPUTATION = re.compile(r"^(ENTRY )?%(\S+) [^\n]*\{\n(.*?)^\}", re.MULTILINE | re.DOTALL)
_INSTRUCTION = re.compile(r"\s*(?:ROOT )?%(\S+) = (.*?) ([a-z][\w-]*)\(")
_CALLED = re.compile(r"(?:calls|to_apply|condition|body|_computations?)=(\{[^}]*\}|%[\w.-]+)")


@dataclasses.dataclass(frozen=True)
class Instruction:
    name: str
    shapes: str  # Of its results.
    kind: str
    line: str
    times: int  # That it runs, in one run of the program.


def instructions(text: str) -> Iterator[Instruction]:
    """What the program runs: the insides of its loops and of every branch, but not of a fusion."""
    found = _COMPUTATION.findall(text)
    bodies = {name: body for _, name, body in found}
    return _walk(bodies, next(name for is_entry, name, _ in found if is_entry), 1)


def field(pattern: str, text: str) -> str:
    found = re.search(pattern, text)
    return found[1] if found else ""


def _walk(bodies: Mapping[str, str], name: str, times: int) -> Iterator[Instruction]:
    for line in bodies[name].splitlines():
        if not (parsed := _INSTRUCTION.match(line)):
            continue
        own, shapes, kind = parsed.groups()
        if kind not in ("while", "call", "conditional"):
            yield Instruction(own, shapes, kind, line, times)
            continue
        trips = _trips(line, bodies) if kind == "while" else 1
        for inner in re.findall(r"%([\w.-]+)", " ".join(_CALLED.findall(line))):
            yield from _walk(bodies, inner, times * trips)


def _trips(line: str, bodies: Mapping[str, str]) -> int:
    """A scan counts up to a constant. Any other loop is taken to run once."""
    condition = bodies[field(r"condition=%([\w.-]+)", line)]
    known = field(r'"known_trip_count":\{"n":"(\d+)', line)
    return int(known or field(r"= s32\[\]\S* constant\((\d+)\)", condition) or 1)
