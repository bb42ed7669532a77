"""A JAX function as an ONNX model, by translating its jaxpr one equation at a time.

jax2onnx would do this, but it needs an older orbax-checkpoint than ecgjax does.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import onnx
from jax.extend import core
from jax.interpreters import partial_eval

from ecgjax import __version__
from ecgjax.exporting.onnx_graph import Graph, declare
from ecgjax.exporting.onnx_rules import RULES, Equation, Rule, unsupported

OPSET = 18
_IR_VERSION = 8  # The oldest for this opset: runtimes refuse a version newer than they know.


def to_onnx(function: Callable[..., jax.Array], inputs: Mapping[str, Any], output: str) -> bytes:
    """`function` takes a dict of arrays shaped like `inputs`, and returns the one `output`."""
    traced = jax.make_jaxpr(lambda *arrays: function(dict(zip(inputs, arrays, strict=True))))(
        *inputs.values()
    )
    # What the output does not need, such as a model's random keys, may have no ONNX form.
    needed, _ = partial_eval.dce_jaxpr(traced.jaxpr, [True], instantiate=True)
    traced = core.ClosedJaxpr(needed, traced.consts)
    free = {
        str(size): (name, axis)
        for name, array in inputs.items()
        for axis, size in enumerate(array.shape)
        if jax.export.is_symbolic_dim(size)
    }
    g = Graph(free)
    g.emit("Identity", _translate(g, traced, list(inputs)), [output])
    declared = [declare(name, array) for name, array in inputs.items()]
    model = onnx.helper.make_model(
        g.finish(declared, [declare(output, traced.out_avals[0])]),
        opset_imports=[onnx.helper.make_opsetid("", OPSET)],
        ir_version=_IR_VERSION,
        producer_name="ecgjax",
        producer_version=__version__,
    )
    onnx.checker.check_model(model)
    return model.SerializeToString()


def _translate(g: Graph, traced: Any, inputs: Sequence[str]) -> list[str]:
    """Adds a jaxpr, closed or not, to `g`, and returns the names of its results."""
    jaxpr, constants = getattr(traced, "jaxpr", traced), getattr(traced, "consts", ())
    names = dict(zip(jaxpr.invars, inputs, strict=True))
    for variable, value in zip(jaxpr.constvars, constants, strict=True):
        names[variable] = g.constant(value, variable.aval.dtype)

    def read(atom: Any) -> str:
        literal = isinstance(atom, core.Literal)
        return g.constant(atom.val, atom.aval.dtype) if literal else names[atom]

    for eqn in jaxpr.eqns:
        if eqn.primitive.name not in _ALL_RULES:
            raise unsupported(f"the JAX primitive '{eqn.primitive.name}'")
        results = _ALL_RULES[eqn.primitive.name](g, eqn, *map(read, eqn.invars))
        names.update(
            zip(eqn.outvars, [results] if isinstance(results, str) else results, strict=True)
        )
    return [read(atom) for atom in jaxpr.outvars]


def _inline(key: str) -> Rule:
    return lambda g, eqn, *inputs: _translate(g, eqn.params[key], inputs)


def _count_stacked(outer: Sequence[Any], inner: Sequence[Any]) -> int:
    return sum(whole.aval.ndim > step.ndim for whole, step in zip(outer, inner, strict=True))


def _scan(g: Graph, eqn: Equation, *inputs: str) -> list[str]:
    """The inputs are constants, state, then sequences; the outputs are state, then sequences."""
    step, body = eqn.params["jaxpr"], g.nested()
    read = _count_stacked(eqn.invars, step.in_avals)
    written = _count_stacked(eqn.outvars, step.out_avals)
    if not read:
        raise unsupported("the JAX primitive 'scan' with no sequence to run over")
    fixed = len(inputs) - read - (len(eqn.outvars) - written)
    arguments = [declare(g.name("step"), array) for array in step.in_avals[fixed:]]
    results = _translate(body, step, [*inputs[:fixed], *(value.name for value in arguments)])
    # A body's outputs must be distinct, and made in the body.
    copies = [body.op("Identity", result) for result in results]
    backwards = int(eqn.params["reverse"])
    outputs = [g.name("Scan") for _ in eqn.outvars]
    g.emit(
        "Scan",
        inputs[fixed:],
        outputs,
        body=body.finish(arguments, list(map(declare, copies, step.out_avals))),
        num_scan_inputs=read,
        scan_input_directions=[backwards] * read,
        scan_output_directions=[backwards] * written or None,
    )
    return outputs


_ALL_RULES: dict[str, Rule] = {
    **RULES,
    "custom_jvp_call": _inline("call_jaxpr"),
    "custom_vjp_call": _inline("call_jaxpr"),
    "jit": _inline("jaxpr"),
    "remat2": _inline("jaxpr"),
    "scan": _scan,
}
