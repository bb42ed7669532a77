"""Takes the sampling rate and the gaps from times, which may be rounded, sparse or jittery."""

import re

import numpy as np

from ecgjax.records.channel import MAX_RATE, MIN_RATE
from ecgjax.records.encoding import real

_UNITS = {
    r"s|secs?|se[ckg][ou]nd\w*": 1.0,
    r"ms|msecs?|millis\w*": 1e-3,
    r"[uμ]s|[uμ]secs?|mi[ck]ros\w*": 1e-6,
    r"ns|nsecs?|nanos\w*": 1e-9,
    r"min|minute[sn]?": 60.0,
}
_FASTEST_UNLABELLED_RATE = 5000.0
_PRECISION = 0.01  # A rate known no better than this is not used.


def seconds_per(unit: str) -> float | None:
    return next((s for name, s in _UNITS.items() if re.fullmatch(name, unit.casefold())), None)


def rate_of_interval(text: str) -> float | None:
    """The rate for an interval such as "0.5 msec", which may have been rounded."""
    found = re.fullmatch(r"(\d*[.,]?\d+(?:[eE][-+]?\d\d?)?) ?(\D+)", text[:40])
    if not found or not (seconds := real(found[1]) * (seconds_per(found[2]) or 0)):
        return None
    rate = 1 / seconds
    return float(round(rate)) if abs(round(rate) / rate - 1) < 1e-4 else rate


def _resolution(steps: np.ndarray) -> float:
    """The power of ten to which times with these steps were rounded, or 0."""
    for unit in 10.0 ** np.arange(9, -7, -1):
        if steps.max() > unit / 2 and np.abs(steps / unit - np.rint(steps / unit)).max() < 0.01:
            return float(unit)
    return 0.0


def _within_packet(times: np.ndarray) -> float:
    """The longest step inside a packet, if rows were stamped as each packet arrived; else 0."""
    steps = np.diff(times)
    steps = steps[steps > 0]
    short = 20 * float(np.median(steps)) if len(steps) else 0.0
    waits = steps[steps > short]
    are_many = len(waits) > max(4, len(times) / 500)
    return short if are_many and np.median(waits) * len(waits) > 0.6 * steps.sum() else 0.0


class Timeline:
    """Follows a column of times a batch at a time, in the column's own unit.

    A step goes from one new time to the next, over any rows that have none or repeat the last.
    """

    def __init__(self, unit: str, is_clock: bool) -> None:
        self.backwards_at: int | None = None
        self._seconds = 1.0 if is_clock else seconds_per(unit)
        # Midnight, one o'clock on a 12-hour clock, a clock without hours; or a 32-bit timer.
        self._periods = (86_400, 43_200, 3600) if is_clock else (2**32,)
        self._gaps: list[tuple[int, float, float]] = []
        self._last = np.empty((0, 2))
        self._rows = self._stamps = 0
        self._moments = np.zeros((3, 3))  # Sums of products of 1, rows and time, over the steps.
        self._resolution, self._same_time, self._longest_step = 0.0, 0.0, np.inf

    def _steps(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of each step: the row at its end, its rows and its time."""
        known = np.flatnonzero(np.isfinite(times) & (times != 0))  # Loggers write 0 for none.
        stamps = np.concatenate([self._last, np.c_[known + self._rows, times[known]]])
        if not self._stamps:
            self._same_time = _within_packet(stamps[:, 1])
        stamps = stamps[np.abs(np.diff(stamps[:, 1], prepend=np.inf)) > self._same_time]
        # The first time may have begun before the recording did, or have lost digits.
        skip = int(self._stamps < 2)
        self._rows, self._stamps = self._rows + len(times), self._stamps + len(stamps[1:])
        self._last = stamps[-1:]
        rows, steps = np.diff(stamps[skip:], axis=0).T
        for period in self._periods:
            steps[(steps < -0.9 * period) & (steps >= -period)] += period
        return stamps[skip + 1 :, 0].astype(int), rows, steps

    def add(self, times: np.ndarray) -> None:
        ends, rows, steps = self._steps(times)
        if (steps > 0).sum() > (1 if self._longest_step == np.inf else 100):
            self._calibrate(steps)
        backwards = ends[steps < -self._longest_step]
        if len(backwards) and self.backwards_at is None:
            self.backwards_at = int(backwards[0])
        jumps = steps > self._longest_step
        self._gaps += zip(*(each[jumps].tolist() for each in (ends, rows, steps)), strict=True)
        regular = np.c_[np.ones(len(rows)), rows, steps][np.abs(steps) <= self._longest_step]
        self._moments += np.einsum("si,sj->ij", regular, regular)

    def _calibrate(self, steps: np.ndarray) -> None:
        """Settles how long a step must be to count as a gap."""
        forward = steps[steps > 0]
        low, high = np.quantile(steps, [0.02, 0.98], method="lower")
        self._resolution = _resolution(forward)
        if low > 0 and high - low <= max(1.01 * self._resolution, 0.1 * high):
            self._longest_step = 1.6 * high if high > 1.5 * self._resolution else 2.5 * high
        else:  # Stamped on arrival, or in bursts.
            self._longest_step = max(3 * np.quantile(forward, 0.9), 100 * np.median(steps))

    def _rows_per_unit(self) -> float | None:
        steps, rows, span = self._moments[0]
        is_known = steps > 1 and 0 < span < np.inf and self.backwards_at is None
        return float(rows / span) if is_known else None

    def rate(self) -> float | None:
        """Samples a second over the whole span, gaps left out; None if the times do not tell."""
        if not (per_unit := self._rows_per_unit()):
            return None
        if self._seconds:
            rates = [per_unit / self._seconds]
        else:  # Steps of 1 may be milliseconds, or just count rows.
            rates = [per_unit * 1000**k for k in range(4) if abs(per_unit - 1) > 1e-9]
        if not self._seconds or self._resolution * self._seconds >= 1:  # "10:30" may be a minute.
            rates = [rate for rate in rates if rate <= _FASTEST_UNLABELLED_RATE]
        rate = next((r for r in rates if 0.999 * MIN_RATE <= r <= 1.001 * MAX_RATE), None)
        # How far the steps stray from an even pace is how far the span's ends may be out.
        (steps, _, span), stray = self._moments[0], np.array([0, -1 / per_unit, 1])
        scatter = np.sqrt(max(stray @ self._moments @ stray, 0) / steps)
        blur = np.array([scatter, min(self._resolution, 1 / per_unit)])
        error, rounding = blur * np.sqrt(len(self._gaps) + 1) / span
        if rate is None or not max(error, rounding) <= _PRECISION:
            return None
        is_whole = abs(round(rate) / rate - 1) <= max(3 * error, rounding, 1e-6)
        return float(round(rate) if is_whole else rate)

    def gaps(self) -> list[tuple[int, int]]:
        """(row that follows it, samples missing) for each gap."""
        per_unit = self._rows_per_unit() or 0
        lost = ((end, min(1e18, time * per_unit - rows)) for end, rows, time in self._gaps)
        return [(end, round(count)) for end, count in lost if per_unit and count > 0.5]
