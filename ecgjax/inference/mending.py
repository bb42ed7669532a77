"""Makes a recording fit for a model of strips: its leads in order, none dead, and no blank ends."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from ecgjax import records
from ecgjax.errors import EcgjaxError
from ecgjax.records import Recording
from ecgjax.records.leads import standard_name
from ecgjax.records.paths import PathLike
from ecgjax.records.standard_leads import LIMBS

_DEAD_SPAN = 0.01  # Of the median lead's.
_MOST_DEAD = 1 / 3
_NOTABLE_GAPS, _MOST_GAPS = 0.02, 0.75
_HELD_SECONDS = 600.0  # A longer recording stays on disk, and is judged by pieces of this in all.
_PIECES = 20


def open_for(
    path: PathLike,
    leads: Sequence[str],
    *,
    fs: float | None = None,
    unit: str = "",
    names: Sequence[str] = (),
) -> Recording:
    """As `open_recording`, but a standard lead that the file lacks is there as a gap."""
    try:
        return records.open_recording(path, leads=leads, fs=fs, unit=unit, names=names)
    except records.MissingLead as error:
        if not all(map(standard_name, leads)):
            raise
        stored = records.open_every_lead(path, named="all", fs=fs, unit=unit, names=names)
        if not any(map(standard_name, stored.leads)):
            raise EcgjaxError(
                f"{path} has the signals {', '.join(stored.leads)}, and the model needs the leads "
                f"{', '.join(leads)}. Name unnamed ones in their order, as in --lead-names=I,II,V1."
            ) from error
    return in_order(stored, leads)


def in_order(recording: Recording, leads: Sequence[str]) -> Recording:
    """The standard `leads` of a recording, with a gap for each that it lacks."""
    has = [standard_name(name) for name in recording.leads]
    places = [has.index(name) if name in has else -1 for name in map(standard_name, leads)]

    def read(start: int, stop: int) -> np.ndarray:
        return np.where(np.array(places) < 0, np.nan, recording.read(start, stop)[:, places])

    return dataclasses.replace(recording, leads=tuple(leads), read=read)


def mended(recording: Recording, *, in_millivolts: bool = True) -> Recording:
    """Says in `warnings` what it did or doubts. An error's text follows the file's name."""
    if recording.length <= _HELD_SECONDS * recording.fs:
        sample = _trimmed(recording.read(0, recording.length))
        held = records.from_array(sample, recording.fs)
        recording = dataclasses.replace(recording, length=held.length, read=held.read)
    else:
        size = round(_HELD_SECONDS / _PIECES * recording.fs)
        starts = np.linspace(0, recording.length - size, _PIECES).astype(int).tolist()
        sample = np.concatenate([recording.read(at, at + size) for at in starts])
    if (dead := _dead(sample)).all():
        raise EcgjaxError("It is flat or blank throughout. Export it again.")
    notes: list[str] = []
    if dead.any():
        recording, notes = _with_stand_ins(recording, dead)
    if (gaps := np.isnan(sample[:, ~dead]).mean()) > _MOST_GAPS:
        raise EcgjaxError(f"{gaps:.0%} of its samples are missing. Give a part without gaps.")
    if gaps > _NOTABLE_GAPS:
        notes.append(f"{gaps:.0%} of its samples are missing, and are bridged by straight lines.")
    amplitude = records.typical_amplitude(sample, recording.fs)
    if in_millivolts and (doubt := records.unit_doubt(amplitude, "--unit")):
        notes.append(f"Its probabilities mean little, as its signals {doubt}")
    return dataclasses.replace(recording, warnings=(*recording.warnings, *notes))


def _trimmed(signal: np.ndarray) -> np.ndarray:
    """Without the zeros or gaps that a file pads all its leads with."""
    if len(signal) and (np.abs(signal[[0, -1]]) > 0).any(1).all():
        return signal
    filled = np.flatnonzero((np.abs(signal) > 0).any(1))
    return signal[filled[0] : filled[-1] + 1] if len(filled) else signal


def _dead(signal: np.ndarray) -> np.ndarray:
    by_lead = np.ascontiguousarray(signal.T)  # Several times faster to reduce.
    highest = np.fmax.reduce(by_lead, 1, initial=-np.inf)
    spans = (highest - np.fmin.reduce(by_lead, 1, initial=np.inf)).clip(0)
    return spans <= _DEAD_SPAN * np.median(spans)


def _with_stand_ins(recording: Recording, dead: np.ndarray) -> tuple[Recording, list[str]]:
    """Any two limb leads determine the others. Another dead lead is zero."""
    names = np.array([standard_name(name) or name for name in recording.leads])
    axes = np.array([LIMBS.get(name, (0.0, 0.0)) for name in names])
    sources = axes.any(1) & ~dead
    derived = axes.any(1) & dead & (np.linalg.matrix_rank(axes * sources[:, None]) == 2)
    lost = dead & ~derived
    if lost.mean() > _MOST_DEAD:
        raise EcgjaxError(
            f"It lacks too many of the model's leads: {', '.join(names[lost])} are flat or absent. "
            "Use a --model of the leads that it has, or `ecgjax annotate`."
        )
    weights = axes[derived] @ np.linalg.pinv(axes[sources])

    def read(start: int, stop: int) -> np.ndarray:
        signal = recording.read(start, stop)
        signal[:, derived], signal[:, lost] = signal[:, sources] @ weights.T, 0
        return signal

    remedies = {"derived from the other limb leads": derived, "taken as zero": lost}
    notes = [
        f"Flat or absent, and {how}: lead {', '.join(names[which])}."
        for how, which in remedies.items()
        if which.any()
    ]
    return dataclasses.replace(recording, read=read), notes
