"""Joins a kernel to the kernel of its gradient."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero, custom_vjp_primal_tree_values

Function = Callable[..., Any]


def _standing_for(plain: Function, kernel: Function) -> Function:
    function = jax.custom_jvp(kernel)
    function.defjvp(lambda primals, tangents: jax.jvp(plain, primals, tangents))
    return function


def differentiable(plain: Function, forward: Function, backward: Function) -> Function:
    """`forward(x, *rest)`, which gives `(y, aux)`; only `y` carries a gradient.

    `backward(arguments, (y, aux), y_grad, wants_x)` gives a gradient for each argument, and may
    give None for an `x` that needs none, as a network's input does not. Gradients of those
    gradients come from `plain`, the same function in XLA's operations.
    """

    def save(*primals: Any) -> tuple[Any, Any]:
        arguments = custom_vjp_primal_tree_values(primals)
        results = _standing_for(plain, forward)(*arguments)
        # The flag is kept in the residuals' structure, where it stays a Python value.
        wants_x = any(leaf.perturbed for leaf in jax.tree.leaves(primals[0]))
        return results, (arguments, results, () if wants_x else None)

    def pull_back(saved: Any, grads: Any) -> Any:
        arguments, results, flag = saved
        wants_x = flag is not None
        y_grad = jnp.zeros_like(results[0]) if isinstance(grads[0], SymbolicZero) else grads[0]

        def plain_backward(arguments: Any, results: Any, y_grad: jax.Array) -> Any:
            x_grad, *rest = jax.vjp(plain, *arguments, has_aux=True)[1](y_grad)
            return x_grad if wants_x else None, *rest

        def kernel_backward(arguments: Any, results: Any, y_grad: jax.Array) -> Any:
            x_grad, *rest = backward(arguments, results, y_grad, wants_x)
            return x_grad if wants_x else None, *rest

        return _standing_for(plain_backward, kernel_backward)(arguments, results, y_grad)

    function = jax.custom_vjp(forward)
    function.defvjp(save, pull_back, symbolic_zeros=True)
    return function
