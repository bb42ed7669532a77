"""Takes the sampling rate and the gaps from a column of times, which may be rounded or jittery."""

import re

import numpy as np

from ecgjax.records.channel import MAX_RATE, MIN_RATE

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


def _resolution(steps: np.ndarray) -> float:
    """The power of ten to which times with these steps were rounded, or 0."""
    for unit in 10.0 ** np.arange(9, -7, -1):
        if steps.max() > unit / 2 and np.abs(steps / unit - np.rint(steps / unit)).max() < 0.01:
            return float(unit)
    return 0.0


class Timeline:
    """Follows a column of times a batch at a time, in the column's own unit."""

    def __init__(self, unit: str, is_clock: bool) -> None:
        self.backwards_at: int | None = None
        self._seconds = 1.0 if is_clock else seconds_per(unit)
        self._is_clock = is_clock
        self._gaps: list[tuple[int, float]] = []
        self._last = np.empty(0)
        self._rows = self._steps = 0
        self._span = self._resolution = 0.0
        self._longest_step = np.inf

    def add(self, times: np.ndarray) -> None:
        times = np.where(np.isfinite(times), times, np.nan)
        steps = np.diff(np.concatenate([self._last, times]))
        first_row = self._rows + 1 - len(self._last)
        if self._is_clock:  # Midnight, one o'clock on a 12-hour clock, or a clock without hours.
            for period in (86_400, 43_200, 3600):
                steps[(steps < -0.9 * period) & (steps >= -period)] += period
        known = np.isfinite(steps)
        if (steps[known] > 0).sum() > (1 if self._longest_step == np.inf else 100):
            self._calibrate(steps[known])
        backwards = np.flatnonzero(steps < -self._longest_step)
        if len(backwards) and self.backwards_at is None:
            self.backwards_at = first_row + int(backwards[0])
        jumps = np.flatnonzero(known & (steps > self._longest_step))
        self._gaps += zip((first_row + jumps).tolist(), steps[jumps].tolist(), strict=True)
        regular = np.abs(steps) <= self._longest_step
        self._steps += int(regular.sum())
        self._span += float(steps[regular].sum())
        self._rows, self._last = self._rows + len(times), np.append(self._last, times)[-1:]

    def _calibrate(self, steps: np.ndarray) -> None:
        """Settles how long a step must be to count as a gap."""
        forward = steps[steps > 0]
        low, high = np.quantile(steps, [0.02, 0.98])
        self._resolution = _resolution(forward)
        if low > 0 and high - low <= max(1.01 * self._resolution, 0.1 * high):
            self._longest_step = 1.6 * high if high > 1.5 * self._resolution else 2.5 * high
        else:  # Stamped on arrival, in bursts, or too coarsely to show a few lost samples.
            self._longest_step = max(3 * np.quantile(forward, 0.9), 100 * np.median(steps))

    def rate(self) -> float | None:
        """Samples a second over the whole span, gaps left out; None if the times do not tell."""
        if not 0 < self._span < np.inf or self.backwards_at is not None:
            return None
        per_unit = self._steps / self._span
        if self._seconds:
            rates = [per_unit / self._seconds]
        elif abs(per_unit - 1) > 1e-9:  # Steps of 1 may be milliseconds, or just count rows.
            rates = [per_unit * 1000**k for k in range(4)]
            rates = [rate for rate in rates if rate <= _FASTEST_UNLABELLED_RATE]
        else:
            return None
        rate = next((r for r in rates if 0.999 * MIN_RATE <= r <= 1.001 * MAX_RATE), None)
        error = self._resolution * np.sqrt(len(self._gaps) + 1) / self._span
        if rate is None or error > _PRECISION:
            return None
        return float(round(rate) if abs(round(rate) / rate - 1) <= max(error, 1e-6) else rate)

    def gaps(self) -> list[tuple[int, int]]:
        """(row that follows it, samples missing) for each gap."""
        if self.backwards_at is not None or not 0 < self._span < np.inf:
            return []
        per_unit = self._steps / self._span
        return [(row, max(round(min(s * per_unit, 1e18)) - 1, 0)) for row, s in self._gaps]
