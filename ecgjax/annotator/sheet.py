"""The usual sheet of a 12-lead strip: three rows of four leads, and lead II below. In mm."""

from typing import Any

import numpy as np

from ecgjax.inference import mending
from ecgjax.records import Recording, typical_amplitude, unit_doubt
from ecgjax.records.standard_leads import FROM_I_AND_II, STANDARD

_SPEED, _SECONDS = 25, 10.0
_LEFT, _TOP, _ROW = 10, 20, 30
_HIGHEST_RATE = 500


def layout(recording: Recording) -> dict[str, Any]:
    """What viewer/sheet.html draws."""
    signal, fs = _twelve(recording), recording.fs
    amplitude = typical_amplitude(signal, fs)
    in_millivolts = not unit_doubt(amplitude)
    is_tall = np.abs(np.nan_to_num(signal - _baseline(signal))).max() > 3
    gain = (5 if is_tall else 10) if in_millivolts else 10 / amplitude
    # The columns follow one another in time, unless the strip is too short for that.
    is_whole, column = len(signal) >= 0.98 * _SECONDS * fs, _SECONDS / 4
    cells = [(lead, lead % 3, lead // 3 * column, column) for lead in range(len(STANDARD))]
    traces = []
    for lead, row, start, seconds in [*cells, (STANDARD.index("II"), 3, 0.0, _SECONDS)]:
        first = round(start * fs) * is_whole
        x, y = _LEFT + start * _SPEED, _TOP + row * _ROW
        values = signal[first : first + round(seconds * fs), lead]
        path = _path(x, y - gain * (values - _baseline(values)), fs)
        traces.append({"name": STANDARD[lead], "x": x, "y": y, "path": path})
    return {
        "width": _LEFT + _SECONDS * _SPEED + 5,
        "height": _TOP + 3 * _ROW + 20,
        "traces": traces,
        "gain": gain if in_millivolts else None,
        "is_whole": is_whole,
    }


def _twelve(recording: Recording) -> np.ndarray:
    """A dead lead is drawn dead. Only those that are not stored are derived."""
    stop = min(recording.length, round(_SECONDS * recording.fs))
    signal = mending.in_order(recording, STANDARD).read(0, stop)
    for name, weights in FROM_I_AND_II.items():
        if np.isnan(signal[:, STANDARD.index(name)]).all():
            signal[:, STANDARD.index(name)] = signal[:, :2] @ weights
    return signal


def _baseline(values: np.ndarray) -> np.ndarray:
    return np.ma.filled(np.ma.median(np.ma.masked_invalid(values), 0), 0)


def _path(left: float, y: np.ndarray, fs: float) -> str:
    """An SVG path, which lifts the pen over gaps."""
    shown = np.arange(0, len(y), max(int(fs // _HIGHEST_RATE), 1))
    known = np.isfinite(y[shown])
    moves = np.where(np.append(False, known[:-1]), "L", "M")[known]
    points = zip(moves, left + shown[known] * _SPEED / fs, y[shown][known], strict=True)
    return "".join(f"{move}{x:.2f} {height:.2f}" for move, x, height in points)
