"""Finds the beats of a recording in all its leads, at any rate, gain and polarity.

One small network judges each lead's peaks (`candidates`, `evidence`). Another weighs the leads and
the rhythm (`events`). See docs/qrs.md.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from ecgjax.qrs import events, evidence, perceptron, quality
from ecgjax.qrs.envelope import CHUNK_SECONDS, Chunk, chunks, inside, local_median, tallest
from ecgjax.qrs.evidence import Evidence
from ecgjax.qrs.lobes import dominant_peaks
from ecgjax.qrs.perceptron import NO_BEAT, SPOILED, VENTRICULAR
from ecgjax.qrs.quality import Stretch, as_ranges
from ecgjax.qrs.rules import detect_qrs
from ecgjax.records.channel import MAX_RATE
from ecgjax.records.recording import Recording, from_array
from ecgjax.system import threads

__all__ = ["Scan", "detect_qrs", "scan"]

_GOOD_SUPPORT = 0.25  # Of the best lead's.
_MATCH_SECONDS = 0.15
_FASTEST_HUMAN_SECONDS = 0.215
_PROBE_SECONDS = 8.0
_LAG_BLOCKS = 30


@dataclasses.dataclass(frozen=True)
class Scan:
    """A recording's beats (int64 samples), and the stretches in which no lead can be read.

    `quality` is float32 [beats, leads], from 0 (the lead is useless at this beat) to 1.
    `doubtful` marks the complexes that cannot be judged.
    """

    beats: np.ndarray
    unreadable: list[Stretch]
    quality: np.ndarray
    doubtful: np.ndarray


def _carried_on(lag: np.ndarray) -> np.ndarray:
    """Where two leads share no beat, their lag fades slowly: a step would make a beat early."""
    known, window = ~np.isnan(lag), 1 - np.abs(np.linspace(-1, 1, 2 * _LAG_BLOCKS + 1))
    total, weight = (
        np.convolve(values, window)[_LAG_BLOCKS:-_LAG_BLOCKS]
        for values in (np.nan_to_num(lag), known)
    )
    return np.where(known, lag, total / (weight + 1))


def _placed(leads: Sequence[Evidence], seen_at: np.ndarray, support: np.ndarray) -> np.ndarray:
    """Each beat's sample: the dominant peak in the first lead that shows it well.

    Leads peak at different moments. Their usual lags are taken off, so that a change of lead does
    not make a beat early.
    """
    good = (support >= _GOOD_SUPPORT * support.max(axis=1, keepdims=True)) & ~np.isnan(seen_at)
    placed = np.full(len(good), np.nan)
    for index, lead in enumerate(leads):
        if not np.isnan(placed).any():
            break
        chunk, rows = lead.chunk, np.flatnonzero(good[:, index])
        near = np.rint(seen_at[rows, index] * chunk.fs).astype(np.int64)
        peaks = dominant_peaks(chunk, near.clip(0, len(chunk.signal) - 1))
        blocks, new = peaks // (chunk.block * chunk.stride), np.isnan(placed[rows])
        lag = local_median((peaks - placed[rows])[~new], blocks[~new], len(chunk.peaks))
        placed[rows[new]] = (peaks - np.rint(_carried_on(lag)[blocks]))[new]
    return placed.clip(0, len(leads[0].chunk.signal) - 1).astype(np.int64)


def _doubtful(chances: np.ndarray, likeness: np.ndarray) -> np.ndarray:
    """Surely under an artefact; or perhaps so, and like neither a usual nor an ectopic beat."""
    spoiled = chances[:, SPOILED]
    odd = (likeness < 0.85) & (chances[:, VENTRICULAR] < 0.2)
    return (spoiled > 0.7) | (odd & (spoiled + chances[:, NO_BEAT] > 0.4))


def _detect(leads: Sequence[Evidence]) -> tuple[np.ndarray, np.ndarray]:
    """The beats, in the chunk's samples, and whether an artefact may have shaped each."""
    possible = events.events(leads)
    chances = perceptron.probabilities("fusion", possible.features)
    p = 1 - chances[:, NO_BEAT]
    found = np.flatnonzero((p > 0.5) & tallest(possible.times, p, events.REFRACTORY_SECONDS))
    beats = _placed(leads, possible.seen_at[found], possible.support[found])
    distinct = tallest(beats, p[found], events.REFRACTORY_SECONDS / 2 * leads[0].chunk.fs)
    return beats[distinct], _doubtful(chances, possible.likeness)[found[distinct]]


