"""What XLA is asked for on a GPU. It is asked program by program, so the process is left alone."""

import contextlib
import contextvars
import os
from collections.abc import Iterator
from typing import Any

from ecgjax.kernels import backend

# Tensor cores take channels last. Before the H100, XLA lays a convolution over one axis out the
# other way, and cuDNN then converts its arrays in launches of its own.
_ALWAYS = {"xla_gpu_force_conv_nhwc": True}
# By default a graph holds neither a convolution nor a loop, so each of them ends one.
_GRAPH = {
    "xla_gpu_enable_command_buffer": "FUSION,CUBLAS,CUBLASLT,CUDNN,CUSTOM_CALL,CONDITIONAL,"
    "DYNAMIC_SLICE_FUSION,CONVOLUTION,WHILE",
    "xla_gpu_graph_min_graph_size": 1,
    # These have the host work out which batch to copy at each step, which would end the graph too.
    "xla_disable_hlo_passes": "dynamic-slice-annotator,fusion-dynamic-memcpy-rewriter",
}
# Autotuning picks algorithms by timing them, and so may pick others when a run resumes.
_DETERMINISTIC = {"xla_gpu_deterministic_ops": True, "xla_gpu_autotune_level": 0}

_is_deterministic = contextvars.ContextVar("deterministic", default=False)


@contextlib.contextmanager
def deterministic(wanted: bool) -> Iterator[None]:
    """The programs that are made in this block give the same bits every time, if `wanted`."""
    token = _is_deterministic.set(wanted)
    try:
        yield
    finally:
        _is_deterministic.reset(token)


def options(*, graph: bool = False) -> dict[str, Any]:
    """None off a GPU. With `graph`, the whole program is recorded as one CUDA graph.

    An option that is only for speed gives way to the user's XLA_FLAGS.
    """
    if backend.traced_for() != "gpu":
        return {}
    flags = os.environ.get("XLA_FLAGS", "")
    wanted: dict[str, Any] = {} if "xla_gpu_force_conv_" in flags else dict(_ALWAYS)
    if graph and not any(name in flags for name in _GRAPH):
        wanted |= _GRAPH
    return wanted | (_DETERMINISTIC if _is_deterministic.get() else {})
