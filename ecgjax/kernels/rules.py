"""What each familiar equation does to held signals. A rule that does not apply gives None."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import JaxprEqn

from ecgjax.kernels import backend, framing, held, masking, recurrent
from ecgjax.kernels.direct import Geometry
from ecgjax.kernels.held import Convolution, Held, Pooled, Squared, array
from ecgjax.kernels.native import kernels, library

FLOATS = (jnp.float32, jnp.bfloat16, jnp.float16)


def is_signal(x: Any) -> bool:
    """Whether an array, or its type, could be [batch, time, channels]."""
    is_empty = any(isinstance(size, int) and not size for size in getattr(x, "shape", ()))
    return getattr(x, "ndim", 0) == 3 and x.dtype in FLOATS and not is_empty


def result_type(eqn: JaxprEqn) -> Any:
    return eqn.outvars[0].aval


def _as_held(x: Any) -> Held:
    return x if isinstance(x, Held) else Held.of(array(x))


def unfamiliar(eqn: JaxprEqn) -> str | None:
    """Why a convolution is left as it is, if it is."""
    axes = eqn.params["dimension_numbers"]
    types: list[Any] = [variable.aval for variable in (*eqn.invars, *eqn.outvars)]
    if len(axes.lhs_spec) != 3:
        return "not one-dimensional"
    if not axes.lhs_spec == axes.out_spec == (0, 2, 1):
        return "not laid out as [batch, time, channels]"
    if eqn.params["feature_group_count"] * eqn.params["batch_group_count"] > 1:
        return "grouped"
    if not all(is_signal(each) and each.dtype == result_type(eqn).dtype for each in types):
        return "empty, or not of one floating type"
    return None


def _convolve(eqn: JaxprEqn, x: Any, kernel: Any) -> Held | None:
    if unfamiliar(eqn):
        return None
    params, result = eqn.params, result_type(eqn)
    kernel = jnp.transpose(array(kernel), params["dimension_numbers"].rhs_spec[::-1])
    (padding,), (stride,), (spread,) = (
        params["padding"],
        params["window_strides"],
        params["lhs_dilation"],
    )
    dilation = params["rhs_dilation"][0] if len(kernel) > 1 else 1
    geometry = Geometry(tuple(padding), stride, dilation, precision=params["precision"])
    reach = (len(kernel) - 1) * dilation
    if spread > 1 or not all(isinstance(n, int | np.integer) and 0 <= n <= reach for n in padding):
        if not library.takes(eqn.invars[0].aval):
            return None
        x = framing.pad(array(x), padding[0], padding[1], spread - 1)
        geometry = geometry._replace(padding=(0, 0))
    if isinstance(x, Pooled) and x.is_mean and len(kernel) * stride == 1:
        x, geometry = x.signal, geometry._replace(pool=x.window)
    x = _as_held(x)
    if x.convolution is not None or not x.step.but(relu=False).is_linear:
        x = x.sealed
    x.arrays()  # Now, or a deep network would be one deep recursion.
    return Held(result.shape, result.dtype, convolution=Convolution(x, kernel, geometry))


def _by_channel(x: Any, other: Any) -> jax.Array | None:
    """`other` as a vector, if it has one value for each channel of the signal `x`."""
    fits = isinstance(x, Held) and isinstance(other, Held) and x.shape != other.shape
    return other.array().reshape(-1) if fits and other.shape == (1, 1, x.shape[-1]) else None


def _linear(x: Held) -> Held:
    return x if x.step.is_linear else x.sealed


def _shifted(x: Held, by: jax.Array) -> Held:
    x = _linear(x)
    return x.but(shift=by if x.step.shift is None else x.step.shift + by)


def _multiply(eqn: JaxprEqn, a: Any, b: Any) -> Held | Squared | None:
    if a is b:
        return _square(eqn, a)
    for x, other in ((a, b), (b, a)):
        if (by := _by_channel(x, other)) is not None:
            x = _linear(x)
            scale, shift = x.step.scale, x.step.shift
            return x.but(
                scale=by if scale is None else scale * by,
                shift=None if shift is None else shift * by,
            )
    return None


def _subtract(eqn: JaxprEqn, x: Any, other: Any) -> Held | None:
    return None if (by := _by_channel(x, other)) is None else _shifted(x, -by)


def _add(eqn: JaxprEqn, a: Any, b: Any) -> Held | None:
    for x, other in ((a, b), (b, a)):
        if (by := _by_channel(x, other)) is not None:
            return _shifted(x, by)
    if not (isinstance(a, Held) and isinstance(b, Held)):
        return None
    shape = result_type(eqn).shape
    for x, other in sorted([(a, b), (b, a)], key=lambda pair: pair[0].convolution is None):
        if x.shape == shape and x.step.is_linear and not x.is_stored and x is not other:
            return x.but(residual=jnp.broadcast_to(other.array(), shape))
    return None


@functools.cache
def _source_of_relu() -> str:
    (eqn,) = jax.make_jaxpr(jax.nn.relu)(1.0).eqns
    return _source(eqn)


def _source(eqn: JaxprEqn) -> str:
    return eqn.params["call_jaxpr"].jaxpr.debug_info.func_src_info


def _relu(eqn: JaxprEqn, x: Any = None, *_: Any) -> Held | None:
    """JAX's own alone: `maximum(x, 0)`, or a user's function of that name, has other gradients."""
    if not isinstance(x, Held) or _source(eqn) != _source_of_relu():
        return None
    return (x if x.step.words is None else x.sealed).but(relu=True)


def _dropout(eqn: JaxprEqn, x: Any, words: Any, threshold: Any) -> Held | None:
    if not isinstance(x, Held) or isinstance(threshold, jax.core.Tracer):
        return None
    return (x if x.step.words is None else x.sealed).but(words=words, threshold=int(threshold))


def _convert(eqn: JaxprEqn, x: Any) -> Held | None:
    """Batch norm widens its input, and narrows its result."""
    dtype = eqn.params["new_dtype"]
    if not isinstance(x, Held) or dtype not in FLOATS or eqn.params["weak_type"]:
        return None
    if dtype == jnp.float32:
        return dataclasses.replace(x if x.convolution is None else x.sealed, dtype=dtype)
    return dataclasses.replace(x, dtype=dtype) if x.is_free and x.step.scale is not None else None


def _concatenate(eqn: JaxprEqn, *parts: Any) -> Held | None:
    if eqn.params["dimension"] == 2 and is_signal(result_type(eqn)):
        return held.concatenated(parts) if all(isinstance(x, Held) for x in parts) else None
    return None


def _square(eqn: JaxprEqn, x: Any) -> Squared | None:
    return Squared(x) if isinstance(x, Held) and eqn.params.get("y", 2) == 2 else None


def _sum(eqn: JaxprEqn, x: Any) -> jax.Array | None:
    axes, is_wide = tuple(eqn.params["axes"]), result_type(eqn).dtype == jnp.float32
    if axes == (0, 1) and is_wide and isinstance(x, Held | Squared):
        return x.root.moments()[1] if isinstance(x, Squared) else x.moments()[0]
    if axes == (1,) and is_wide and isinstance(x, Held) and backend.traced_for() == "tpu":
        return _sum_over_time(x)
    return None


def _sum_over_time(x: Held) -> jax.Array | None:
    """Pooling first leaves a batch norm, and its gradient, a small array to work on."""
    scale, shift, words = x.step.scale, x.step.shift, x.step.words
    if scale is None or shift is None or words is None or not x.but(words=None).is_free:
        return None
    weights = masking.dropped(jnp.ones(x.shape, x.dtype), words, x.step.threshold)
    (unscaled,) = x.but(scale=None, shift=None, words=None).sealed.pieces
    return unscaled.weighted_sum(weights) * scale[None] + weights.sum(1) * shift[None]


def _pool(eqn: JaxprEqn, x: Any) -> Held | Pooled | None:
    params, is_max = eqn.params, eqn.primitive is lax.reduce_window_max_p
    if not isinstance(x, Held) or {*params["base_dilation"], *params["window_dilation"]} != {1}:
        return None
    batch, (window, stride, padding), channels = zip(
        params["window_dimensions"], params["window_strides"], params["padding"], strict=True
    )
    if not (batch == channels == (1, 1, (0, 0)) and is_signal(result_type(eqn))):
        return None
    is_native = library.takes(eqn.invars[0].aval) and all(0 <= n < window for n in padding)

    @functools.cache
    def pooled() -> jax.Array:
        if not is_native:
            return eqn.primitive.bind(x.array(), **params)
        y, same = kernels.pool(x.array(), window, stride, padding, is_max)
        x.sealed.pieces[0].hand_on(same)
        return y

    if not is_max and window == stride > 1 and padding == (0, 0):
        return Pooled(x, window, pooled)
    return Held.of(pooled())


def _divide(eqn: JaxprEqn, x: Any, by: Any) -> Pooled | None:
    if (
        not isinstance(x, Pooled)
        or x.is_mean
        or isinstance(by, jax.core.Tracer | Held | Squared | Pooled)
    ):
        return None
    return dataclasses.replace(x, is_mean=True) if np.ndim(by) == 0 and by == x.window else None


def _lstm(eqn: JaxprEqn, *arguments: Any) -> jax.Array:
    return recurrent.fastest(*map(array, arguments))


def _random_bits(eqn: JaxprEqn, key: Any) -> jax.Array | None:
    """For stock dropout. XLA's Threefry can take longer on a CPU than the layers round it."""
    result = result_type(eqn)
    is_threefry = str(key.dtype) == "key<fry>" and jax.config.values["jax_threefry_partitionable"]
    is_native = library.takes() and library.is_fixed(result) and math.prod(result.shape) < 2**32
    if not (
        is_threefry and is_native and result.dtype == jnp.uint32 and result.ndim > key.ndim == 0
    ):
        return None
    return kernels.random_bits(jax.random.key_data(key), result.shape)


_RULES: dict[str, Callable[..., Any]] = {
    "conv_general_dilated": _convolve,
    "mul": _multiply,
    "sub": _subtract,
    "add": _add,
    "div": _divide,
    "custom_jvp_call": _relu,
    "convert_element_type": _convert,
    "concatenate": _concatenate,
    "square": _square,
    "integer_pow": _square,
    "reduce_sum": _sum,
    "reduce_window_max": _pool,
    "reduce_window_sum": _pool,
    "random_bits": _random_bits,
    "jit hashed_dropout": _dropout,
    "jit bidirectional_lstm": _lstm,
}


def name_of(eqn: JaxprEqn) -> str:
    return f"jit {eqn.params['name']}" if eqn.primitive.name == "jit" else eqn.primitive.name


def apply(eqn: JaxprEqn, values: list[Any]) -> Any:
    """The one result of `eqn`, or None if no rule applies."""
    rule = _RULES.get(name_of(eqn))
    if rule is None or len(eqn.outvars) != 1 or getattr(result_type(eqn), "weak_type", False):
        return None
    return rule(eqn, *values)
