"""QRS detection at any rate, gain and polarity.

Every peak of the QRS-band envelope is a candidate. Each is scored by how it compares with the
beats and the noise around it, and by how much the rhythm needs it. The weakest are dropped and
the rest scored again until all that remain are worth keeping. See docs/qrs.md.
"""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgjax.dsp.envelope import CHUNK_SECONDS, Chunk, chunks, inside, running_quantile
from ecgjax.dsp.quality import Stretch, as_ranges, chunk_stretches, extend_stretches, in_every_lead
from ecgjax.records.recording import Recording

_REFRACTORY_SECONDS = 0.2
_SEARCH_SECONDS = 0.075
_BASELINE_SECONDS = 0.15
_SMOOTHING_SECONDS = 0.006
_OPPOSITE_POLARITY = 0.6  # A lobe of the less usual sign counts for this much of its height.
_SMALLEST_SIZE = 0.07  # Of the beats around; P waves in heart block are smaller.
_SMALLEST_SIZE_IN_PAUSE = 0.25
_SURE_SIZE = 0.42
_MAX_ROUNDS = 12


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


def _maxima(envelope: np.ndarray, rate: float) -> np.ndarray:
    """Local maxima with no larger one within the refractory period."""
    values = np.pad(np.nan_to_num(envelope), 1)
    at = np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:]))
    height, kept = envelope[at], np.ones(len(at), bool)
    for apart in range(1, len(at)):
        near = at[apart:] - at[:-apart] < _REFRACTORY_SECONDS * rate
        if not near.any():
            break
        rising = height[apart:] > height[:-apart]
        kept[:-apart] &= ~(near & rising)
        kept[apart:] &= ~(near & ~rising)
    return at[kept]


def _noise_floor(envelope: np.ndarray, at: np.ndarray, rate: float) -> np.ndarray:
    """The envelope's median within 0.7 s of each candidate."""
    reach = round(0.7 * rate)
    offsets = np.linspace(0, 2 * reach, 24).round().astype(np.int64)
    around = np.sort(np.pad(envelope, reach, "reflect")[at[:, None] + offsets], axis=1)
    return np.fmax(around[:, 11], 1e-3 * envelope[at])


def _local_median(values: np.ndarray, blocks: np.ndarray, count: int) -> np.ndarray:
    """For each of `count` blocks, the median over 11 s of the blocks' mean values, or NaN."""
    members = np.bincount(blocks, minlength=count)
    means = np.bincount(blocks, values, count) / np.where(members, members, np.nan)
    # Of an even number, take both middle values: an inverted lead must give the same answer.
    return (running_quantile(means, 5) - running_quantile(-means, 5)) / 2


def _overshadowed(distance: np.ndarray, reach: float, log_ratio: np.ndarray) -> np.ndarray:
    """How much a peak looks like a wave of a beat `distance` s away and `log_ratio` taller."""
    return np.clip((reach - distance) / 0.15, 0, 1) * np.clip(0.6 + log_ratio, 0, 1.5)


def _survivors(
    times: np.ndarray, heights: np.ndarray, evidence: np.ndarray, usual_rr: np.ndarray
) -> np.ndarray:
    """Indices left after dropping, in rounds, each negative score that is its neighbours' least."""
    kept = np.arange(len(times))
    for _ in range(_MAX_ROUNDS):
        intervals = np.diff(times[kept], prepend=-np.inf, append=np.inf)
        before, after = intervals[:-1], intervals[1:]
        rise = np.diff(np.log(heights[kept]), prepend=0, append=0)
        # Without a true beat its neighbours are two usual intervals apart; without a false, one.
        need = np.log(np.clip((before + after) / usual_rr[kept], 1, 1.56) / 1.5)
        t_wave, p_wave = (
            _overshadowed(before, 0.4, -rise[:-1]),
            _overshadowed(after, 0.35, rise[1:]),
        )
        # In a tachycardia the beats raise each other's noise floor, but are even and alike.
        unevenness = (
            np.abs(rise[:-1]) + np.abs(rise[1:]) + np.abs(np.diff(np.log(intervals.clip(max=9))))
        )
        steady = np.maximum(1 - unevenness / 0.5, 0)
        score = evidence[kept] + 2 * need + 2 * steady - 1.15 * t_wave - 1.4 * p_wave
        beside = np.pad(score, 1, constant_values=np.inf)
        dropped = (score < 0) & (score < beside[:-2]) & (score <= beside[2:])
        if not dropped.any():
            break
        kept = kept[~dropped]
    return kept


