"""A process that runs its parent's functions one after another, and ends when its parent does.

Unlike `multiprocessing`, it neither forks JAX's threads nor runs the caller's script again.
"""

import contextlib
import logging
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from multiprocessing.connection import Connection, Pipe
from typing import Any

import cloudpickle
import psutil

# A kind, and what goes with it: ("log", record), ("result", value), ("died", why), or a task's own.
Message = tuple[str, Any]
Task = Callable[[Callable[[Message], None]], Any]  # It is given the means to send messages.

_SERVE = "from ecgjax.system import workers; workers.serve()"


class Worker:
    """`cpus` are the only ones that it may use; none means all."""

    def __init__(self, variables: Mapping[str, str], cpus: Sequence[int]) -> None:
        self.connection, theirs = Pipe()
        level = logging.getLogger("ecgjax").getEffectiveLevel()
        path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
        # A terminal sends Ctrl-C to every process. The parent alone decides what it means.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", _SERVE, *map(str, (theirs.fileno(), level, *cpus))],
                env={**os.environ, "PYTHONPATH": path, **variables},
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
            )
        finally:
            theirs.close()
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def submit(self, task: Task) -> None:
        """Its "result" is an exception if it raises, or if it cannot be unpickled."""
        with contextlib.suppress(OSError):  # `receive` tells of the death.
            self.connection.send_bytes(cloudpickle.dumps(task))

    def receive(self) -> Message:
        try:
            return self.connection.recv()
        except (EOFError, OSError):
            status = self._process.wait()
        if status >= 0:
            return "died", f"exited with status {status}"
        hint = ", as happens when memory runs out" if -status == signal.SIGKILL else ""
        return "died", f"was ended by signal {-status} ({signal.strsignal(-status)}){hint}"

    def memory(self) -> int:
        """Its resident bytes."""
        try:
            return psutil.Process(self._process.pid).memory_info().rss
        except psutil.Error:
            return 0

    def send_signal(self, number: int) -> None:
        self._process.send_signal(number)

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self.connection.close()


class _Forwarder(logging.Handler):
    def __init__(self, send: Callable[[Message], None]) -> None:
        super().__init__()
        self._send = send

    def emit(self, record: logging.LogRecord) -> None:
        self._send(("log", (record.name, record.levelno, record.getMessage())))


def serve() -> None:
    """The worker's whole life."""
    descriptor, level, *cpus = map(int, sys.argv[1:])
    if cpus:  # Before any library counts them.
        os.sched_setaffinity(0, cpus)
    os.set_inheritable(descriptor, False)
    connection, sending = Connection(descriptor), threading.Lock()
    tasks: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        with contextlib.suppress(EOFError, OSError):
            while True:
                tasks.put(connection.recv_bytes())
        os._exit(1)

    def send(message: Message) -> None:
        with sending, contextlib.suppress(OSError):
            connection.send(message)

    threading.Thread(target=listen, daemon=True).start()
    log = logging.getLogger("ecgjax")
    log.handlers, log.propagate = [_Forwarder(send)], False
    log.setLevel(level)
    logging.getLogger("absl").setLevel(logging.ERROR)
    while True:
        try:
            result = pickle.loads(tasks.get())(send)
        except (Exception, KeyboardInterrupt) as error:
            result = RuntimeError(str(error) or repr(error))
        sys.stdout.flush()
        send(("result", result))
