"""All that knows about pmap, devices and hosts. One device is just the smallest pod."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils

from ecgjax.errors import EcgjaxError
from ecgjax.models.layers import DEVICE_AXIS

Tree = Any


def join_hosts(
    detect: bool, coordinator: str | None, num_processes: int | None, process_id: int | None
) -> None:
    """Joins the other hosts: at an explicit address, or else as a TPU pod or Slurm describes."""
    if detect and coordinator is None:
        jax.distributed.initialize()
        return
    if coordinator is None or num_processes is None or process_id is None:
        raise EcgjaxError("--coordinator, --num_processes and --process_id must be given together.")
    is_loopback = coordinator.startswith(("127.", "localhost:", "[::1]"))
    jax.distributed.initialize(
        coordinator,
        num_processes,
        process_id,
        cluster_detection_method="deactivate",
        # By default the coordinator listens on every interface.
        coordinator_bind_address=coordinator if is_loopback else None,
    )


def is_lead() -> bool:
    """Whether this host is the one that prints and writes."""
    return jax.process_index() == 0


def wait_for_hosts(name: str) -> None:
    if jax.process_count() > 1:
        multihost_utils.sync_global_devices(name)


def describe() -> str:
    return f"{jax.device_count()} x {jax.devices()[0].device_kind}"


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def parallel(function: Callable[..., Tree], *, donate: tuple[int, ...] = ()) -> Callable[..., Tree]:
    """Compiles `function` to run on every device, each taking its slice of the first axis."""
    return jax.pmap(function, axis_name=DEVICE_AXIS, donate_argnums=donate)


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


@functools.cache
def _one_slice_each() -> jax.sharding.NamedSharding:
    mesh = jax.sharding.Mesh(np.array(jax.local_devices()), (DEVICE_AXIS,))
    return jax.sharding.NamedSharding(mesh, jax.sharding.PartitionSpec(DEVICE_AXIS))


def put(tree: Tree) -> Tree:
    """Sends arrays shaped [local devices, ...] to this host's devices."""
    return jax.device_put(tree, _one_slice_each())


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


def check_batch_size(batch_size: int, accumulate: int) -> None:
    parts = jax.device_count() * accumulate
    if batch_size % parts:
        raise EcgjaxError(
            f"train.batch_size={batch_size} cannot be shared among {jax.device_count()} devices x "
            f"{accumulate} accumulation steps. Try {-(-batch_size // parts) * parts}."
        )
