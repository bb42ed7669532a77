"""Episodes of a rhythm and unreadable stretches, to and from WFDB annotations."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ecgjax.records.formats.wfdb.annotations import write_annotations
from ecgjax.records.paths import PathLike
from ecgjax.records.recording import Annotations
from ecgjax.records.symbols import BEAT_SYMBOLS

# Each rhythm's names in the notes of '+' annotations. The first is the one that is written.
RHYTHM_NOTES: dict[str, tuple[str, ...]] = {
    "AF": ("(AFIB", "(AFL", "(AF"),
    "VF": ("(VF", "(VFL", "(VFIB"),
    "VT": ("(VT",),
    "SVT": ("(SVTA", "(SVT"),
    "asystole": ("(ASYS",),
}
RHYTHMS = tuple(RHYTHM_NOTES)
_OTHER_RHYTHM = "(N"
_NOISE = "(NOISE"  # In vfdb, where the rhythm before it goes on.
_UNREADABLE = -1  # The subtype of a '~' that starts a shutdown.
_SHUTDOWN_BITS = 0x30  # Neither of the first two signals can be read.


class Episode(NamedTuple):
    """A stretch of one of `RHYTHMS`, in seconds from the start of the recording."""

    rhythm: str
    start_s: float
    end_s: float


def _spans(times: np.ndarray, inside: np.ndarray, end: float) -> np.ndarray:
    """[n, 2] starts and ends of a state, from whether it holds after each of `times`."""
    changes = np.flatnonzero(np.diff(inside, prepend=False, append=False))
    return merged(np.append(times, end)[changes].clip(max=end).reshape(-1, 2))


def merged(spans: np.ndarray) -> np.ndarray:
    """[n, 2] starts and ends in order, with those that touch joined and empty ones left out."""
    spans = spans[spans[:, 0] < spans[:, 1]]
    starts, ends = np.sort(spans, axis=0).T
    apart = np.flatnonzero(starts[1:] > ends[:-1])
    return np.stack([np.r_[starts[:1], starts[apart + 1]], np.r_[ends[apart], ends[-1:]]], axis=1)


def overlaps(spans: np.ndarray, others: np.ndarray) -> np.ndarray:
    """How much of each span lies within `others`, which are `merged`."""
    if not len(others):
        return np.zeros(len(spans))
    covered = np.cumsum(np.diff(others, axis=1, prepend=others[:, :1]))
    return np.diff(np.interp(spans, others.ravel(), covered), axis=1)[:, 0]


def _named_spans(annotations: Annotations, names: Sequence[str], end: float) -> np.ndarray:
    changes = annotations.symbols == "+"
    notes = np.char.upper(np.char.strip(annotations.notes[changes]))
    is_rhythm = notes != _NOISE
    return _spans(annotations.samples[changes][is_rhythm], np.isin(notes[is_rhythm], names), end)


def rhythm_spans(
    annotations: Annotations,
    rhythm: str,
    end: float,
    notes: Mapping[str, Sequence[str]] = RHYTHM_NOTES,
) -> np.ndarray:
    """[n, 2] samples at which a rhythm starts and ends. One that is not closed lasts to `end`."""
    named = _named_spans(annotations, notes[rhythm], end)
    if rhythm != "VF":
        return named
    marks = np.isin(annotations.symbols, ["[", "]"])
    marked = _spans(annotations.samples[marks], annotations.symbols[marks] == "[", end)
    # Where an episode has both, the brackets count: its name may stand until the next beat.
    return merged(np.concatenate([marked, named[overlaps(named, marked) == 0]]))


def shutdown_spans(annotations: Annotations, end: float) -> np.ndarray:
    """[n, 2] samples from each '~' that marks the signal unreadable to the next '~' or beat."""
    if annotations.subtypes is None:
        return np.empty((0, 2), np.int64)
    is_quality = annotations.symbols == "~"
    shuts = is_quality & (annotations.subtypes & _SHUTDOWN_BITS == _SHUTDOWN_BITS)
    decides = is_quality | np.isin(annotations.symbols, list(BEAT_SYMBOLS))
    return _spans(annotations.samples[decides], shuts[decides], end)


def marks_rhythms(annotations: Annotations) -> bool:
    return bool(np.isin(annotations.symbols, ["+", "["]).any())


def read_episodes(annotations: Annotations, duration_s: float) -> list[Episode]:
    """The episodes that annotations mark, in order: by '+' with a note, or VF by '[' and ']'.

    Args:
        annotations: With a rate, as `read_annotations` gives them beside a header.
        duration_s: That of the recording, at which an episode that is not closed ends.

    >>> marks = Annotations(np.array([0, 500]), np.array(["+", "+"]), np.array(["(N", "(AFL"]), 250)
    >>> read_episodes(marks, 60.0)
    [Episode(rhythm='AF', start_s=2.0, end_s=60.0)]
    """
    fs = annotations.fs
    if not fs:
        raise ValueError("Annotations need a rate to be read as episodes.")
    episodes = [
        Episode(rhythm, start / fs, end / fs)
        for rhythm in RHYTHMS
        for start, end in rhythm_spans(annotations, rhythm, round(duration_s * fs)).tolist()
    ]
    return sorted(episodes, key=lambda episode: episode.start_s)


class _Mark(NamedTuple):
    symbol: str
    note: str = ""
    subtype: int = 0


def _changes(episodes: Iterable[Episode], fs: float, last: int) -> dict[int, str]:
    """The rhythm, or "", from each sample at which it changes. An inner episode interrupts."""
    spans = sorted(
        (max(round(start * fs), 0), -min(round(end * fs), last), rhythm)
        for rhythm, start, end in episodes
    )
    times = np.unique([0, *(abs(time) for span in spans for time in span[:2])])
    rhythms = np.full(len(times), "", dtype=object)
    for start, minus_end, rhythm in spans:
        rhythms[times.searchsorted(start) : times.searchsorted(-minus_end)] = rhythm
    changed = np.append(True, rhythms[1:] != rhythms[:-1])
    return dict(zip(times[changed].tolist(), rhythms[changed].tolist(), strict=True))


def _rhythm_marks(before: str, rhythm: str) -> list[_Mark]:
    """epicmp knows VF by its brackets alone, and most other readers by its name alone."""
    name = _Mark("+", RHYTHM_NOTES[rhythm][0] if rhythm else _OTHER_RHYTHM)
    return [_Mark("]")] * (before == "VF") + [name] + [_Mark("[")] * (rhythm == "VF")


def write_rhythm(
    path: PathLike,
    episodes: Iterable[Episode],
    unreadable: Iterable[Sequence[Any]],
    fs: float,
    length: int,
) -> None:
    """Writes episodes as WFDB rhythm annotations, and unreadable stretches as EC57's shutdowns.

    Args:
        path: The file, such as `100.rhythm`.
        episodes: In any order. The time between them is marked `(N`.
        unreadable: Tuples that begin with a start and a stop, in samples.
        fs: The rate of the recording.
        length: Its samples. What lasts to the end is closed at the last one.
    """
    last = max(length - 1, 0)
    changes = _changes(episodes, fs, last)
    stretches = np.array([stretch[:2] for stretch in unreadable], np.int64).reshape(-1, 2)
    edges = set(merged(stretches.clip(0, last)).ravel().tolist())
    rows, rhythm, shut = [], "", False
    for time in sorted(changes.keys() | edges):
        # bxb takes the annotation after a shutdown's start for its end, so none may lie within.
        marks = [_Mark("~")] * shut
        if time in changes:
            marks += _rhythm_marks(rhythm, changes[time])
            rhythm = changes[time]
        shut ^= time in edges
        marks += [_Mark("~", subtype=_UNREADABLE)] * shut
        rows += [(time, *mark) for mark in marks]
    samples, symbols, notes, subtypes = zip(*rows, strict=True)
    write_annotations(path, samples, symbols, fs, notes=notes, subtypes=subtypes)
