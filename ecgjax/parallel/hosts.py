"""Keeps the hosts of one run in step, and tells each of them when another fails.

They meet in JAX's coordination service. Unlike a collective on the devices, a meeting there has
no time limit, and can be called off.
"""

import contextlib
import dataclasses
import itertools
import json
import re
import signal
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
import numpy as np
from jax._src import distributed  # The service's client has no public name.
from jax.experimental.compilation_cache import compilation_cache

from ecgjax.errors import EcgjaxError, Interrupted
from ecgjax.parallel import devices
from ecgjax.system import signals

T = TypeVar("T")

LOST = "Lost contact with another host. The same command, on every host, resumes."
# NCCL has many faults besides a lost peer, and starting again would mend none of them.
_BROKEN_LINK = re.compile(
    "gloo|coordination ?service|connection (reset|closed)|remote process exited", re.I
)
_LONGEST_CAUSE = 800  # Characters.
_LONGEST_PAUSE_SECONDS = 0.1


@dataclasses.dataclass
class _Run:
    prefix: str
    meetings: int = 0


_run_numbers = itertools.count()  # Alike on all hosts, since they make the same calls.
_current: _Run | None = None


@contextlib.contextmanager
def together() -> Iterator[None]:
    """A block that every host enters and leaves. If it fails on one, it fails on all."""
    global _current
    if jax.process_count() == 1 or _current:
        yield
        return
    _current = _Run(f"ecgjax/{next(_run_numbers)}")
    try:
        # JAX's own handler would note a SIGTERM and carry on.
        with signals.handled(_interrupt, signal.SIGTERM), _without_compile_cache():
            _connect_devices()
            yield
            wait()
    except BaseException as error:
        if explained := _explained(error):
            _announce(explained)
            raise explained from error
        _announce(error)
        raise
    finally:
        _current = None


def gather(value: T) -> list[T]:
    """Every host's `value`, which must be JSON. It waits however long the slowest takes."""
    if jax.process_count() == 1:
        return [value]
    assert _current, "Hosts meet only inside `together`."
    _current.meetings += 1
    folder, pause = f"{_current.prefix}/meeting/{_current.meetings}/", 0.001
    _client().key_value_set(f"{folder}{jax.process_index():06d}", json.dumps(value))
    while True:
        failed = failure()  # Read first: a host that came, and failed later, is not missed.
        arrived = _client().key_value_dir_get(folder)
        if len(arrived) == jax.process_count():
            return [json.loads(text) for _, text in sorted(arrived)]
        if failed:
            raise failed
        time.sleep(pause)
        pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)


def wait() -> None:
    """Returns once every host has called it."""
    gather(None)


def on_lead(function: Callable[[], T]) -> T:
    """Calls `function` on the lead alone. Every host waits, and gets its JSON result."""
    return gather(function() if devices.is_lead() else None)[0]  # type: ignore[return-value]


def require_same(values: dict[str, Any]) -> None:
    """Hosts that differ would take different steps, and wait for each other for ever."""
    first, *others = gather(values)
    for host, theirs in enumerate(others, 1):
        if names := [name for name in first | theirs if first.get(name) != theirs.get(name)]:
            raise EcgjaxError(
                f"Hosts 0 and {host} differ in {', '.join(names)}. "
                "Give every host the same command, records and packages."
            )


def failure() -> BaseException | None:
    """What has ended the run on some host, as an exception for this one to raise."""
    run = _current
    if run is None:
        return None
    try:
        announced = _client().key_value_dir_get(f"{run.prefix}/failed/")
    except jax.errors.JaxRuntimeError:
        return EcgjaxError(LOST)
    if not announced:
        return None
    message, signal_number = json.loads(announced[0][1])
    return Interrupted(message, signal_number) if signal_number else EcgjaxError(message)


def _interrupt(number: int, frame: object) -> None:
    stop = Interrupted("Stopped by SIGTERM. The same command resumes.", number)
    _announce(stop)  # Now, since Python drops an exception that is raised in a finaliser.
    raise stop


def _announce(error: BaseException) -> None:
    assert _current
    if isinstance(error, KeyboardInterrupt):
        news = [str(error) or "Interrupted.", getattr(error, "signal_number", signal.SIGINT)]
    else:
        cause = str(error) if isinstance(error, EcgjaxError) else repr(error)
        news = [f"Host {jax.process_index()} failed: {cause[:1000]}", 0]
    # Only the first to fail can set the key, and the service may be gone.
    with contextlib.suppress(jax.errors.JaxRuntimeError):
        _client().key_value_set(f"{_current.prefix}/failed/first", json.dumps(news))


def _client() -> Any:
    if distributed.global_state.client is None:
        raise EcgjaxError(
            f"This is one of {jax.process_count()} hosts, and they have not been joined. "
            "Add --distributed, or call jax.distributed.initialize() first."
        )
    return distributed.global_state.client


def _explained(error: BaseException) -> BaseException | None:
    """What to report instead, if `error` is a failure of the links between devices."""
    if type(error) not in (jax.errors.JaxRuntimeError, ValueError, RuntimeError):
        return None
    cause = " ".join(str(error).split())
    if _BROKEN_LINK.search(cause):
        first = failure()  # A host that has said why it left is the real cause.
        if first and str(first) != LOST:
            return first
        return EcgjaxError(f"{LOST} The error was: {cause[:_LONGEST_CAUSE]}")
    if "nccl" in cause.lower():
        return EcgjaxError(
            f"NCCL, which joins the GPUs, failed: {cause[:_LONGEST_CAUSE]} "
            "(With NCCL_DEBUG=INFO set, it says more.)"
        )
    return None


def _connect_devices() -> None:
    """Gloo allows its first exchange only 30 s, so it is made while no host is busy."""
    wait()
    devices.fetch(devices.parallel(devices.total)(devices.replicate(np.int32(0))))


@contextlib.contextmanager
def _without_compile_cache() -> Iterator[None]:
    """Only the lead writes that cache, and a host that loads what another compiles can hang."""
    was_enabled = jax.config.values["jax_enable_compilation_cache"]
    jax.config.update("jax_enable_compilation_cache", False)
    compilation_cache.reset_cache()
    try:
        yield
    finally:
        jax.config.update("jax_enable_compilation_cache", was_enabled)
        compilation_cache.reset_cache()
