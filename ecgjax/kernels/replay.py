"""Runs a traced function's equations again, by the rules where they apply."""

import collections
import functools
from collections.abc import Iterator, Sequence
from typing import Any

import jax
from jax.extend import source_info_util
from jax.extend.core import Jaxpr, JaxprEqn, Literal, jaxprs_in_params

from ecgjax.kernels import rules
from ecgjax.kernels.held import Held, array

# Primitives whose inner functions are replayed too, and the parameter that holds those.
ENTERED = {"jit": "jaxpr", "remat2": "jaxpr", "scan": "jaxpr", "cond": "branches"}
_WORTH_ENTERING = {"conv_general_dilated", "reduce_window_max", "reduce_window_sum", "random_bits"}


def equations(jaxpr: Jaxpr, barrier: str | None = None) -> Iterator[tuple[JaxprEqn, str | None]]:
    """Those at every depth, each with the name of any primitive round it that is not entered."""
    for eqn in jaxpr.eqns:
        yield eqn, barrier
        name = eqn.primitive.name
        for inner in jaxprs_in_params(eqn.params):
            yield from equations(inner, barrier or (None if name in ENTERED else name))


def replay(jaxpr: Jaxpr, constants: Sequence[Any], *arguments: Any) -> list[Any]:
    """The results of `jaxpr`."""
    reads = [*(atom for eqn in jaxpr.eqns for atom in eqn.invars), *jaxpr.outvars]
    readers = collections.Counter(atom for atom in reads if not isinstance(atom, Literal))
    values: dict[Any, Any] = {}

    def read(atom: Any) -> Any:
        return atom.val if isinstance(atom, Literal) else values[atom]

    def write(variables: Sequence[Any], results: Sequence[Any]) -> None:
        for variable, x in zip(variables, results, strict=True):
            if isinstance(x, Held) and readers[variable] > 1 and not x.is_free:
                x = x.sealed
            elif not isinstance(x, Held) and rules.is_signal(x):
                x = Held.of(x, is_made_here=False)
            values[variable] = x

    write([*jaxpr.constvars, *jaxpr.invars], [*constants, *arguments])
    for eqn in jaxpr.eqns:
        inputs, source = [read(atom) for atom in eqn.invars], eqn.source_info
        scope = source_info_util.current_name_stack() + source.name_stack
        with source_info_util.user_context(source.traceback, name_stack=scope), eqn.ctx.manager:
            result = rules.apply(eqn, inputs)
            write(eqn.outvars, _bind(eqn, inputs) if result is None else [result])
    return [array(read(atom)) for atom in jaxpr.outvars]


def _bind(eqn: JaxprEqn, inputs: list[Any]) -> Sequence[Any]:
    params = eqn.params
    if (name := ENTERED.get(eqn.primitive.name)) in params:
        params = params | {name: jax.tree.map(_retraced, params[name])}
    results = eqn.primitive.bind(*map(array, inputs), **eqn.primitive.get_bind_params(params))
    return results if eqn.primitive.multiple_results else [results]


def _retraced(inner: Any) -> Any:
    """An inner function's replay, in the same form: with its constants, or open and without."""
    jaxpr = getattr(inner, "jaxpr", inner)
    if not any(eqn.primitive.name in _WORTH_ENTERING for eqn, _ in equations(jaxpr)):
        return inner
    # Under `jit`, the kernels' constants stay inside, and so the arguments are as they were.
    again = jax.jit(functools.partial(replay, jaxpr, getattr(inner, "consts", ())))
    traced = jax.make_jaxpr(again)(*(variable.aval for variable in jaxpr.invars))
    if traced.consts or traced.out_avals != [variable.aval for variable in jaxpr.outvars]:
        return inner
    return traced if isinstance(inner, type(traced)) else traced.jaxpr