def _select(chunk: Chunk, unreadable: np.ndarray) -> np.ndarray:
    """The envelope peaks that are beats, as samples of the chunk."""
    rate, heights = chunk.fs / chunk.stride, chunk.beat_heights()
    # The slow level carries the size of a beat through a pause.
    fast, slow = running_quantile(heights, 4), 0.5 * running_quantile(heights, 30, 0.6)
    level = np.fmax(fast, slow)
    smallest = np.where(fast < slow, _SMALLEST_SIZE_IN_PAUSE, _SMALLEST_SIZE)
    at = _maxima(chunk.envelope, rate)
    size = chunk.envelope[at] / level[at // chunk.block]
    possible = (size > smallest[at // chunk.block]) & ~inside(at * chunk.stride, unreadable)
    at, size = at[possible], size[possible]
    clarity = chunk.envelope[at] / _noise_floor(chunk.envelope, at, rate)
    evidence = 0.61 * np.log(np.minimum(size, 1.7)) + 0.58 * np.log(np.minimum(clarity, 9)) - 0.15
    sure = at[size > _SURE_SIZE]
    intervals = np.diff(sure) / rate
    usual_rr = _local_median(intervals.clip(max=3), sure[1:] // chunk.block, len(level))
    usual_rr = np.nan_to_num(usual_rr[at // chunk.block], nan=1.0)
    return at[_survivors(at / rate, chunk.envelope[at], evidence, usual_rr)] * chunk.stride


@functools.lru_cache(maxsize=4)
def _peak_filter(fs: float) -> np.ndarray:
    """Takes the samples around a beat to the smoothed heights, above their mean, of its middle."""
    outer, inner = round(_BASELINE_SECONDS * fs), round(_SEARCH_SECONDS * fs)
    lags = (np.arange(-outer, outer + 1)[:, None] - np.arange(-inner, inner + 1)) / fs
    bells = np.exp(-0.5 * (lags / _SMOOTHING_SECONDS) ** 2)
    # Favouring the middle keeps the ST segment from winning, and settles ties on a clipped peak.
    taper = np.cos(np.linspace(-0.8, 0.801, 2 * inner + 1))
    return ((bells / bells.sum(axis=0) - 1 / len(bells)) * taper).astype(np.float32)


def _dominant_peaks(chunk: Chunk, near: np.ndarray) -> np.ndarray:
    """Moves each beat to its largest lobe. Where R and S are alike, neighbours choose alike."""
    matrix = _peak_filter(chunk.fs)
    outer, inner = len(matrix) // 2, matrix.shape[1] // 2
    windows = sliding_window_view(np.pad(chunk.signal, outer, "edge"), len(matrix))[near]
    heights = (windows - windows[:, :1]) @ matrix  # An offset would use up float32's digits.
    up, down = heights.max(axis=1), -heights.min(axis=1)
    blocks = near // (chunk.block * chunk.stride)
    usually_up = _local_median(up - down, blocks, len(chunk.peaks))[blocks] > 0
    upright = np.where(usually_up, up > _OPPOSITE_POLARITY * down, _OPPOSITE_POLARITY * up > down)
    peaks = near - inner + np.where(upright, heights.argmax(axis=1), heights.argmin(axis=1))
    return peaks.clip(0, len(chunk.signal) - 1)


def _beats(chunk: Chunk, unreadable: np.ndarray) -> np.ndarray:
    peaks = _dominant_peaks(chunk, _select(chunk, unreadable))
    return peaks[~inside(peaks, unreadable)]


def _owned(chunk: Chunk, samples: np.ndarray) -> np.ndarray:
    return samples[(chunk.own[0] <= samples) & (samples < chunk.own[1])]


def _quality(chunk: Chunk, unreadable: np.ndarray, beats: np.ndarray) -> np.ndarray:
    at = beats // chunk.stride
    level = running_quantile(chunk.beat_heights(), 4)[at // chunk.block]
    contrast = level / (_noise_floor(chunk.envelope, at, chunk.fs / chunk.stride) + 1e-30)
    quality = np.nan_to_num(np.log(contrast.clip(2, 16) / 2) / np.log(8))
    return (quality * ~inside(beats, unreadable)).astype(np.float32)


def scan(
    recording: Recording, beats: np.ndarray | None = None, *, chunk_seconds: float = CHUNK_SECONDS
) -> Scan:
    """Finds the beats, unless they are given (rising, within the recording), and judges them.

    `chunk_seconds` bounds the memory used, and has no effect on the result.
    """
    found, unreadable = [np.empty(0, np.int64)], list[Stretch]()
    quality = [np.empty((0, len(recording.leads)), np.float32)]
    for leads in chunks(recording, chunk_seconds):
        first, stretches = leads[0], [chunk_stretches(lead) for lead in leads]
        extend_stretches(unreadable, first, in_every_lead(stretches))
        ranges = [as_ranges(each) for each in stretches]
        best = int(np.argmin([np.diff(each).sum() for each in ranges]))
        near = _beats(leads[best], ranges[best]) + first.offset if beats is None else beats
        found.append(_owned(first, near))
        own = found[-1] - first.offset
        quality.append(np.stack([_quality(*x, own) for x in zip(leads, ranges, strict=True)], 1))
    beats, reach = np.concatenate(found), round(0.1 * recording.fs)
    ends = [(0, 0), (recording.length, recording.length)]
    cuts = np.concatenate([as_ranges(s for s in unreadable if s.reason != "noise"), ends])
    doubtful = inside(beats, cuts + np.array([-reach, reach]))
    return Scan(beats, unreadable, np.concatenate(quality), doubtful)


def detect_qrs(recording: Recording, *, chunk_seconds: float = CHUNK_SECONDS) -> np.ndarray:
    """The sample of each beat's dominant peak in the first lead: int64, rising.

    This is `data.peaks="detector"`. Stored runs resume on its results, so they must not change.
    """
    found = [np.empty(0, np.int64)]
    for (chunk,) in chunks(recording, chunk_seconds, slice(1)):
        found.append(_owned(chunk, _beats(chunk, as_ranges(chunk_stretches(chunk))) + chunk.offset))
    return np.concatenate(found)
