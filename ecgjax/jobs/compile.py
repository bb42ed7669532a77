"""What a run would cost on a TPU or GPU, from its compiler alone."""

import contextlib
import functools
import importlib.metadata
import importlib.util
import logging
import os
import traceback
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from ecgjax.config import loading as configs
from ecgjax.config.fields import Settings
from ecgjax.costs.chips import Target
from ecgjax.errors import EcgjaxError
from ecgjax.jobs.register import register, registered
from ecgjax.system import environment
from ecgjax.system.workers import Worker

T = TypeVar("T")

# Without the first five, libtpu asks a cloud's metadata service which machine it is on.
_ISOLATED = {
    "JAX_PLATFORMS": "cpu",
    "TPU_SKIP_MDS_QUERY": "1",
    "TPU_WORKER_HOSTNAMES": "localhost",
    "TPU_WORKER_ID": "0",
    "TPU_ACCELERATOR_TYPE": "v5litepod-4",  # Any will do: the topology decides.
    "ENABLE_RUNTIME_UPTIME_TELEMETRY": "0",
    "ALLOW_MULTIPLE_LIBTPU_LOAD": "1",  # Another process may be compiling, or training.
    "TPU_LOG_DIR": "disabled",
    "JAX_NUM_CPU_DEVICES": "1",
    "JAX_ENABLE_COMPILATION_CACHE": "false",  # Only a real chip can load a cached program.
    "ECGJAX_OFFLINE": "1",
}
_WITHOUT_A_GPU = "--xla_gpu_autotune_level=0"  # Autotuning would run each candidate.
_COMPILERS = {
    "tpu": ("TPU needs its compiler, libtpu, which runs on x86-64 Linux", "tpu"),
    "gpu": ("GPU needs JAX's CUDA plugin, which runs on Linux, with or without a GPU", "cuda12"),
}


def compile(
    config: configs.ConfigLike, target: str = "v5e-1", *, examples: int | None = None
) -> dict[str, Any]:
    """Compiles the programs that `train` would run on a TPU or GPU, and estimates their cost.

    It needs `libtpu` or JAX's CUDA plugin, but no chip. It contacts nothing and downloads nothing.

    Args:
        config: A config, or the name or path of one, with an optional ":preset".
        target: A GPU (a100, h100 or l4), or a TPU (v4, v5e, v5p or v6e) and a slice's size as
            Google Cloud gives it: "v5e-8" has eight chips and "v4-8" four. A size of 1 is always
            one chip, and "a100-4" is four GPUs.
        examples: The size of the training set. By default it is that of the config's data or,
            where that is not on this machine, is estimated from its published size.

    Returns:
        `fits` and one chip's `memory_bytes`. For a GPU, `kernels`: the launches of one step. For
        a TPU, `step_cycles`, `feed_cycles` (a step's share), `peak_share`, `run_seconds` and the
        costliest `operations`. All are the compiler's estimates.
        docs/accelerators.md has the other keys, and what is left out.

    Example:
        >>> import ecgjax
        >>> cost = ecgjax.compile("kachuee_resnet", "v5e-1")  # doctest: +SKIP
        >>> cost["fits"], cost["feed_cycles"] < cost["step_cycles"] / 20  # doctest: +SKIP
        (True, True)
    """
    chips, settings = Target.parse(target), configs.to_settings(config)
    if examples is not None and not 0 < examples < 2**31:
        raise EcgjaxError(f"--examples must be above 0 and below 2**31, not {examples}.")
    _require_compiler(chips.platform)
    return apart(functools.partial(_estimate, settings, chips, examples))


def has_compiler(platform: str = "tpu") -> bool:
    """Whether JAX would find libtpu, or for a "gpu" its CUDA plugin. Neither is loaded."""
    if platform == "gpu":
        return any(importlib.util.find_spec(f"jax_cuda{major}_plugin") for major in (12, 13))
    named = os.environ.get("TPU_LIBRARY_PATH", "")
    return os.path.isfile(named) or importlib.util.find_spec("libtpu") is not None


def _require_compiler(platform: str) -> None:
    if not has_compiler(platform):
        need, extra = _COMPILERS[platform]
        raise EcgjaxError(
            f"Compiling for a {need}. Install it with: "
            f'pip install "jax[{extra}]=={importlib.metadata.version("jax")}"'
        )


def apart(work: Callable[[], T]) -> T:
    """The result of `work`, from a process of its own in which a chip's compiler may be loaded."""
    variables = {
        "ECGJAX_CACHE": str(environment.local_cache()),  # A gs:// cache would be contacted.
        "XLA_FLAGS": f"{os.environ.get('XLA_FLAGS', '')} {_WITHOUT_A_GPU}".strip(),
    }
    worker = Worker(_ISOLATED | variables, cpus=())
    with contextlib.closing(worker):
        worker.submit(functools.partial(_outcome, work, registered()))
        while (message := worker.receive())[0] == "log":
            name, level, text = message[1]
            logging.getLogger(name).log(level, "%s", text)
    kind, result = message
    if kind == "died":
        raise EcgjaxError(f"The compiler's process {result}.")
    if isinstance(result, Exception):
        raise result
    return result


def _outcome(work: Callable[[], Any], parts: Sequence[tuple[str, str, Any]], send: object) -> Any:
    try:
        for part in parts:
            register(*part)
        return work()
    except (EcgjaxError, OSError) as error:
        return EcgjaxError(str(error))
    except Exception:  # Not every error can be pickled, and none keeps its traceback.
        return RuntimeError(traceback.format_exc())


def _estimate(settings: Settings, target: Target, examples: int | None) -> dict[str, Any]:
    from ecgjax.costs.estimate import estimate

    return estimate(settings, target, examples)
