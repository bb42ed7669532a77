"""The kernels as differentiable JAX functions. kernels.cc reads their arrays in these orders."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from ecgjax.kernels import direct, elementwise
from ecgjax.kernels.elementwise import Elementwise, joined
from ecgjax.kernels.native import algorithms
from ecgjax.kernels.native.gradients import differentiable, or_zeros
from ecgjax.kernels.native.library import call

Array = jax.Array
Pieces = tuple[Array, ...]
Moments = tuple[Array, Array]
Made = tuple[Array, Moments | None, Pieces]  # A result, its sums, and its input to hand on.


def _shapes(*arrays: Array | None) -> list[tuple[int, ...] | None]:
    return [None if x is None else x.shape for x in arrays]


def _arrays(step: Elementwise) -> list[Array | None]:
    return [step.scale, step.shift, step.residual, step.words]


def _settings(step: Elementwise) -> dict[str, Any]:
    return {"relu": step.relu, "threshold": step.threshold}


def _in_place(other_grads: tuple[Array | None, ...], first: int) -> dict[int, int]:
    """Each piece's gradient, among the first results, takes the memory of what it is added to."""
    return {first + i: i for i, grad in enumerate(other_grads) if grad is not None}


def convolve(
    pieces: Pieces,
    on_input: Elementwise,
    kernel: Array,
    on_output: Elementwise,
    geometry: direct.Geometry,
    with_moments: bool = False,
) -> Made:
    """As `convolution.convolve`, without dilation."""
    (batch, length, _), (taps, inputs, outputs) = pieces[0].shape, kernel.shape
    steps, before = geometry.out_length(length, taps), int(geometry.padding[0])
    problem = algorithms.Problem(
        length, steps, taps, inputs, outputs, geometry.stride, before, geometry.pool
    )
    how = algorithms.best(problem)
    zero_taps = -taps % how.taps
    grouped = (
        how.groups,
        how.taps,
        (taps + zero_taps) * inputs // (how.groups * how.taps),
        outputs,
    )
    frames: dict[str, Any] = {
        "step": how.step,
        "span": how.span,
        "tile": how.tile,
        "period": how.period,
    }
    frames |= {"before": before, "mirrored": how.mirrored, "out_length": steps}
    run: Callable[..., Any] = functools.partial(
        call, pieces=len(pieces), input_relu=on_input.relu, **_settings(on_output), **frames
    )

    def operands(pieces: Pieces, on_input: Any, kernel: Array, on_output: Any) -> list[Any]:
        kernel = jnp.pad(kernel, ((0, zero_taps), (0, 0), (0, 0))) if zero_taps else kernel
        weights = [kernel.reshape(grouped), how.matrices, on_input.scale, on_input.shift]
        return [*pieces, *weights, *_arrays(on_output)]

    def plain(pieces: Pieces, on_input: Any, kernel: Array, on_output: Any) -> Any:
        y = on_output(direct.convolve(on_input(joined(pieces)), kernel, geometry))
        return y, elementwise.moments(y) if with_moments else None

    def forward(*arguments: Any) -> Any:
        shapes = [(batch, steps, outputs), *[(outputs,) if with_moments else None] * 2]
        y, *sums = run("convolve", shapes, *operands(*arguments))
        return y, tuple(sums) if with_moments else None

    def backward(arguments: Any, results: Any, grads: Any, other_grads: Any, wants_x: bool) -> Any:
        (pieces, on_input, kernel, on_output), (y, sums) = arguments, results
        y_grad, gain = or_zeros(grads[0], y), on_output.scale
        sums_grads = list(map(or_zeros, grads[1], sums)) if with_moments else [None, None]
        reads_y = on_output.relu or with_moments
        masks = reads_y or on_output.words is not None
        # What is done to the input has its gradients from the input's.
        needs_x = wants_x or on_input.scale is not None or on_input.shift is not None
        scaled = kernel if gain is None else kernel * gain[None, None]
        given = operands(pieces, on_input, scaled, Elementwise(words=on_output.words))
        shapes = [*(x.shape if needs_x else None for x in pieces), grouped]
        shapes += _shapes(
            on_input.scale, on_input.shift, on_output.shift, on_output.residual if masks else None
        )
        *pieces_grad, kernel_grad, scale_grad, shift_grad, bias_grad, masked = run(
            "convolve_backward",
            shapes,
            *(*given, *other_grads, y if reads_y else None, y_grad, *sums_grads),
            aliases=_in_place(other_grads, len(given)) if needs_x else {},
        )
        kernel_grad = kernel_grad.reshape(-1, inputs, outputs)[:taps]
        of_output = on_output.but(
            scale=None if gain is None else (kernel_grad * kernel).sum((0, 1)),
            shift=bias_grad,
            residual=masked if masks or on_output.residual is None else y_grad,
        )
        kernel_grad = kernel_grad if gain is None else kernel_grad * gain[None, None]
        return (
            tuple(pieces_grad),
            on_input.but(scale=scale_grad, shift=shift_grad),
            kernel_grad,
            of_output,
        )

    (y, sums), same = differentiable(plain, forward, backward)(pieces, on_input, kernel, on_output)
    return y, sums, same


