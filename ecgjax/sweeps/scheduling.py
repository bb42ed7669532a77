"""Hands a sweep's cells to a worker in each place of the machine, as far as memory allows."""

import collections
import dataclasses
import logging
import signal
from collections.abc import Callable, Iterator, Mapping, Sequence
from multiprocessing import connection
from typing import Any

from ecgjax.errors import Interrupted
from ecgjax.sweeps.places import Place
from ecgjax.sweeps.progress import SweepProgress
from ecgjax.system import machine, signals
from ecgjax.system.workers import Task, Worker

_MEMORY_MARGIN = 1.25  # Scoring and the report come after the training that is measured.

log = logging.getLogger(__name__)


class CannotStart(Exception):
    """A worker could not be made ready."""


@dataclasses.dataclass
class _Slot:
    place: Place
    worker: Worker | None = None
    cell: int | None = None
    is_ready: bool = False


class Scheduler:
    """Each worker runs `prepare`, then tasks, which send ("progress", share) while they train.

    A cell is taken to need `unmeasured_bytes` until one has trained. None ignores the memory.
    """

    def __init__(
        self,
        places: Sequence[Place],
        prepare: Task,
        progress: SweepProgress,
        unmeasured_bytes: float | None,
    ) -> None:
        self._slots = [_Slot(place) for place in places]
        self._prepare, self._progress = prepare, progress
        self._unmeasured, self._measured = unmeasured_bytes, 0.0
        self._signal = 0
        self._has_warned = False

    def run(self, tasks: Mapping[int, Task], on_end: Callable[[int, Any], None]) -> None:
        """Calls `on_end` with each cell's number and result: an exception if its worker died."""
        waiting = collections.deque(tasks.items())
        try:
            with signals.handled(self._stop, *signals.STOPS):
                while self._busy() or (waiting and not self._signal):
                    self._hand_out(waiting)
                    for cell, result in self._ended():
                        # A cell that was told to stop has not failed.
                        if not (self._signal and isinstance(result, Exception)):
                            on_end(cell, result)
        finally:
            for slot in self._slots:
                self._vacate(slot)
        if self._signal:
            raise Interrupted("Stopped the sweep. The same command resumes.", self._signal)

    def _stop(self, number: int, frame: object) -> None:
        """A cell that is training saves first. A second Ctrl-C does not wait for that."""
        is_second = bool(self._signal) and number == signal.SIGINT
        self._signal = number
        for slot in self._slots:
            if slot.worker:
                slot.worker.send_signal(signal.SIGKILL if is_second else signal.SIGTERM)

    def _busy(self) -> list[_Slot]:
        return [slot for slot in self._slots if slot.cell is not None]

    def _hand_out(self, waiting: collections.deque[tuple[int, Task]]) -> None:
        for slot in sorted(self._slots, key=lambda slot: slot.worker is None):
            if slot.cell is not None:
                continue
            if not waiting or self._signal or not self._has_room(slot):
                self._vacate(slot)
                continue
            if slot.worker is None:
                slot.worker = Worker(slot.place.variables, slot.place.cpus)
                slot.worker.submit(self._prepare)
            slot.cell, task = waiting.popleft()
            slot.worker.submit(task)
            if self._signal:  # It came while the worker was being started.
                slot.worker.send_signal(signal.SIGTERM)

    def _has_room(self, slot: _Slot) -> bool:
        """Whether this cell and those under way can all still grow to the size of the largest."""
        if self._unmeasured is None or not self._busy():
            return True
        need = _MEMORY_MARGIN * self._measured or self._unmeasured
        held = (each.worker.memory() if each.worker else 0 for each in (slot, *self._busy()))
        fits = sum(max(need - size, 0) for size in held) <= machine.free_memory()
        if not fits and self._measured and not self._has_warned:
            self._has_warned = True
            message = (
                f"A cell takes {need / 2**30:.1f} GiB, so only {len(self._busy())} fit in memory "
                f"at once. --jobs={len(self._busy())} would share the whole machine among them."
            )
            self._progress.say(log, logging.INFO, message)
        return fits

    def _ended(self) -> Iterator[tuple[int, Any]]:
        """Waits a little for the workers' messages, and yields the results among them."""
        busy = {slot.worker.connection: slot for slot in self._busy() if slot.worker}
        for ready in connection.wait(busy, timeout=1.0) if busy else ():
            slot = busy[ready]  # type: ignore[index]
            assert slot.worker and slot.cell is not None
            cell, (kind, content) = slot.cell, slot.worker.receive()
            if kind == "log":
                name, level, text = content
                if level > logging.INFO or "\n" not in text:  # The table stands for the summaries.
                    self._progress.say(logging.getLogger(name), level, f"[{cell + 1}] {text}")
            elif kind == "progress":
                self._measured = max(self._measured, slot.worker.memory())
                self._progress.advance(cell, content)
            elif kind == "died":
                self._vacate(slot)
                yield cell, RuntimeError(f"Its process {content}.")
            elif slot.is_ready:
                slot.cell = None
                yield cell, content
            elif isinstance(content, Exception):
                raise CannotStart(str(content))
            else:
                slot.is_ready = True

    def _vacate(self, slot: _Slot) -> None:
        if slot.worker:
            slot.worker.close()
        slot.worker, slot.cell, slot.is_ready = None, None, False
