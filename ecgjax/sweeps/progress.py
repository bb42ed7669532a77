"""What the user sees of a whole sweep: a bar, the cells' lines, and a line for each that ends."""

import logging
import sys
import time

from tqdm import tqdm

from ecgjax.training.monitor import duration

_SECONDS_BETWEEN_PLAIN_LINES = 60.0

log = logging.getLogger(__name__)


class SweepProgress:
    """Of `total` cells, `left` are to be run now. Without a bar, a cell may draw its own."""

    def __init__(self, total: int, left: int) -> None:
        self._total, self._earlier = total, total - left
        self._ended, self._failed = self._earlier, 0
        self._running: dict[int, float] = {}
        self._started = self._spoke_at = time.monotonic()
        self._bar: tqdm | None = None

    def advance(self, cell: int, share: float) -> None:
        """Notes that the cell of that number has done `share` of its training."""
        self._running[cell] = share
        if not sys.stderr.isatty() or not log.isEnabledFor(logging.INFO):
            if time.monotonic() - self._spoke_at > _SECONDS_BETWEEN_PLAIN_LINES:
                self._spoke_at = time.monotonic()
                log.info("Sweep: %.0f%%, %s.", 100 * self._done() / self._total, self._state())
            return
        if self._bar is None:
            layout = "{percentage:3.0f}%|{bar}| {desc}"
            self._bar = tqdm(total=self._total, bar_format=layout, leave=False, dynamic_ncols=True)
        self._redraw()

    def end(self, cell: int, outcome: str, *, failed: bool = False) -> None:
        self._running.pop(cell, None)
        self._ended, self._failed = self._ended + 1, self._failed + failed
        self._spoke_at = time.monotonic()
        self._redraw()
        level = logging.WARNING if failed else logging.INFO
        self.say(log, level, f"{outcome.rstrip('.')}. Sweep: {self._state()}.")

    def say(self, logger: logging.Logger, level: int, message: str) -> None:
        with tqdm.external_write_mode(file=sys.stderr):
            logger.log(level, "%s", message)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def _redraw(self) -> None:
        if self._bar is not None:
            self._bar.n = self._done()
            self._bar.set_description_str(self._state())

    def _done(self) -> float:
        return self._ended + sum(self._running.values())

    def _state(self) -> str:
        words = [f"{self._ended} of {self._total} cells finished"]
        words += [f"{self._failed} failed"] * bool(self._failed)
        words += [f"{len(self._running)} training"] * bool(self._running)
        trained = self._done() - self._earlier - self._failed
        left = self._total - self._done()
        if trained > 0.05 and left > 0:
            seconds = (time.monotonic() - self._started) * left / trained
            words.append(f"about {duration(seconds)} left")
        return ", ".join(words)
