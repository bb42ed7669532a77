"""Finds the stretches of a recording in which no beat can be read."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgjax.qrs.envelope import Chunk, running_quantile, runs

_REASONS = ("gap", "flat", "noise")
_NOISE_CONTRAST = 5.0  # Envelope peaks over the envelope's lower quartile; steady noise has less.
_RHYTHM_CORRELATION = 0.5
_RHYTHM_BLOCKS = 5
_SHORTEST_NOISE_BLOCKS = 4
_LONGEST_PAUSE_BLOCKS = 30
_PAUSE_LEVEL = 0.25
_BEATLESS_SECONDS = 2.5
_CLEAR_SECONDS = 0.45  # From a beat to the end of its T wave.
_LOUD = 0.6  # Of the beats around; P waves in heart block are quieter.


class Stretch(NamedTuple):
    """Samples `start` to `stop` cannot be read. `reason` is "gap", "flat" or "noise"."""

    start: int
    stop: int
    reason: str


def _rhythmic(chunk: Chunk, blocks: np.ndarray) -> np.ndarray:
    """Whether the envelope repeats itself around each block, as in a fast, wide tachycardia."""
    width = _RHYTHM_BLOCKS * chunk.block
    if not len(blocks) or width > len(chunk.envelope):
        return np.zeros(len(blocks), bool)
    starts = np.clip((blocks - _RHYTHM_BLOCKS // 2) * chunk.block, 0, len(chunk.envelope) - width)
    windows = sliding_window_view(chunk.envelope, width)[starts].astype(np.float64)
    mean = np.nanmean(windows, axis=1, keepdims=True)
    spectra = np.fft.rfft(np.nan_to_num(windows - mean), 1024)
    correlation = np.fft.irfft(np.abs(spectra) ** 2)
    # A slow drift resembles itself at every short lag; a rhythm first falls out of step.
    fallen = np.minimum.accumulate(correlation, axis=1) < 0
    best = (correlation * fallen)[:, chunk.block // 5 : 2 * chunk.block // 3].max(axis=1)
    modulated = np.sqrt(correlation[:, 0] / width) > 0.1 * mean[:, 0]  # Mains hum is not.
    return modulated & (best > _RHYTHM_CORRELATION * correlation[:, 0])


def _featureless(chunk: Chunk) -> np.ndarray:
    """Blocks around which nothing stands out of the envelope, and nothing recurs in it."""
    ordered = np.sort(chunk.envelope.reshape(-1, chunk.block), axis=1)
    quartile = ordered[np.arange(len(ordered)), (~np.isnan(ordered)).sum(axis=1) // 4]
    peaks = chunk.beat_heights()
    contrast = running_quantile(peaks / np.maximum(quartile, 1e-6 * peaks + 1e-30), 3)
    suspect = (contrast < _NOISE_CONTRAST) & ~np.isnan(chunk.peaks)
    suspect[suspect] = ~_rhythmic(chunk, np.flatnonzero(suspect))
    return suspect


def _flickering(chunk: Chunk) -> np.ndarray:
    """Blocks that span at most two steps of the converter: a flat line, but for its last bit."""
    size = chunk.block * chunk.stride
    values = np.pad(chunk.signal, (0, -len(chunk.signal) % size), "edge")[:: chunk.stride]
    steps = np.diff(np.sort(values.reshape(-1, chunk.block), axis=1), axis=1)
    return (np.count_nonzero(steps, axis=1) <= 2) & ~np.isnan(chunk.peaks)


def _without(found: list[Stretch], others: np.ndarray) -> list[Stretch]:
    """`found`, less the ranges `others`."""
    pieces = []
    for start, stop, reason in found:
        cuts = others[(others[:, 0] < stop) & (others[:, 1] > start)]
        edges = [start, *np.sort(cuts, axis=0).ravel().tolist(), stop]
        pieces += [Stretch(a, b, reason) for a, b in zip(edges[::2], edges[1::2], strict=True)]
    return [piece for piece in pieces if piece.start < piece.stop]


def _is_pause(peaks: np.ndarray, first: int, last: int) -> bool:
    """A short stretch far quieter than the beats on either side is the heart's own silence."""
    around = np.concatenate([peaks[max(first - 10, 0) : first], peaks[last : last + 10]])
    around = around[~np.isnan(around)]
    if last - first > _LONGEST_PAUSE_BLOCKS or len(around) < _SHORTEST_NOISE_BLOCKS:
        return False
    return bool(np.nanmedian(peaks[first:last]) < _PAUSE_LEVEL * np.quantile(around, 0.65))


