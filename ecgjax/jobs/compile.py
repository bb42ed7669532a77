"""What a run would cost on a TPU, from the TPU's compiler alone."""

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


def compile(
    config: configs.ConfigLike, target: str = "v5e-1", *, examples: int | None = None
) -> dict[str, Any]:
    """Compiles the programs that `train` would run on a TPU, and estimates their cost.

    It needs the `libtpu` package, but no TPU. It contacts nothing and downloads nothing.

    Args:
        config: A config, or the name or path of one, with an optional ":preset".
        target: v4, v5e, v5p or v6e, and a slice's size as Google Cloud gives it: "v5e-8" has
            eight chips and "v4-8" four. A size of 1 is always one chip.
        examples: The size of the training set. By default it is that of the config's data or,
            where that is not on this machine, is estimated from its published size.

    Returns:
        `fits`, one chip's `memory_bytes`, `step_cycles`, `feed_cycles` (a step's share),
        `peak_share`, `run_seconds` and the costliest `operations`. All are the compiler's
        estimates. docs/accelerators.md has the other keys, and what is left out.

    Example:
        >>> import ecgjax
        >>> cost = ecgjax.compile("kachuee_resnet", "v5e-1")  # doctest: +SKIP
        >>> cost["fits"], cost["feed_cycles"] < cost["step_cycles"] / 20  # doctest: +SKIP
        (True, True)
    """
    chips, settings = Target.parse(target), configs.to_settings(config)
    if examples is not None and not 0 < examples < 2**31:
        raise EcgjaxError(f"--examples must be above 0 and below 2**31, not {examples}.")
    _require_compiler()
    return apart(functools.partial(_estimate, settings, chips, examples))


def has_compiler() -> bool:
    """Whether JAX would find libtpu. It is not loaded."""
    named = os.environ.get("TPU_LIBRARY_PATH", "")
    return os.path.isfile(named) or importlib.util.find_spec("libtpu") is not None


def _require_compiler() -> None:
    if not has_compiler():
        raise EcgjaxError(
            "Compiling for a TPU needs its compiler, libtpu, which runs on x86-64 Linux. Install "
            f'it with: pip install "jax[tpu]=={importlib.metadata.version("jax")}"'
        )


def apart(work: Callable[[], T]) -> T:
    """The result of `work`, from a process of its own in which libtpu may be loaded."""
    # A gs:// cache would be contacted, so only its local copy is read.
    worker = Worker(_ISOLATED | {"ECGJAX_CACHE": str(environment.local_cache())}, cpus=())
    with contextlib.closing(worker):
        worker.submit(functools.partial(_outcome, work, registered()))
        while (message := worker.receive())[0] == "log":
            name, level, text = message[1]
            logging.getLogger(name).log(level, "%s", text)
    kind, result = message
    if kind == "died":
        raise EcgjaxError(f"The TPU compiler's process {result}.")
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
