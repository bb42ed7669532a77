"""What a network's last layer is given. It is found in the trace, so any model has one."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Jaxpr, JaxprEqn, Literal

from ecgjax.errors import EcgjaxError
from ecgjax.kernels.accelerating import accelerate
from ecgjax.models import layers

_LAYERS = ("dot_general", "conv_general_dilated")


def before_last_layer(logits_of: Callable[[Any], jax.Array], inputs: Any, name: str) -> jax.Array:
    """[batch, features]. Those of several members stand side by side."""
    with layers.target("plain"):
        traced = jax.make_jaxpr(logits_of)(inputs)
    last = _last_layers(traced.jaxpr)
    results: list[Any] = [*traced.out_avals, *(eqn.outvars[0].aval for eqn in last)]
    if not last or any(x.ndim != 2 or x.shape != results[0].shape for x in results):
        raise EcgjaxError(
            f"The model '{name}' has no embeddings, since it does not end in a dense layer that "
            "gives each example's logits."
        )
    wanted = [eqn.invars[0] for eqn in last]
    about = traced.jaxpr.debug_info._replace(result_paths=("features",) * len(wanted))
    shortened = traced.jaxpr.replace(outvars=wanted, debug_info=about)

    def features(*arrays: jax.Array) -> Any:
        return jax.core.eval_jaxpr(shortened, traced.consts, *arrays)

    return jnp.concatenate(accelerate(features)(*jax.tree.leaves(inputs)), -1).astype(jnp.float32)


def _last_layers(jaxpr: Jaxpr) -> list[JaxprEqn]:
    """The products that reach the result through no other."""
    needed, found = set(jaxpr.outvars), []
    for eqn in reversed(jaxpr.eqns):
        if needed.isdisjoint(eqn.outvars):
            continue
        if eqn.primitive.name in _LAYERS:
            found.append(eqn)
        else:
            needed.update(atom for atom in eqn.invars if not isinstance(atom, Literal))
    return found[::-1]
