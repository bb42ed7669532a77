"""All that knows about pmap and devices. One device is just the smallest pod."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils

from ecgjax.errors import EcgjaxError
from ecgjax.kernels import backend
from ecgjax.models.layers import DEVICE_AXIS
from ecgjax.parallel import gpu_options

Tree = Any


def is_lead() -> bool:
    """Whether this host is the one that prints and writes."""
    return jax.process_index() == 0


def from_lead(tree: Tree) -> Tree:
    """The lead's arrays, on every host. The others pass arrays of the same shapes and types."""
    if jax.process_count() == 1:
        return tree
    received = multihost_utils.broadcast_one_to_all(tree)
    return jax.tree.map(lambda new, old: np.asarray(new, old.dtype), received, tree)


def describe() -> str:
    return f"{jax.device_count()} x {jax.devices()[0].device_kind}"


def on_cpu() -> bool:
    """Whether programs are being made for a CPU. `layers.target` overrides the real backend."""
    return backend.tuned()


def on_gpu() -> bool:
    return backend.traced_for() == "gpu"


def parallel(
    function: Callable[..., Tree], *, donate: tuple[int, ...] = (), graph: bool = False
) -> Callable[..., Tree]:
    """Compiles `function` to run on every device, each taking its slice of the first axis.

    With `graph`, a GPU records it as one CUDA graph.
    """
    if not (options := gpu_options.options(graph=graph)):
        return jax.pmap(function, axis_name=DEVICE_AXIS, donate_argnums=donate)
    sharding = one_slice_each(jax.devices())
    compiled = spread(function, sharding, donate, options)
    if jax.process_count() == 1:
        return compiled

    def from_this_host(*arguments: Tree) -> Tree:
        layout: Any = (sharding.mesh, sharding.spec)
        results = compiled(*multihost_utils.host_local_array_to_global_array(arguments, *layout))
        return multihost_utils.global_array_to_host_local_array(results, *layout)

    return from_this_host


def spread(
    function: Callable[..., Tree],
    sharding: jax.sharding.NamedSharding,
    donate: tuple[int, ...],
    options: dict[str, Any],
) -> Any:
    """The program that pmap builds. pmap itself takes no options, and no absent devices."""

    def one_device(*slices: Tree) -> Tree:
        results = function(*jax.tree.map(lambda x: x.squeeze(0), slices))
        return jax.tree.map(lambda x: x[None], results)

    mesh, spec = sharding.mesh, sharding.spec
    every = jax.shard_map(one_device, mesh=mesh, in_specs=spec, out_specs=spec, check_vma=False)
    return jax.jit(
        every,
        in_shardings=sharding,
        out_shardings=sharding,
        donate_argnums=donate,
        compiler_options=options or None,
    )


def total(tree: Tree) -> Tree:
    # Even on one device a sum over devices is a copy, and a point at which every thread waits.
    return jax.lax.psum(tree, DEVICE_AXIS) if jax.lax.axis_size(DEVICE_AXIS) > 1 else tree


def largest(tree: Tree) -> Tree:
    return jax.lax.pmax(tree, DEVICE_AXIS)


def concatenated(array: jax.Array) -> jax.Array:
    """Every device's share, in the order that `local_shares` dealt them out."""
    return jax.lax.all_gather(array, DEVICE_AXIS, tiled=True)


def index() -> jax.Array:
    return jax.lax.axis_index(DEVICE_AXIS)


def one_slice_each(chips: Sequence[Any]) -> jax.sharding.NamedSharding:
    mesh = jax.sharding.Mesh(np.array(chips), (DEVICE_AXIS,))
    return jax.sharding.NamedSharding(mesh, jax.sharding.PartitionSpec(DEVICE_AXIS))


@functools.cache
def _local_sharding() -> jax.sharding.NamedSharding:
    return one_slice_each(jax.local_devices())


def put(tree: Tree) -> Tree:
    """Sends arrays shaped [local devices, ...] to this host's devices."""
    return jax.device_put(tree, _local_sharding())


def replicate(tree: Tree) -> Tree:
    count = jax.local_device_count()
    return put(jax.tree.map(lambda x: np.broadcast_to(x, (count, *np.shape(x))), tree))


def fetch(tree: Tree) -> Tree:
    """The first device's copy of replicated values, as NumPy arrays of their own."""
    return jax.tree.map(lambda x: np.array(x.addressable_data(0))[0], tree)


def local_shares(array: np.ndarray) -> np.ndarray:
    """[steps, batch, ...] to this host's part of it, [local devices, steps, share, ...]."""
    shares = array.reshape(len(array), jax.process_count(), jax.local_device_count(), -1)
    mine = shares[:, jax.process_index()].swapaxes(0, 1)
    return mine.reshape(*mine.shape[:2], -1, *array.shape[2:])


def check_batch_size(batch_size: int, accumulate: int, count: int | None = None) -> None:
    """Refuses a batch that does not divide among `count` devices, by default the real ones."""
    count = count or jax.device_count()
    parts = count * accumulate
    if batch_size % parts:
        raise EcgjaxError(
            f"train.batch_size={batch_size} cannot be shared among {count} devices x "
            f"{accumulate} accumulation steps. Try {-(-batch_size // parts) * parts}."
        )
