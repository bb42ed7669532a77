"""Finds the beats of a recording in all its leads, at any rate, gain and polarity.

One small network judges each lead's peaks (`candidates`, `evidence`). Another weighs the leads and
the rhythm (`fusion`). See docs/qrs.md.
"""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ecgjax.dsp import evidence, fusion, perceptron, quality
from ecgjax.dsp.envelope import CHUNK_SECONDS, Chunk, chunks, inside, local_median, runs, tallest
from ecgjax.dsp.evidence import Evidence
from ecgjax.dsp.lobes import dominant_peaks
from ecgjax.dsp.qrs_rules import detect_qrs
from ecgjax.dsp.quality import Stretch, as_ranges
from ecgjax.records.recording import Recording

__all__ = ["Scan", "detect_qrs", "scan"]

_GOOD_SUPPORT = 0.25  # Of the best lead's.
_USUAL_LIKENESS = 0.85
_DOUBT = 0.25
_MATCH_SECONDS = 0.15
_FASTEST_HUMAN_SECONDS = 0.215
_PROBE_SECONDS = 8.0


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

    def __iter__(self) -> Iterator[Any]:
        return iter((self.beats, self.unreadable))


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
        placed[rows[new]] = (peaks - np.rint(np.nan_to_num(lag[blocks])))[new]
    return placed.clip(0, len(leads[0].chunk.signal) - 1).astype(np.int64)


def _detect(leads: Sequence[Evidence], given: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The beats, in the chunk's samples, and whether an artefact may have shaped each."""
    events = fusion.events(leads)
    chances = perceptron.probabilities("fusion", events.features)
    p = 1 - chances[:, perceptron.NO_BEAT]
    spoiled = chances[:, perceptron.SPOILED]
    # A complex like all the others is a beat, whatever goes on around it.
    odd = (events.likeness < _USUAL_LIKENESS) & (spoiled + 1 - p > _DOUBT)
    found = np.flatnonzero((p > 0.5) & tallest(events.times, p, fusion.REFRACTORY_SECONDS))
    fs = leads[0].chunk.fs
    beats = _placed(leads, events.seen_at[found], events.support[found])
    if given is not None:
        return given, np.append(odd[found], False)[
            fusion.nearest(given, beats, _MATCH_SECONDS * fs)
        ]
    distinct = tallest(beats, p[found], fusion.REFRACTORY_SECONDS / 2 * fs)
    return beats[distinct], odd[found][distinct]


def _unreadable(
    leads: Sequence[Evidence], by_lead: Sequence[list[Stretch]], beats: np.ndarray
) -> list[Stretch]:
    """Where every lead is unreadable, shows no ECG, or is disturbed and without beats."""
    chunk = leads[0].chunk
    size = chunk.block * chunk.stride
    middles = (np.arange(len(chunk.peaks)) + 0.5) * size / chunk.fs
    whole = []
    for lead, own in zip(leads, by_lead, strict=True):
        no_ecg = (runs(lead.is_ecg(middles) < 0.1) * size).clip(max=len(chunk.signal))
        disturbed = quality.disturbed(lead.chunk, beats)
        whole.append(quality.with_noise(own, np.concatenate([no_ecg, disturbed])))
    return quality.in_every_lead(whole)


def _scan_chunk(parts: Sequence[Chunk], given: np.ndarray | None) -> Scan:
    """The scan of one chunk of each lead with its margins, in the chunk's own samples."""
    by_lead = [quality.chunk_stretches(chunk) for chunk in parts]
    leads = [evidence.weigh(x, as_ranges(own)) for x, own in zip(parts, by_lead, strict=True)]
    beats, doubtful = _detect(leads, given)
    unreadable = _unreadable(leads, by_lead, beats)
    if given is None:
        readable = ~inside(beats, as_ranges(unreadable))
        beats, doubtful = beats[readable], doubtful[readable]
    whole = [~lead.is_cut(beats) & (lead.is_ecg(beats / lead.chunk.fs) > 0.1) for lead in leads]
    qualities = np.stack([lead.quality(beats) for lead in leads], axis=1)
    return Scan(beats, unreadable, qualities, doubtful | ~np.any(whole, axis=0))


def _scan(recording: Recording, given: np.ndarray | None, chunk_seconds: float) -> Scan:
    beats, doubtful, unreadable = [np.empty(0, np.int64)], [np.empty(0, bool)], list[Stretch]()
    qualities = [np.empty((0, len(recording.leads)), np.float32)]
    for parts in chunks(recording, chunk_seconds):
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
    slower = min(4.0, recording.fs / 100)
    length = min(round(_PROBE_SECONDS * recording.fs), recording.length)
    if slower < 2:
        return recording
    slowed, start = (
        dataclasses.replace(recording, fs=recording.fs / slower),
        (recording.length - length) // 2,
    )
    middle = dataclasses.replace(
        slowed, length=length, read=lambda a, b: recording.read(start + a, start + b)
    )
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