def _scan_chunk(parts: Sequence[Chunk], given: np.ndarray | None) -> Scan:
    """The scan of one chunk of each lead with its margins, in the chunk's own samples."""
    by_lead = [quality.chunk_stretches(chunk) for chunk in parts]
    leads = [evidence.weigh(x, as_ranges(own)) for x, own in zip(parts, by_lead, strict=True)]
    leads[1:] = [lead.without(events.other_heart(leads[0], lead)) for lead in leads[1:]]
    leads = [lead.without(lead.no_ecg()) for lead in leads]
    beats, doubtful = _detect(leads)
    useless = [np.vstack([x.unreadable, quality.disturbed(x.chunk, beats)]) for x in leads]
    unreadable = quality.in_every_lead(list(map(quality.with_noise, by_lead, useless)))
    if given is None:
        readable = ~inside(beats, as_ranges(unreadable))
        beats, doubtful = beats[readable], doubtful[readable]
    else:
        same = events.nearest(given, beats, _MATCH_SECONDS * parts[0].fs)
        beats, doubtful = given, np.append(doubtful, False)[same]
    cut = np.all([lead.is_cut(beats) for lead in leads], axis=0)
    return Scan(beats, unreadable, np.stack([x.quality(beats) for x in leads], 1), doubtful | cut)


def _scan(recording: Recording, given: np.ndarray | None, chunk_seconds: float) -> Scan:
    beats, doubtful, unreadable = [np.empty(0, np.int64)], [np.empty(0, bool)], list[Stretch]()
    qualities = [np.empty((0, len(recording.leads)), np.float32)]
    for parts in threads.ahead(chunks(recording, chunk_seconds)):
        chunk, near = parts[0], given
        if given is not None:
            span = np.searchsorted(given, (chunk.offset, chunk.offset + len(chunk.signal)))
            near = given[slice(*span)].astype(np.int64) - chunk.offset
        found = _scan_chunk(parts, near)
        quality.extend_stretches(unreadable, chunk, found.unreadable)
        own = chunk.owns(found.beats + chunk.offset)
        beats.append(found.beats[own] + chunk.offset)
        qualities.append(found.quality[own])
        doubtful.append(found.doubtful[own])
    return Scan(
        np.concatenate(beats), unreadable, np.concatenate(qualities), np.concatenate(doubtful)
    )


def _at_human_pace(recording: Recording) -> Recording:
    """The recording, slowed if its middle then shows clear, even beats too fast for a person."""
    slower = min(6.0, recording.fs / 100)
    length = min(round(_PROBE_SECONDS * recording.fs), recording.length)
    if slower < 2 or recording.fs > MAX_RATE:
        return recording
    slowed = dataclasses.replace(recording, fs=recording.fs / slower)
    start = (recording.length - length) // 2
    middle = from_array(recording.read(start, start + length), slowed.fs)
    probe = _scan(middle, None, CHUNK_SECONDS)
    if len(probe.beats) < 10 or np.median(probe.quality.max(axis=1)) < 0.6:
        return recording
    low, high = np.quantile(np.diff(probe.beats), (0.15, 0.85)) / recording.fs
    return slowed if high < min(_FASTEST_HUMAN_SECONDS, 1.4 * low) else recording


def scan(
    recording: Recording, beats: np.ndarray | None = None, *, chunk_seconds: float = CHUNK_SECONDS
) -> Scan:
    """Finds the beats, unless they are given (rising, within the recording), and judges them.

    `chunk_seconds` bounds the memory used, and has no effect on the result.
    """
    return _scan(_at_human_pace(recording), beats, chunk_seconds)
