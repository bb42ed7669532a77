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


def or_zeros(grad: Any, like: jax.Array) -> jax.Array:
    return jnp.zeros_like(like) if grad is None else grad


def differentiable(plain: Function, forward: Function, backward: Function) -> Function:
    """A function `(x, *rest)` that gives `forward(x, *rest)`, and then `x` again to hand on.

    `backward(arguments, results, grads, other_grads, wants_x)` gives a gradient for each argument.
    That of `x` includes `other_grads`, from the readers that it was handed on to, and may be None
    unless it is wanted; a network's input is not. A gradient that it is given is None if zero.
    Gradients of those gradients come from `plain`, which is `forward` in XLA's operations.
    """

    def save(*primals: Any) -> tuple[Any, Any]:
        arguments = custom_vjp_primal_tree_values(primals)
        results = _standing_for(plain, forward)(*arguments)
        # The flag is kept in the residuals' structure, where it stays a Python value.
        wants_x = any(leaf.perturbed for leaf in jax.tree.leaves(primals[0]))
        return (results, arguments[0]), (arguments, results, () if wants_x else None)

    def pull_back(saved: Any, grads: Any) -> Any:
        arguments, results, flag = saved
        wants_x = flag is not None

        def plain_backward(arguments: Any, results: Any, grads: Any, other_grads: Any) -> Any:
            def filled(likes: Any, grads: Any) -> Any:
                return jax.tree.map(lambda like, grad: or_zeros(grad, like), likes, grads)

            both = jax.vjp(lambda *given: (plain(*given), given[0]), *arguments)[1]
            return wanted(arguments, both(filled((results, arguments[0]), (grads, other_grads))))

        def kernel_backward(arguments: Any, *rest: Any) -> Any:
            return wanted(arguments, backward(arguments, *rest, wants_x))

        def wanted(arguments: Any, grads: Any) -> Any:
            x_grad, *rest = jax.tree.map(_if_real, arguments, tuple(grads))
            return x_grad if wants_x else None, *rest

        given = jax.tree.map(lambda grad: None if isinstance(grad, SymbolicZero) else grad, grads)
        return _standing_for(plain_backward, kernel_backward)(arguments, results, *given)

    function = jax.custom_vjp(lambda *arguments: (forward(*arguments), arguments[0]))
    function.defvjp(save, pull_back, symbolic_zeros=True)
    return function


def _if_real(argument: jax.Array, grad: Any) -> Any:
    return grad if jnp.issubdtype(argument.dtype, jnp.floating) else None
