"""JAX primitives as ONNX operators. A rule takes the graph, an equation and its inputs' names."""

import math
import string
from collections.abc import Callable
from typing import Any

import numpy as np
from jax import lax

from ecgjax.errors import EcgjaxError
from ecgjax.exporting.onnx_graph import Graph

Equation = Any  # A jaxpr's; JAX does not keep the types of its parts public.
Rule = Callable[..., str | list[str]]

_SAME_MEANING = {
    **{name: name.title() for name in ("abs", "add", "and", "asinh", "atan", "ceil", "cos")},
    **{name: name.title() for name in ("div", "erf", "exp", "floor", "log", "max", "min", "mul")},
    **{name: name.title() for name in ("neg", "not", "or", "pow", "sign", "sin", "sqrt", "sub")},
    "copy": "Identity",
    "eq": "Equal",
    "ge": "GreaterOrEqual",
    "gt": "Greater",
    "le": "LessOrEqual",
    "logistic": "Sigmoid",
    "lt": "Less",
    "stop_gradient": "Identity",
    "tanh": "Tanh",
}


def unsupported(what: str) -> EcgjaxError:
    return EcgjaxError(
        f"Cannot export to ONNX: the model uses {what}, which has no translation. Write that "
        "step with other operations, or export with --formats=stablehlo."
    )


def _require(eqn: Equation, condition: object, otherwise: str) -> None:
    if not condition:
        raise unsupported(f"the JAX primitive '{eqn.primitive.name}' with {otherwise}")


def _result(eqn: Equation) -> Any:
    return eqn.outvars[0].aval


def _number(g: Graph, eqn: Equation, value: float) -> str:
    return g.constant(value, _result(eqn).dtype)


def _operator(op: str) -> Rule:
    return lambda g, eqn, *inputs: g.op(op, *inputs)


def _reduction(op: str) -> Rule:
    return lambda g, eqn, x: g.op(
        op, x, g.sizes(eqn.params["axes"]), keepdims=0, noop_with_empty_axes=1
    )


def _reshape(g: Graph, eqn: Equation, x: str) -> str:
    return g.reshape(x, _result(eqn).shape)


def _reordering_reshape(g: Graph, eqn: Equation, x: str) -> str:
    order = eqn.params["dimensions"]
    return _reshape(g, eqn, g.transpose(x, order) if order else x)


def _spread(g: Graph, x: str, axes: tuple[int, ...], shape: tuple[Any, ...]) -> str:
    """Broadcasts `x`, whose axes become `axes`, to `shape`."""
    new = [axis for axis in range(len(shape)) if axis not in axes]
    return g.op("Expand", g.op("Unsqueeze", x, g.sizes(new)) if new else x, g.sizes(shape))


def _iota(g: Graph, eqn: Equation) -> str:
    shape, axis = _result(eqn).shape, eqn.params["dimension"]
    steps = g.op("Range", *(g.reshape(g.sizes([n]), ()) for n in (0, shape[axis], 1)))
    return _spread(g, g.cast(steps, _result(eqn).dtype), (axis,), shape)


def _select(g: Graph, eqn: Equation, which: str, *cases: str) -> str:
    _require(eqn, eqn.invars[0].aval.dtype == bool, "an integer selector")
    return g.op("Where", which, cases[1], cases[0])


def _stack(g: Graph, eqn: Equation, *inputs: str) -> str:
    axis = eqn.params["axis"]
    return g.op("Concat", *(g.op("Unsqueeze", x, g.sizes([axis])) for x in inputs), axis=axis)


def _split(g: Graph, eqn: Equation, x: str) -> list[str]:
    parts = [g.name("Split") for _ in eqn.outvars]
    g.emit("Split", [x, g.sizes(eqn.params["sizes"])], parts, axis=eqn.params["axis"])
    return parts


def _unstack(g: Graph, eqn: Equation, x: str) -> list[str]:
    places = (g.constant(i, np.dtype(np.int64)) for i in range(len(eqn.outvars)))
    return [g.op("Gather", x, place, axis=eqn.params["axis"]) for place in places]


def _slice(g: Graph, eqn: Equation, x: str) -> str:
    starts, ends = eqn.params["start_indices"], eqn.params["limit_indices"]
    steps = eqn.params["strides"] or [1] * len(starts)
    return g.op("Slice", x, *map(g.sizes, (starts, ends, range(len(starts)), steps)))