def _beatless(chunk: Chunk, flickering: np.ndarray) -> np.ndarray:
    """Blocks in long stretches without beats, pauses apart."""
    suspect = flickering | _featureless(chunk)
    # A few passable seconds amid noise are chance.
    amid = running_quantile(suspect.astype(np.float32), _SHORTEST_NOISE_BLOCKS + 1) > 0
    beatless = np.zeros(len(suspect), bool)
    for first, last in runs(suspect | amid, min(_SHORTEST_NOISE_BLOCKS, len(suspect))):
        if not np.isnan(chunk.peaks[first:last]).all():
            beatless[first:last] = not _is_pause(chunk.peaks, first, last)
    return beatless


def chunk_stretches(chunk: Chunk) -> list[Stretch]:
    """The unreadable stretches of a chunk and its margins, in the chunk's own samples."""
    flickering = _flickering(chunk)
    beatless = _beatless(chunk, flickering)
    flat = running_quantile(flickering.astype(np.float32), _SHORTEST_NOISE_BLOCKS) > 0
    by_block = [
        Stretch(start, stop, reason)
        for reason, blocks in (("flat", beatless & flat), ("noise", beatless & ~flat))
        for start, stop in chunk.ranges(blocks).tolist()
    ]
    return sorted(
        _without(by_block, np.concatenate([chunk.gaps, chunk.flats]))
        + [Stretch(start, stop, "flat") for start, stop in chunk.flats.tolist()]
        + [Stretch(start, stop, "gap") for start, stop in chunk.gaps.tolist()]
    )


def extend_stretches(whole: list[Stretch], chunk: Chunk, found: Iterable[Stretch]) -> None:
    """Appends the parts of `found` that `chunk` answers for, joining those that touch."""
    for stretch in found:
        start = max(stretch.start + chunk.offset, chunk.own[0])
        stop = min(stretch.stop + chunk.offset, chunk.own[1])
        if start < stop:
            if whole and whole[-1][1:] == (start, stretch.reason):
                start = whole.pop().start
            whole.append(Stretch(start, stop, stretch.reason))


def as_ranges(stretches: Iterable[Stretch]) -> np.ndarray:
    """[n, 2] start and stop of each stretch."""
    return np.array([stretch[:2] for stretch in stretches], np.int64).reshape(-1, 2)


def in_every_lead(by_lead: Sequence[Sequence[Stretch]]) -> list[Stretch]:
    """Where no lead can be read, for the reason of the lead that has the most to show."""
    edges = np.unique(np.concatenate([as_ranges(lead) for lead in by_lead]))
    worst = np.zeros(len(edges), np.int64)
    for lead in by_lead:
        rank = np.full(len(edges), len(_REASONS))
        for start, stop, reason in lead:
            rank[slice(*np.searchsorted(edges, (start, stop)))] = _REASONS.index(reason)
        worst = np.maximum(worst, rank)
    return sorted(
        Stretch(start, stop, reason)
        for rank, reason in enumerate(_REASONS)
        for start, stop in edges[runs(worst == rank)].tolist()
    )


def with_noise(found: list[Stretch], ranges: np.ndarray) -> list[Stretch]:
    """`found`, and as noise whatever else the `ranges` cover. They may overlap."""
    noise = [Stretch(start, stop, "noise") for start, stop in ranges.tolist()]
    return found + _without(noise, as_ranges(found))


def disturbed(chunk: Chunk, beats: np.ndarray) -> np.ndarray:
    """[n, 2] ranges that have no beat for seconds, yet are too loud for a pause."""
    clear = round(_CLEAR_SECONDS * chunk.fs)
    edges = np.concatenate([[-clear], beats, [len(chunk.signal) + clear]])
    intervals = sliding_window_view(edges, 2)[np.diff(edges) > _BEATLESS_SECONDS * chunk.fs]
    if not len(intervals):
        return intervals
    blocks, heights = beats // (chunk.block * chunk.stride), np.full_like(chunk.peaks, np.nan)
    heights[blocks] = chunk.peaks[blocks]
    usual = np.nan_to_num(running_quantile(heights, _LONGEST_PAUSE_BLOCKS))
    loud = np.flatnonzero(chunk.envelope > np.repeat(_LOUD * usual, chunk.block)) * chunk.stride
    found = []
    for start, stop in intervals + np.array([clear, -clear]):
        jolts = loud[slice(*np.searchsorted(loud, (start, stop)))]
        # Quiet seconds between jolts may be a pause.
        bursts = np.split(jolts, np.flatnonzero(np.diff(jolts) > _BEATLESS_SECONDS * chunk.fs) + 1)
        found += [(max(x[0] - clear, start), min(x[-1] + clear, stop)) for x in bursts if len(x)]
    return np.array(found, np.int64).reshape(-1, 2)
