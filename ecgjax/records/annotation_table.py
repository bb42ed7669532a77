"""Places the rows of a table of beats, each of which has a sample, a time or both."""

from pathlib import Path

import numpy as np

from ecgjax.errors import EcgjaxError
from ecgjax.records.channel import MIN_RATE
from ecgjax.records.formats.text.beats import find_heading, read_rows
from ecgjax.records.recording import Annotations
from ecgjax.records.symbols import BEAT_SYMBOLS, UNCLASSIFIED

_SAME_BEAT_SECONDS = 0.03  # A time and a sample, both read off a plot, may be this far apart.
_SHORTEST_WINDOW_SECONDS = 5.0


class UnknownRate(EcgjaxError):
    """Annotations cannot be placed without a sampling rate."""

    @classmethod
    def of(cls, path: Path) -> "UnknownRate":
        return cls(
            f"The sampling rate of {path} is not known. Put its record's .hea file beside it, "
            "or give --fs=HZ."
        )


def _own_rate(
    samples: np.ndarray, seconds: np.ndarray, rounding: np.ndarray, expected: float | None
) -> float | None:
    """The rate at which most rows' samples and times agree: the expected or a whole one if so."""
    both = (samples > 0) & (seconds > 0)
    if not both.any():
        return None
    samples, seconds, rounding = samples[both], seconds[both], rounding[both]
    late = seconds >= np.median(seconds)  # Rounding matters least there.
    measured = float(np.median(samples[late] / seconds[late]))

    def share(fs: float) -> float:
        return float(np.mean(np.abs(samples / fs - seconds) <= 1.1 * rounding + 0.5 / fs))

    rates = [fs for fs in (expected, round(measured), measured) if fs and MIN_RATE <= fs < 1e10]
    best = max(rates, key=share, default=None)
    if best is None or share(best) <= 0.5:
        return None
    # Rough times fit many rates, and a row or two show none.
    plain = expected and (share(expected) > 0.9 * share(best) or len(samples) < 3)
    return expected if plain else float(best)


def _check_kind(path: Path, beats: np.ndarray, fs: float | None, from_model: bool) -> None:
    """Refuses the tables that look like one of beats: a signal, and a rhythm model's windows."""
    steps = np.diff(np.unique(beats))
    if len(steps) > 20 and np.median(steps) < 0.08 * (fs or MIN_RATE):
        raise EcgjaxError(f"{path} has a row for each sample, not each beat. Check the name.")
    if from_model and fs and len(beats) and (beats[0] == 0 or len(beats) > 2):
        window = np.gcd.reduce(beats)
        if window == 0 or window >= _SHORTEST_WINDOW_SECONDS * fs:
            raise EcgjaxError(f"{path} labels windows, not beats. Use the table of a beat model.")


def _without_repeats(path: Path, found: Annotations, lines: np.ndarray) -> Annotations:
    """A row that was pasted twice counts once."""
    repeats = np.flatnonzero(np.diff(found.samples) == 0)
    are_beats = np.isin(found.symbols, list(BEAT_SYMBOLS))
    repeats = repeats[are_beats[repeats] & are_beats[repeats + 1]]
    for at in repeats[found.symbols[repeats] != found.symbols[repeats + 1]][:1]:
        raise EcgjaxError(
            f"{path}: lines {lines[at]} and {lines[at + 1]} give one beat two labels. Delete one."
        )
    kept = (np.delete(each, repeats) for each in (found.samples, found.symbols, found.notes))
    samples, symbols, notes = kept
    return Annotations(samples, symbols, notes, found.fs, found.warnings)


def table_annotations(path: Path, text: str, fs: float | None) -> Annotations:
    """The annotations in `text`, at the table's own rate if it shows one, and else at `fs`."""
    lines = text.splitlines()
    heading = find_heading(lines)
    rows = list(read_rows(path, lines, heading))
    if not rows and not heading.line:
        raise EcgjaxError(
            f"{path} is truncated, or is no WFDB annotation file or table of beats. "
            "A table has the columns sample or time_s, and label."
        )
    numbers, samples, seconds, rounding = np.array([row[:4] for row in rows]).reshape(-1, 4).T
    fs = _own_rate(samples, seconds, rounding, fs) or fs
    if fs is None and np.isnan(samples).any():
        raise UnknownRate.of(path)
    if fs is not None:
        apart = np.abs(samples / fs - seconds) > rounding + _SAME_BEAT_SECONDS
        # rdann's times may be those of a clock. Ours are not, so one of the two has been edited.
        if apart.any() and (heading.classes or apart.mean() < 0.5):
            raise EcgjaxError(
                f"{path}, line {numbers[apart][0]:.0f}: the sample and the time are not the same "
                f"moment at {fs:g} Hz. Empty the cell that is wrong."
            )
        samples = np.where(np.isnan(samples), seconds * fs, samples)
    order = np.argsort(samples, kind="stable")
    symbols, notes = np.array([row[4:] for row in rows], str).reshape(-1, 2)[order].T
    warnings = []
    if unlabelled := int(((symbols == UNCLASSIFIED) & (notes == "")).sum()):
        warnings.append(f"{path.name} gives no label to {unlabelled:,} of its beats.")
    placed = np.rint(samples[order].clip(max=2**62)).astype(np.int64)
    found = Annotations(placed, symbols, notes, fs, tuple(warnings))
    _check_kind(path, found.beats, fs, bool(heading.classes))
    return _without_repeats(path, found, numbers[order].astype(int)) if heading.classes else found