def _reverse(g: Graph, eqn: Equation, x: str) -> str:
    axes = eqn.params["dimensions"]
    back, beyond = g.sizes([-1] * len(axes)), g.sizes([np.iinfo(np.int64).min] * len(axes))
    return g.op("Slice", x, back, beyond, g.sizes(axes), back)


def _pad(g: Graph, eqn: Equation, x: str, value: str) -> str:
    before, after, between = zip(*eqn.params["padding_config"], strict=True)
    _require(eqn, not any(between), "padding between elements")
    return g.op("Pad", x, g.sizes(before + after), value)


def _clamped(g: Graph, eqn: Equation, starts: str, axes: Any) -> str:
    """XLA moves a slice that would overhang back inside its array."""
    shape, sizes = eqn.invars[0].aval.shape, eqn.params["slice_sizes"]
    last = g.sizes(shape[axis] - sizes[axis] for axis in axes)
    return g.op("Min", g.op("Max", g.cast(starts, np.int64), g.sizes([0])), last)


def _block(g: Graph, eqn: Equation, x: str, starts: str, axes: Any) -> str:
    """One block of `slice_sizes`, from `starts` on `axes` and from 0 on the others."""
    sizes, starts = eqn.params["slice_sizes"], _clamped(g, eqn, starts, axes)
    ends = g.op("Add", starts, g.sizes(sizes[axis] for axis in axes))
    block = g.op("Slice", x, starts, ends, g.sizes(axes))
    return _reshape(g, eqn, g.op("Slice", block, g.sizes([0] * len(sizes)), g.sizes(sizes)))


def _dynamic_slice(g: Graph, eqn: Equation, x: str, *starts: str) -> str:
    vector = g.op("Concat", *(g.reshape(start, [1]) for start in starts), axis=0)
    return _block(g, eqn, x, vector, range(len(starts)))


def _gather(g: Graph, eqn: Equation, x: str, indices: str) -> str:
    """Under a free batch size, even plain indexing is traced as a gather."""
    numbers, (source, index) = eqn.params["dimension_numbers"], (v.aval for v in eqn.invars)
    axes = numbers.start_index_map
    _require(eqn, eqn.params["mode"] != lax.GatherScatterMode.FILL_OR_DROP, "mode='fill'")
    if index.ndim == 1:
        return _block(g, eqn, x, indices, axes)
    sizes, others = eqn.params["slice_sizes"], [i for i in range(source.ndim) if i not in axes]
    single = all(sizes[axis] == 1 for axis in axes) and not numbers.operand_batching_dims
    _require(eqn, single, "batched indices or windows")
    ends = [source.shape[i] if i in axes else size for i, size in enumerate(sizes)]
    x = g.transpose(g.op("Slice", x, g.sizes([0] * len(ends)), g.sizes(ends)), [*axes, *others])
    # GatherND puts the indices' axes first; XLA puts the others at `offset_dims`.
    kept = [size for i, size in enumerate(sizes) if i not in numbers.collapsed_slice_dims]
    y = g.reshape(g.op("GatherND", x, _clamped(g, eqn, indices, axes)), [*index.shape[:-1], *kept])
    first = [i for i in range(_result(eqn).ndim) if i not in numbers.offset_dims]
    return g.transpose(y, np.argsort([*first, *numbers.offset_dims]))


def _dot(g: Graph, eqn: Equation, a: str, b: str) -> str:
    (sum_a, sum_b), (batch_a, batch_b) = eqn.params["dimension_numbers"]
    rank_a, rank_b = (v.aval.ndim for v in eqn.invars)
    if (*sum_a, *sum_b) == (rank_a - 1, 0) and rank_b == 2 and not batch_a:
        return g.op("MatMul", a, b)
    left = string.ascii_lowercase[:rank_a]
    right = list(string.ascii_lowercase[rank_a : rank_a + rank_b])
    for i, j in zip((*sum_a, *batch_a), (*sum_b, *batch_b), strict=True):
        right[j] = left[i]
    kept = [left[i] for i in batch_a] + [c for c in (*left, *right) if (c in left) != (c in right)]
    return g.op("Einsum", a, b, equation=f"{left},{''.join(right)}->{''.join(kept)}")


