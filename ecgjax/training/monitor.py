"""What the user sees while training: a progress bar, a line an epoch, and TensorBoard events."""

import contextvars
import io
import logging
import sys
import time
from collections.abc import Callable

from etils import epath
from tqdm import tqdm

from ecgjax.system import files
from ecgjax.training import events

_FORECAST_AFTER_SECONDS = 5.0
_LONG_RUN_SECONDS = 1800.0
_SECONDS_BETWEEN_PLAIN_LINES = 60.0

# A sweep sets this to be told what share of a run is done, and draws the only bar.
watcher: contextvars.ContextVar[Callable[[float], None] | None] = contextvars.ContextVar(
    "watcher", default=None
)

log = logging.getLogger(__name__)


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} hours"


class Monitor:
    """Silent on every host but the lead. `hint` is added to the forecast of a long run."""

    def __init__(
        self, workdir: epath.Path, *, unit: str, hint: str = "", is_lead: bool = True
    ) -> None:
        self._workdir, self._unit, self._hint = workdir, unit, hint
        self._is_lead, self._watcher = is_lead, watcher.get()
        self._visible = is_lead and log.isEnabledFor(logging.INFO)
        self._is_terminal = sys.stderr.isatty()

    def start(self, done: int, total: int, *, may_stop_early: bool = False) -> None:
        """Counts are in examples."""
        self._bound = "up to" if may_stop_early else "about"
        self._bar = tqdm(
            initial=done,
            total=total,
            unit=f" {self._unit}",
            unit_scale=True,
            smoothing=0.05,
            disable=not self._visible or bool(self._watcher),
            leave=False,
            dynamic_ncols=self._is_terminal,
            file=sys.stderr if self._is_terminal else io.StringIO(),
            mininterval=0.3 if self._is_terminal else _SECONDS_BETWEEN_PLAIN_LINES,
            bar_format="{percentage:3.0f}%|{bar}| {rate_noinv_fmt}, {remaining} left{postfix}",
        )
        self._total, self._left = total, total - done
        self._timed_from: tuple[float, int] | None = None
        self._has_forecast = False

    def advance(self, examples: int, loss: float) -> None:
        self._bar.set_postfix_str(f"loss {loss:.4f}", refresh=False)
        if self._bar.update(examples) and not self._is_terminal:
            self._say(str(self._bar))  # A log file gets the bar as a line now and then.
        self._left -= examples
        if self._watcher:
            self._watcher(1 - self._left / self._total)
        elif self._timed_from is None:  # The first step includes compiling.
            self._timed_from = time.monotonic(), self._left
        elif not self._has_forecast:
            self._forecast(time.monotonic() - self._timed_from[0], self._timed_from[1] - self._left)

    def _forecast(self, seconds: float, examples: int) -> None:
        if seconds < _FORECAST_AFTER_SECONDS:
            return
        self._has_forecast = True
        rate = examples / seconds
        left = self._left / rate
        hint = f" {self._hint}" if left > _LONG_RUN_SECONDS else ""
        speed = f"{rate:,.0f} {self._unit}/s"
        self._say(f"At {speed} this will take {self._bound} {duration(left)}.{hint}")

    def epoch(self, entry: dict[str, float], epochs: int) -> None:
        scores = "".join(
            f"  {name.removeprefix('validation_')} {value:.4f}"
            for name, value in entry.items()
            if name.startswith("validation_")
        )
        self._say(
            f"epoch {entry['epoch']}/{epochs}  loss {entry['loss']:.4f}  "
            f"{entry['examples_per_second']:,.0f} {self._unit}/s"
            + (f"  | validation{scores}" if scores else "")
        )
        if self._is_lead:
            self._write_events(entry)

    def _write_events(self, entry: dict[str, float]) -> None:
        """A finished file an epoch, since a bucket cannot append."""
        epoch = int(entry["epoch"])
        scalars = {name: value for name, value in entry.items() if name != "epoch"}
        path = self._workdir / "tensorboard" / f"events.out.tfevents.{time.time():.0f}.{epoch:05d}"
        files.write_bytes(path, events.encode(epoch, scalars))

    def _say(self, message: str) -> None:
        if self._visible:
            with tqdm.external_write_mode(file=sys.stderr):
                log.info(message)

    def close(self) -> None:
        self._bar.close()
