"""What a record's signal is like before preprocessing: its digest, its size and its faults."""

import dataclasses
import hashlib

import numpy as np

from ecgjax import records

# Each ends the phrase "3 records of ward ...". The grave ones are also logged as warnings.
NO_SIGNAL = "with no signal, being flat or all missing"
MOSTLY_MISSING = "with over half of the signal missing"
MOSTLY_PADDING = "with under half a strip of signal, and padding for the rest"
DEAD_LEAD = "with a flat or missing lead"
GAPS = "with gaps, which are bridged by straight lines"
CUT = "longer than a strip, of which only the start is used"
GRAVE = (NO_SIGNAL, MOSTLY_MISSING, MOSTLY_PADDING)
FAULTS = (*GRAVE, DEAD_LEAD, GAPS, CUT)
ROW = np.dtype([("digest", "u8"), ("amplitude", "f4"), ("fault", "i1")])  # Of `FAULTS`, or -1.

_SHORTEST_STRIP = 500  # Samples.
_VALUES_AT_ONCE = 2**22
_LEAST_DIGESTED_MV = 0.002
_CUT_FROM = 1.1  # Strips' lengths.


@dataclasses.dataclass(frozen=True)
class Inspection:
    digest: int = 0  # Alike for two records of one signal; 0 if there is none.
    amplitude: float = float("nan")
    faults: dict[str, str] = dataclasses.field(default_factory=dict)  # With a detail of each.


def held(recording: records.Recording) -> records.Recording:
    """A short recording in memory, so that inspecting and cutting it read its files once."""
    if recording.length * len(recording.leads) > _VALUES_AT_ONCE:
        return recording
    signal = recording.read(0, recording.length)
    return dataclasses.replace(recording, read=lambda start, stop: signal[start:stop].copy())


def inspect(recording: records.Recording, strip_seconds: float | None) -> Inspection:
    """`strip_seconds` is given where the whole record is to make one strip."""
    step, digest = _VALUES_AT_ONCE // len(recording.leads), hashlib.sha256()
    low, high = np.full((2, len(recording.leads)), np.nan)
    missing, amplitudes = np.zeros(len(recording.leads), np.int64), []
    for start in range(0, recording.length, step):
        signal = recording.read(start, min(start + step, recording.length))
        leads = np.ascontiguousarray(signal.T)  # Which NumPy reduces many times faster.
        low = np.fmin(low, np.fmin.reduce(leads, 1))
        high = np.fmax(high, np.fmax.reduce(leads, 1))
        amplitudes.append(records.typical_amplitude(leads.T, recording.fs))
        if (absent := np.isnan(leads)).any():
            missing += absent.sum(1)
            signal = np.nan_to_num(signal)
        digest.update(_in_microvolts(signal).data)
    known = sorted(amplitude for amplitude in amplitudes if amplitude > 0)
    return Inspection(
        _number(digest) if (high - low >= _LEAST_DIGESTED_MV).any() else 0,
        known[len(known) // 2] if known else float("nan"),
        _faults(recording, high > low, missing, strip_seconds),
    )


def _unpadded(recording: records.Recording, stop: int) -> int:
    """How many of the first `stop` samples lie between any constant stretches at their ends."""
    signal = recording.read(0, stop)
    if stop > 1 and (signal[0] != signal[1]).any() and (signal[-1] != signal[-2]).any():
        return stop
    changes = np.flatnonzero((signal[1:] != signal[:-1]).any(1))
    return int(np.ptp(changes)) + 2 if len(changes) else 0


def _faults(
    recording: records.Recording, is_live: np.ndarray, missing: np.ndarray, strip: float | None
) -> dict[str, str]:
    if not is_live.any():
        return {NO_SIGNAL: "missing" if (missing == recording.length).all() else "flat"}
    faults, seconds = {}, recording.length / recording.fs
    if not is_live.all():
        faults[DEAD_LEAD] = " ".join(np.array(recording.leads)[~is_live])
    if (share := missing[is_live].mean() / recording.length) > 0.5:
        faults[MOSTLY_MISSING] = f"{share:.0%}"
    elif share:
        worst = (missing * is_live).argmax()
        faults[GAPS] = f"{missing[worst] / recording.fs:.3g} s of {recording.leads[worst]}"
    if strip and not strip / 2 <= seconds <= strip * _CUT_FROM:
        faults[MOSTLY_PADDING if seconds < strip else CUT] = f"{round(seconds, 1):g} s"
    if strip and MOSTLY_PADDING not in faults:  # The file itself may hold the padding.
        live = _unpadded(recording, min(round(strip * recording.fs), recording.length))
        if live < strip / 2 * recording.fs - 1:
            faults[MOSTLY_PADDING] = f"{round(live / recording.fs, 1):g} s"
    return faults


def inspect_rows(rows: np.ndarray) -> np.ndarray:
    """`ROW`s for finite [rows, samples, leads]. A digest is what the row would have as a record."""
    found, leads = np.zeros(len(rows), ROW), np.ascontiguousarray(rows.transpose(0, 2, 1))
    spans = np.sort(np.ptp(leads, axis=2))
    found["digest"] = [_number(hashlib.sha256(row.data)) for row in _in_microvolts(rows)]
    found["digest"] *= spans[:, -1] >= _LEAST_DIGESTED_MV
    dead = (spans == 0).sum(1)
    found["amplitude"] = spans[np.arange(len(rows)), (dead + rows.shape[2] - 1) // 2]
    found["fault"] = np.where(dead, FAULTS.index(DEAD_LEAD), -1)
    if rows.shape[1] >= _SHORTEST_STRIP:  # Beats are padded as a rule.
        found["fault"][leads.any(1).mean(1) < 0.5] = FAULTS.index(MOSTLY_PADDING)
    found["fault"][dead == rows.shape[2]] = FAULTS.index(NO_SIGNAL)
    return found


def _in_microvolts(signal: np.ndarray) -> np.ndarray:
    """Rounded, so that a copy in another format is still the same. Adding 0 turns -0 into it."""
    with np.errstate(over="ignore"):
        return np.ascontiguousarray(np.rint(signal * np.float32(1000)) + np.float32(0), "<f4")


def _number(digest: "hashlib._Hash") -> int:
    return int.from_bytes(digest.digest()[:8])