def _affine(pieces: Pieces, step: Elementwise) -> Array:
    shape = (*pieces[0].shape[:2], sum(x.shape[2] for x in pieces))
    (y,) = call("affine", [shape], *pieces, *_arrays(step), pieces=len(pieces), **_settings(step))
    return y


def affine(pieces: Pieces, step: Elementwise) -> Array:
    """`step` of `pieces` side by side."""

    def backward(arguments: Any, y: Array, y_grad: Any, other_grads: Any, wants_x: bool) -> Any:
        pieces, step = arguments
        shapes = [x.shape if wants_x else None for x in pieces]
        shapes += _shapes(step.scale, step.shift, step.residual)
        # Without a residual, the ReLU's input is found again from `x`, which is read anyway.
        arrays = [*_arrays(step.but(residual=None)), None if step.residual is None else y, y_grad]
        # The result's gradient is read once, so one of its size can take its memory.
        heir = len(shapes) - 1 if step.residual is not None else 0
        aliases = {len(pieces) + len(arrays) - 1: heir} if shapes[heir] == y.shape else {}
        *pieces_grad, scale, shift, residual = call(
            "affine_backward",
            shapes,
            *(*pieces, *arrays),
            aliases=aliases,
            pieces=len(pieces),
            **_settings(step),
        )
        return tuple(pieces_grad), step.but(scale=scale, shift=shift, residual=residual)

    return differentiable(lambda x, step: step(joined(x)), _affine, backward)(pieces, step)[0]


def moments(x: Array) -> tuple[Moments, Array]:
    """As `elementwise.moments`, and `x` to hand on."""

    def forward(x: Array) -> Any:
        return tuple(call("moments", [x.shape[2:]] * 2, x, pieces=1))

    def backward(arguments: Any, sums: Any, grads: Any, other_grad: Any, wants_x: bool) -> Any:
        shift, slope = map(or_zeros, grads, sums)
        return (_affine(arguments, Elementwise(2 * slope, shift, other_grad)),)

    return differentiable(elementwise.moments, forward, backward)(x)


def pool(
    x: Array, window: int, stride: int, padding: direct.Padding, is_max: bool
) -> tuple[Array, Array]:
    """The maximum or the sum of each window, and `x` to hand on."""
    steps = direct.Geometry(padding, stride).out_length(x.shape[1], window)
    sizes: dict[str, Any] = {
        "window": window,
        "stride": stride,
        "before": padding[0],
        "out_length": steps,
    }
    run: Callable[..., Any] = functools.partial(call, pieces=1, is_max=is_max, **sizes)

    def plain(x: Array) -> Array:
        start, reduce = (-math.inf, lax.max) if is_max else (0.0, lax.add)
        return lax.reduce_window(
            x, start, reduce, (1, window, 1), (1, stride, 1), [(0, 0), padding, (0, 0)]
        )

    def forward(x: Array) -> Array:
        return run("pool", [(len(x), steps, x.shape[2])], x)[0]

    def backward(arguments: Any, y: Array, y_grad: Any, other_grad: Any, wants_x: bool) -> Any:
        arrays = *arguments, other_grad, y, or_zeros(y_grad, y)
        return run(
            "pool_backward", _shapes(*arguments), *arrays, aliases=_in_place((other_grad,), 1)
        )

    return differentiable(plain, forward, backward)(x)


def random_bits(words: Array, shape: tuple[int, ...]) -> Array:
    """`jax.random.bits`, from the `words` of a Threefry key."""
    return call("random_bits", [(math.prod(shape),)], words, dtype=jnp.uint32)[0].reshape(shape)


def lstm(plain: Callable[..., Array], projected: Array, recurrent: Array) -> Array:
    """The last hidden state. The number of units must be a multiple of `algorithms.PANEL`."""
    (batch, length, _), units = projected.shape, len(recurrent)

    def in_panels(weights: Array) -> Array:
        return weights.reshape(len(weights), -1, algorithms.PANEL).swapaxes(0, 1)

    def run(projected: Array, recurrent: Array) -> list[Array]:
        shapes = [projected.shape, (batch, length + 1, 2 * units)]
        return call("lstm", shapes, in_panels(recurrent), projected)

    def forward(projected: Array, recurrent: Array) -> tuple[Array, list[Array]]:
        gates, states = run(projected, recurrent)
        return states[:, -1, :units], [gates, states]

    def backward(arguments: Any, results: Any, grads: Any, *_: Any) -> tuple[Array, Array]:
        (gates, states), weights = results[1], in_panels(arguments[1].T)
        (grad,) = call("lstm_backward", [gates.shape], weights, gates, states, grads[0])
        return grad, jnp.einsum("bth,btg->hg", states[:, :-1, :units], grad)

    def with_states(*arguments: Array) -> tuple[Array, list[Array]]:
        return plain(*arguments), run(*lax.stop_gradient(arguments))

    return differentiable(with_states, forward, backward)(projected, recurrent)[0][0]
