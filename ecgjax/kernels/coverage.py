"""How many of a function's convolutions take the native kernels, and why any do not."""

import collections
from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import JaxprEqn

from ecgjax.kernels import backend, replay, rules


def _obstacle(eqn: JaxprEqn, barrier: str | None) -> str | None:
    if barrier:
        return f"inside a {barrier}"
    dtype = rules.result_type(eqn).dtype
    return rules.unfamiliar(eqn) or (None if dtype == "float32" else f"in {dtype}")


def describe(function: Callable[..., Any], *shapes: Any) -> str:
    """A sentence on `function`, given its arguments' shapes, where the kernels are in use."""
    with backend.target("plain"):
        found = replay.equations(jax.make_jaxpr(function)(*shapes).jaxpr)
    counts = collections.Counter(
        _obstacle(eqn, barrier)
        for eqn, barrier in found
        if eqn.primitive is jax.lax.conv_general_dilated_p
    )
    if not (total := counts.total()):
        return "The model has no convolutions."
    sentence = f"{counts.pop(None, 0)} of {total} convolutions took the kernels"
    reasons = ", ".join(f"{n} {'is' if n == 1 else 'are'} {why}" for why, n in counts.items())
    return f"{sentence}: {reasons}." if reasons else f"{sentence}."
