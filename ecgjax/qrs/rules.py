"""`data.peaks="detector"`: QRS detection by rules, in the first lead.

Stored runs resume on its results, so they must not change. Each peak of the envelope is scored by
how it compares with the beats and the noise around it, and by how much the rhythm needs it. The
weakest are dropped and the rest scored again until all that remain are worth keeping.
"""

import numpy as np

from ecgjax.qrs.envelope import (
    CHUNK_SECONDS,
    Chunk,
    chunks,
    inside,
    local_median,
    noise_floor,
    running_quantile,
)
from ecgjax.qrs.lobes import dominant_peaks
from ecgjax.qrs.quality import as_ranges, chunk_stretches
from ecgjax.records.recording import Recording

_REFRACTORY_SECONDS = 0.2
_SMALLEST_SIZE = 0.07  # Of the beats around; P waves in heart block are smaller.
_SMALLEST_SIZE_IN_PAUSE = 0.25
_SURE_SIZE = 0.42
_MAX_ROUNDS = 12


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
    rate, heights = chunk.rate, chunk.beat_heights()
    # The slow level carries the size of a beat through a pause.
    fast, slow = running_quantile(heights, 4), 0.5 * running_quantile(heights, 30, 0.6)
    level = np.fmax(fast, slow)
    smallest = np.where(fast < slow, _SMALLEST_SIZE_IN_PAUSE, _SMALLEST_SIZE)
    at = chunk.maxima(_REFRACTORY_SECONDS)
    size = chunk.envelope[at] / level[at // chunk.block]
    possible = (size > smallest[at // chunk.block]) & ~inside(at * chunk.stride, unreadable)
    at, size = at[possible], size[possible]
    clarity = chunk.envelope[at] / noise_floor(chunk.envelope, at, rate)
    evidence = 0.61 * np.log(np.minimum(size, 1.7)) + 0.58 * np.log(np.minimum(clarity, 9)) - 0.15
    sure = at[size > _SURE_SIZE]
    intervals = np.diff(sure) / rate
    usual_rr = local_median(intervals.clip(max=3), sure[1:] // chunk.block, len(level))
    usual_rr = np.nan_to_num(usual_rr[at // chunk.block], nan=1.0)
    return at[_survivors(at / rate, chunk.envelope[at], evidence, usual_rr)] * chunk.stride


def detect_qrs(recording: Recording, *, chunk_seconds: float = CHUNK_SECONDS) -> np.ndarray:
    """The sample of each beat's dominant peak in the first lead: int64, rising."""
    found = [np.empty(0, np.int64)]
    for (chunk,) in chunks(recording, chunk_seconds, slice(1)):
        unreadable = as_ranges(chunk_stretches(chunk))
        peaks = dominant_peaks(chunk, _select(chunk, unreadable))
        peaks = peaks[~inside(peaks, unreadable)] + chunk.offset
        found.append(peaks[chunk.owns(peaks)])
    return np.concatenate(found)
