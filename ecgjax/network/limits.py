"""Refuses a model that is too large for the machine, from its shapes and before it is made."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import flax.linen as nn
import jax

from ecgjax.errors import EcgjaxError
from ecgjax.system import machine

# A device holds the weights, their gradients and two moments. The host holds the best weights so
# far, and a checkpoint of the weights and moments. A CPU is both.
COPIES = 4
_MOST_LAYERS = 2500  # Of modules. ResNet-101 has about 250, and ResNet-1001 about 2,300.


class TooLarge(EcgjaxError):
    """`weight_bytes` is 0 if the model was refused before they were all counted."""

    def __init__(self, problem: str, weight_bytes: int = 0) -> None:
        super().__init__(f"{problem} Lower its options, such as model.width.")
        self.weight_bytes = weight_bytes

    def __reduce__(self) -> tuple[Any, ...]:
        return EcgjaxError, self.args


def require_room(name: str, describe: Callable[[], Any]) -> None:
    """`describe` traces the model, and gives the shapes and types of its variables."""
    with _counting_layers(name):
        leaves = [x for x in jax.tree.leaves(describe()) if hasattr(x, "dtype")]
    weight_bytes = sum(x.size * x.dtype.itemsize for x in leaves)
    device = jax.local_devices()[0]
    copies = COPIES * (1 + jax.local_device_count()) if device.platform == "cpu" else COPIES
    rooms = [(copies * weight_bytes, machine.free_memory(), "this machine has {} free")]
    if device.platform != "cpu" and (limit := (device.memory_stats() or {}).get("bytes_limit")):
        rooms.append((COPIES * weight_bytes, limit, f"the {device.device_kind} has {{}}"))
    for needed, room, having in rooms:
        if needed > room:
            raise TooLarge(
                f"The model '{name}' has about {sum(x.size for x in leaves):,} weights. Training "
                f"needs {_gibibytes(needed)} of memory, and {having.format(_gibibytes(room))}.",
                weight_bytes,
            )


def _gibibytes(count: int) -> str:
    return f"{count / 2**30:,.1f} GiB"


@contextlib.contextmanager
def _counting_layers(name: str) -> Iterator[None]:
    """A linen model that is absurdly deep would never get as far as its shapes."""
    seen = set()

    def count(method: Callable[..., Any], args: Any, kwargs: Any, context: Any) -> Any:
        seen.add(getattr(context.module.scope, "path", ()))
        if len(seen) > _MOST_LAYERS:
            raise TooLarge(f"The model '{name}' has over {_MOST_LAYERS:,} layers.")
        return method(*args, **kwargs)

    with nn.intercept_methods(count):
        yield
