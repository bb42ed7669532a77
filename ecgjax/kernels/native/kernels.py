"""The kernels as differentiable JAX functions. Each takes `plain`, itself in XLA's operations."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ecgjax.kernels.native import algorithms
from ecgjax.kernels.native.gradients import differentiable
from ecgjax.kernels.native.library import call

Array = jax.Array
Plain = Callable[..., Any]


def _rows(x: Array | None) -> Array | None:
    return None if x is None else x.reshape(-1, x.shape[-1])


def _shape(x: Array | None) -> tuple[int, ...] | None:
    return None if x is None else x.shape


def _without_aux(plain: Plain) -> Plain:
    return lambda *arguments: (plain(*arguments), None)


def convolve(
    plain: Plain,
    pieces: tuple[Array, ...],
    factors: Array | None,
    kernel: Array,
    bias: Array | None,
    residual: Array | None,
    *,
    problem: algorithms.Problem,
    relu: bool,
) -> Array:
    """The signal is `pieces` side by side, after any scale and shift by `factors` and a ReLU."""
    how, (taps, inputs, outputs) = algorithms.best(problem), kernel.shape
    zero_taps = -taps % how.taps
    width = (taps + zero_taps) * inputs // (how.groups * how.taps)
    grouped = (how.groups, how.taps, width, outputs)
    frames = {"step": how.step, "span": how.span, "tile": how.tile, "period": how.period}
    frames |= {"before": problem.before, "mirrored": how.mirrored}

    def run(name: str, shapes: list[Any], *arrays: Any) -> list[Any]:
        return call(name, shapes, *arrays, relu=relu, **frames)

    def weights(factors: Array | None, kernel: Array) -> list[Any]:
        kernel = jnp.pad(kernel, ((0, zero_taps), (0, 0), (0, 0))) if zero_taps else kernel
        return [factors, kernel.reshape(grouped), how.matrices]

    def forward(*arguments: Any) -> tuple[Array, None]:
        pieces, factors, kernel, bias, residual = arguments
        bias = np.zeros(outputs, np.float32) if bias is None else bias
        shape = (len(pieces[0]), problem.out_length, outputs)
        return run("convolve", [shape], *weights(factors, kernel), bias, residual, *pieces)[0], None

    def backward(arguments: Any, results: Any, y_grad: Array, wants_x: bool) -> tuple[Any, ...]:
        pieces, factors, kernel, bias, residual = arguments
        is_scaled, y = factors is not None, results[0] if relu else None
        shapes = [grouped, _shape(residual) if relu else None, (outputs + 2 * inputs * is_scaled,)]
        shapes += [x.shape if wants_x or is_scaled else None for x in pieces]
        kernel_grad, masked, sums, *pieces_grad = run(
            "convolve_backward", shapes, *weights(factors, kernel), y, y_grad, *pieces
        )
        return (
            tuple(pieces_grad),
            sums[outputs:].reshape(2, inputs) if is_scaled else None,
            kernel_grad.reshape(-1, inputs, outputs)[:taps],
            None if bias is None else sums[:outputs],
            masked if relu or residual is None else y_grad,
        )

    function = differentiable(_without_aux(plain), forward, backward)
    return function(pieces, factors, kernel, bias, residual)[0]


def moments(plain: Plain, x: Array) -> Array:
    """The sums of `x` and of its square, [2, channels]."""

    def forward(x: Array) -> tuple[Array, None]:
        return call("moments", [(2, x.shape[-1])], _rows(x))[0], None

    def backward(arguments: Any, results: Any, grad: Array, wants_x: bool) -> tuple[Array]:
        return (grad[0] + arguments[0] * (2 * grad[1]),)

    return differentiable(_without_aux(plain), forward, backward)(x)[0]


def _affine(x: Array, factors: Array, residual: Array | None, relu: bool) -> Array:
    rows = _rows(x)
    (y,) = call("affine", [_shape(rows)], factors, rows, _rows(residual), relu=relu)
    return y.reshape(x.shape)


def _affine_backward(
    x: Array, factors: Array, y: Array | None, y_grad: Array, relu: bool, *wanted: bool
) -> list[Any]:
    """Those `wanted` of: the two sums, the gradient of `x`, and that before the ReLU."""
    rows = _shape(_rows(x))
    shapes = [
        s if on else None for s, on in zip([(2, x.shape[-1]), rows, rows], wanted, strict=True)
    ]
    sums, *grads = call("affine_backward", shapes, factors, *map(_rows, (x, y, y_grad)), relu=relu)
    return [sums, *(None if grad is None else grad.reshape(x.shape) for grad in grads)]


def affine(plain: Plain, x: Array, factors: Array, residual: Array | None, *, relu: bool) -> Array:
    """`x * factors[0] + factors[1] + residual`."""

    def backward(arguments: Any, results: Any, y_grad: Array, wants_x: bool) -> tuple[Any, ...]:
        x, factors, residual = arguments
        y, padded = None if residual is None else results[0], jnp.pad(factors, ((0, 2), (0, 0)))
        wanted = (True, wants_x, residual is not None)
        sums, x_grad, masked = _affine_backward(x, padded, y, y_grad, relu, *wanted)
        return x_grad, sums[::-1], masked

    forward = _without_aux(functools.partial(_affine, relu=relu))
    return differentiable(_without_aux(plain), forward, backward)(x, factors, residual)[0]


def batch_norm(
    plain: Plain,
    x: Array,
    scale: Array,
    bias: Array,
    residual: Array | None,
    *,
    epsilon: float,
    relu: bool,
    over_devices: Callable[[Array], Array],
) -> tuple[Array, tuple[Array, Array]]:
    """The normalised `x`, and the batch's mean and variance."""
    count = x.size // x.shape[-1]

    def factors_of(scale: Array, bias: Array, mean: Array, variance: Array) -> list[Array]:
        slope = scale * jax.lax.rsqrt(variance + epsilon)
        return [slope, bias - mean * slope]

    def forward(x: Array, scale: Array, bias: Array, residual: Array | None) -> Any:
        mean, square = over_devices(call("moments", [(2, x.shape[-1])], _rows(x))[0] / count)
        statistics = mean, jnp.maximum(square - mean**2, 0)
        factors = jnp.stack(factors_of(scale, bias, *statistics))
        return _affine(x, factors, residual, relu), statistics

    def backward(arguments: Any, results: Any, y_grad: Array, wants_x: bool) -> tuple[Any, ...]:
        (x, scale, bias, residual), (y, (mean, variance)) = arguments, results
        y, factors = None if residual is None else y, factors_of(scale, bias, mean, variance)
        wanted = (True, False, residual is not None)
        sums, _, masked = _affine_backward(x, jnp.stack(factors * 2), y, y_grad, relu, *wanted)
        inverse_std = jax.lax.rsqrt(variance + epsilon)
        bias_grad, scale_grad = sums[0], (sums[1] - mean * sums[0]) * inverse_std
        # The weights' gradients stay local, as every other layer's do; the trainer sums them.
        shift, tilt = over_devices(jnp.stack([bias_grad, scale_grad]) / count) * -factors[0]
        factors += [tilt * inverse_std, shift - mean * tilt * inverse_std]
        grad, is_masked = (y_grad, False) if masked is None else (masked, True)
        _, x_grad, _ = _affine_backward(
            x, jnp.stack(factors), None, grad, relu and not is_masked, False, True, False
        )
        return x_grad, scale_grad, bias_grad, masked

    return differentiable(plain, forward, backward)(x, scale, bias, residual)


def max_pool(plain: Plain, x: Array, window: int, stride: int) -> Array:
    run = functools.partial(call, window=window, stride=stride)
    shape = (len(x), (x.shape[1] - window) // stride + 1, x.shape[2])

    def backward(arguments: Any, results: Any, y_grad: Array, wants_x: bool) -> list[Array]:
        return run("max_pool_backward", [x.shape], *arguments, results[0], y_grad)

    forward = _without_aux(lambda x: run("max_pool", [shape], x)[0])
    return differentiable(_without_aux(plain), forward, backward)(x)[0]


def lstm(plain: Plain, projected: Array, recurrent: Array) -> Array:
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

    def backward(arguments: Any, results: Any, y_grad: Array, wants_x: bool) -> tuple[Array, Array]:
        (gates, states), weights = results[1], in_panels(arguments[1].T)
        (grad,) = call("lstm_backward", [gates.shape], weights, gates, states, y_grad)
        return grad, jnp.einsum("bth,btg->hg", states[:, :-1, :units], grad)

    def with_aux(*arguments: Array) -> tuple[Array, list[Array]]:
        return plain(*arguments), run(*jax.lax.stop_gradient(arguments))

    return differentiable(with_aux, forward, backward)(projected, recurrent)[0]
