"""`ecgjax.accelerate`."""

import functools
import sys
import types
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax

from ecgjax.kernels import backend
from ecgjax.kernels.replay import replay

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")


def accelerate(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """`function`, with the layers that it runs put on the fast kernels.

    It finds one-dimensional convolutions, batch norm, residuals, ReLU, pooling and concatenation,
    however the model spells them, and leaves everything else as it is. Results and gradients are
    the same but for rounding. Wrap the forward pass, and put `jax.jit`, `jax.grad`, `jax.vmap` or
    `jax.pmap` outside. Of derivatives, only a first one in forward mode (`jax.jvp`) is not offered.

    Args:
        function: Anything that `jax.jit` could trace, such as a linen model's `apply`, an NNX
            model, or a loss. Arguments that are not arrays stay as they are. An NNX model whose
            state changes must be the function itself or among its arguments.

    Returns:
        A function with the same arguments and results.

    Example:
        >>> import flax.linen as nn, jax, numpy as np
        >>> model, x = nn.Conv(8, 5), np.ones((2, 100, 12), np.float32)
        >>> variables = model.init(jax.random.key(0), x)
        >>> jax.jit(ecgjax.accelerate(model.apply))(variables, x).shape
        (2, 100, 8)
    """

    @functools.wraps(function, updated=())
    def accelerated(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Result:
        if backend.traced_for() != "plain":
            try:
                return _with_state(function, args, kwargs)
            except jax.errors.JAXTypeError:  # It needs its arrays' values, which it may yet have.
                pass
        return function(*args, **kwargs)

    return accelerated


def _replayed(thunk: Callable[[], Any]) -> Any:
    leaves: list[Any] = []
    structures: list[Any] = []

    def traced_leaves() -> list[Any]:
        found, structure = jax.tree.flatten(thunk())
        leaves.extend(found)
        structures.append(structure)
        return [leaf for leaf in found if isinstance(leaf, jax.core.Tracer)]

    traced = jax.make_jaxpr(traced_leaves)()
    results = iter(replay(traced.jaxpr, traced.consts))
    return jax.tree.unflatten(
        structures[0], [next(results) if isinstance(x, jax.core.Tracer) else x for x in leaves]
    )


def _with_state(function: Callable[..., Any], args: Any, kwargs: Any) -> Any:
    """NNX lets an object change only in the trace that made it, so the trace works on copies."""
    if isinstance(function, types.MethodType):
        return _with_state(function.__func__, (function.__self__, *args), kwargs)
    nnx = sys.modules.get("flax.nnx")
    stateful = (nnx.Pytree, nnx.Variable) if nnx else ()
    leaves, structure = jax.tree.flatten(
        (function, args, kwargs), lambda x: isinstance(x, stateful)
    )
    objects = [leaf for leaf in leaves if isinstance(leaf, stateful)]
    if nnx is None or not objects:
        return _replayed(lambda: function(*args, **kwargs))
    graph, state = nnx.split(objects)

    def on_copies() -> tuple[Any, Any]:
        copies = nnx.merge(graph, state, copy=True)
        each = iter(copies)
        own, args, kwargs = jax.tree.unflatten(
            structure, [next(each) if isinstance(x, stateful) else x for x in leaves]
        )
        before = {path: entry.get_raw_value() for path, entry in _variables(nnx, copies)}
        result = own(*args, **kwargs)
        changed = [
            (p, v) for p, v in _variables(nnx, copies) if v.get_raw_value() is not before.get(p)
        ]
        return result, nnx.from_flat_state(changed)

    result, changed = _replayed(on_copies)
    nnx.update(objects, changed)
    return result


def _variables(nnx: Any, objects: list[Any]) -> Any:
    return nnx.to_flat_state(nnx.state(objects, nnx.Variable))