def _pads(pairs: Any) -> list[int]:
    return [int(pair[side]) for side in range(2) for pair in pairs]


def _convolve(g: Graph, eqn: Equation, x: str, kernel: str) -> str:
    params, layout = eqn.params, eqn.params["dimension_numbers"]
    _require(eqn, {*params["lhs_dilation"]} == {1}, "a dilated input (a transposed convolution)")
    _require(eqn, params["batch_group_count"] == 1, "batch groups")
    y = g.op(
        "Conv",
        g.transpose(x, layout.lhs_spec),
        g.transpose(kernel, layout.rhs_spec),
        strides=params["window_strides"],
        pads=_pads(params["padding"]),
        dilations=params["rhs_dilation"],
        group=params["feature_group_count"],
    )
    return g.transpose(y, np.argsort(layout.out_spec))


def _pool(g: Graph, eqn: Equation, x: str, op: str, **attributes: int) -> str:
    window, strides, padding = (
        eqn.params[key] for key in ("window_dimensions", "window_strides", "padding")
    )
    dilations = {*eqn.params["base_dilation"], *eqn.params["window_dilation"]}
    _require(eqn, dilations == {1}, "dilation")
    whole = all((window[i], strides[i], *padding[i]) == (1, 1, 0, 0) for i in (0, -1))
    _require(eqn, whole and len(window) > 2, "a window over the first or last axis")
    order = [0, len(window) - 1, *range(1, len(window) - 1)]
    geometry = {
        "kernel_shape": window[1:-1],
        "strides": strides[1:-1],
        "pads": _pads(padding[1:-1]),
    }
    return g.transpose(g.op(op, g.transpose(x, order), **geometry, **attributes), np.argsort(order))


def _sum_pool(g: Graph, eqn: Equation, x: str) -> str:
    mean = _pool(g, eqn, x, "AveragePool", count_include_pad=1)
    return g.op("Mul", mean, _number(g, eqn, math.prod(eqn.params["window_dimensions"])))


RULES: dict[str, Rule] = {
    **{name: _operator(op) for name, op in _SAME_MEANING.items()},
    "broadcast_in_dim": lambda g, eqn, x: _spread(
        g, x, eqn.params["broadcast_dimensions"], _result(eqn).shape
    ),
    "concatenate": lambda g, eqn, *xs: g.op("Concat", *xs, axis=eqn.params["dimension"]),
    "conv_general_dilated": _convolve,
    "convert_element_type": lambda g, eqn, x: g.cast(x, _result(eqn).dtype),
    "dim_as_value": lambda g, eqn: g.cast(
        g.reshape(g.sizes([eqn.params["dim"]]), ()), _result(eqn).dtype
    ),
    "dot_general": _dot,
    "dynamic_slice": _dynamic_slice,
    "erfc": lambda g, eqn, x: g.op("Sub", _number(g, eqn, 1), g.op("Erf", x)),
    "expm1": lambda g, eqn, x: g.op("Sub", g.op("Exp", x), _number(g, eqn, 1)),
    "gather": _gather,
    "integer_pow": lambda g, eqn, x: g.op("Pow", x, _number(g, eqn, eqn.params["y"])),
    "iota": _iota,
    "log1p": lambda g, eqn, x: g.op("Log", g.op("Add", x, _number(g, eqn, 1))),
    "ne": lambda g, eqn, a, b: g.op("Not", g.op("Equal", a, b)),
    "pad": _pad,
    "reduce_max": _reduction("ReduceMax"),
    "reduce_min": _reduction("ReduceMin"),
    "reduce_sum": _reduction("ReduceSum"),
    "reduce_window_max": lambda g, eqn, x: _pool(g, eqn, x, "MaxPool"),
    "reduce_window_sum": _sum_pool,
    "reshape": _reordering_reshape,
    "rev": _reverse,
    "rsqrt": lambda g, eqn, x: g.op("Reciprocal", g.op("Sqrt", x)),
    "select_n": _select,
    "slice": _slice,
    "split": _split,
    "square": lambda g, eqn, x: g.op("Mul", x, x),
    "squeeze": _reshape,
    "stack": _stack,
    "tile": lambda g, eqn, x: g.op("Tile", x, g.sizes(eqn.params["reps"])),
    "transpose": lambda g, eqn, x: g.transpose(x, eqn.params["permutation"]),
    "unstack": _unstack,
}
