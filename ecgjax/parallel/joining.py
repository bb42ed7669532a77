"""How a command joins the other hosts, and makes sure that it ends when one of them does.

This may end the process, so it is for commands alone. A program joins its hosts itself.
"""

import contextlib
import logging
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator

import jax

from ecgjax.errors import EcgjaxError
from ecgjax.parallel import devices, hosts

# For a host to notice a failure and leave in good order. The lead stays longer: it runs the
# service through which the others hear.
_GRACE_SECONDS, _LEAD_GRACE_SECONDS = 5.0, 10.0
# A host that has been silent for so long is taken to be dead. A busy one still answers.
HEARTBEAT_SECONDS = 100
_KILLED = (
    "ecgjax: This host was ended from outside. JAX does that when another host has died or never "
    "came. The same command, on every host, resumes."
)


@contextlib.contextmanager
def joined(
    detect: bool, coordinator: str | None, num_processes: int | None, process_id: int | None
) -> Iterator[None]:
    """Joins the other hosts: at an explicit address, or else as a TPU pod or Slurm describes."""
    with _last_words(_KILLED) as farewell:
        _initialize(detect, coordinator, num_processes, process_id)
        watchdog = _Watchdog(farewell)
        try:
            with hosts.together():
                watchdog.start()
                yield
        except BaseException as error:
            watchdog.own_error = error
            raise
        watchdog.finished.set()


def _initialize(
    detect: bool, coordinator: str | None, num_processes: int | None, process_id: int | None
) -> None:
    jax.config.update("jax_enable_preemption_service", False)  # It would swallow SIGTERM.
    if detect and coordinator is None:
        try:
            jax.distributed.initialize(heartbeat_timeout_seconds=HEARTBEAT_SECONDS)
        except ValueError as error:
            raise EcgjaxError(
                "--distributed found no TPU pod, and no Slurm job started by srun. "
                "Give --coordinator, --num_processes and --process_id instead."
            ) from error
        return
    if coordinator is None or num_processes is None or process_id is None:
        raise EcgjaxError("--coordinator, --num_processes and --process_id must be given together.")
    if not coordinator.rpartition(":")[2].isdigit() or ":" not in coordinator:
        raise EcgjaxError(f"--coordinator={coordinator} needs a port, as in {coordinator}:1234.")
    if not 0 <= process_id < num_processes:
        raise EcgjaxError(f"--process_id counts from 0, and must be below {num_processes}.")
    is_loopback = coordinator.startswith(("127.", "localhost:", "[::1]"))
    jax.distributed.initialize(
        coordinator,
        num_processes,
        process_id,
        cluster_detection_method="deactivate",
        heartbeat_timeout_seconds=HEARTBEAT_SECONDS,
        # By default the coordinator listens on every interface.
        coordinator_bind_address=coordinator if is_loopback else None,
    )


class _Watchdog(threading.Thread):
    """Ends a process that, after a failure, is stuck in a collective or in saying goodbye."""

    def __init__(self, farewell: Callable[[], None]) -> None:
        super().__init__(daemon=True)
        self.finished = threading.Event()
        self.own_error: BaseException | None = None  # Which the command reports itself.
        self._farewell = farewell
        self._grace = _LEAD_GRACE_SECONDS if devices.is_lead() else _GRACE_SECONDS

    def run(self) -> None:
        while not (failure := self.own_error or hosts.failure()):
            if self.finished.wait(1.0):
                return
        time.sleep(self._grace)
        if not self.own_error:
            print(f"ecgjax: {failure}", file=sys.stderr, flush=True)
        self._farewell()
        logging.shutdown()
        number = getattr(self.own_error or failure, "signal_number", 0)
        os._exit(128 + number if number else 1)


@contextlib.contextmanager
def _last_words(message: str) -> Iterator[Callable[[], None]]:
    """Prints `message` if this process dies in the block, without calling what it yields.

    JAX ends a host that has lost another from C++, at once, so only a second process can explain.
    """
    script = (
        "import signal, sys\n"
        "for name in ('SIGINT', 'SIGTERM'): signal.signal(getattr(signal, name), signal.SIG_IGN)\n"
        "sys.stdin.read(1) or print(sys.argv[1], file=sys.stderr)"
    )
    command = [sys.executable, "-I", "-S", "-c", script, message]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as witness:
        try:
            yield witness.kill
        finally:
            witness.kill()
