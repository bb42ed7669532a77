"""The QRS-band envelope of a recording, a chunk at a time: what detection and quality build on.

Only NumPy is used, because importing scipy.signal takes as long as a day of ECG does here.
"""

import dataclasses
import functools
from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgjax.errors import EcgjaxError
from ecgjax.records.channel import MAX_RATE, MIN_RATE
from ecgjax.records.recording import Recording

CHUNK_SECONDS = 1800.0
_MARGIN_BLOCKS = 90  # Further than any decision looks, so chunk borders change nothing.
_MAX_CHUNK_SAMPLES = 2**22
_LOWEST_ENVELOPE_RATE = 85.0
# Centre (Hz), Gaussian width (s) and weight: sharp complexes, then wide ventricular ones.
_BANDS = ((19.0, 0.022, 1.0), (9.0, 0.035, 0.4))
_KERNEL_SECONDS = 0.13
_BRIDGED_SECONDS = 0.04
_FLAT_SECONDS = 2.0
_OUTPUTS_PER_ROW = 16
_ROWS_IN_CACHE = 512


@dataclasses.dataclass(frozen=True)
class Chunk:
    """Part of one lead with margins, starting at sample `offset` of the recording.

    `own` is the range of recording samples that this chunk answers for. `gaps` and `flats` are
    [n, 2] ranges in the chunk.
    `envelope` has a value for every `stride` samples, NaN in gaps and flats. A block is `block`
    such values, about a second; `peaks` has the largest of each.
    """

    fs: float
    offset: int
    own: tuple[int, int]
    signal: np.ndarray
    gaps: np.ndarray
    flats: np.ndarray
    stride: int
    block: int
    envelope: np.ndarray
    peaks: np.ndarray

    @property
    def rate(self) -> float:
        """Values of the envelope in a second."""
        return self.fs / self.stride

    def owns(self, samples: np.ndarray) -> np.ndarray:
        """Whether it answers for each of these samples of the recording."""
        return (self.own[0] <= samples) & (samples < self.own[1])

    def block_times(self) -> np.ndarray:
        """The middle of each block, in seconds of the chunk."""
        return (np.arange(len(self.peaks)) + 0.5) * self.block / self.rate

    def ranges(self, blocks: np.ndarray) -> np.ndarray:
        """[n, 2] ranges of the chunk's samples, for the runs of blocks that are True."""
        return (runs(blocks) * self.block * self.stride).clip(max=len(self.signal))

    def maxima(self, seconds: float) -> np.ndarray:
        """The envelope's local maxima with no larger one within `seconds`."""
        values = np.pad(np.nan_to_num(self.envelope), 1)
        at = np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:]))
        return at[tallest(at, self.envelope[at], seconds * self.rate)]

    def beat_heights(self) -> np.ndarray:
        """The envelope's peak over each block and the next: long enough to hold a slow beat."""
        return np.fmax(self.peaks, np.append(self.peaks[1:], np.nan))


def runs(mask: np.ndarray, shortest: float = 1) -> np.ndarray:
    """[n, 2] start and stop of each run of True that is at least `shortest` long."""
    found = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
    return found[found[:, 1] - found[:, 0] >= shortest]


def inside(positions: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    """Whether each position is in any of the [n, 2] half-open `ranges`."""
    starts, stops = np.sort(ranges, axis=0).T
    return np.searchsorted(starts, positions, "right") > np.searchsorted(stops, positions, "right")


def running_quantile(values: np.ndarray, reach: int, quantile: float = 0.5) -> np.ndarray:
    """A quantile of the values within `reach` places of each, leaving out NaN."""
    padded = np.pad(values, (reach, reach + 1), constant_values=np.nan)
    windows = np.sort(sliding_window_view(padded, 2 * reach + 1)[:-1], axis=1)
    counts = (~np.isnan(windows)).sum(axis=1)
    return windows[np.arange(len(values)), np.rint((counts - 1) * quantile).astype(np.int64)]


def local_median(values: np.ndarray, blocks: np.ndarray, count: int) -> np.ndarray:
    """For each of `count` blocks, the median over 11 s of the blocks' mean values, or NaN."""
    members = np.bincount(blocks, minlength=count)
    means = np.bincount(blocks, values, count) / np.where(members, members, np.nan)
    # Of an even number, take both middle values: an inverted lead must give the same answer.
    return (running_quantile(means, 5) - running_quantile(-means, 5)) / 2


def noise_floor(envelope: np.ndarray, at: np.ndarray, rate: float) -> np.ndarray:
    """The envelope's median within 0.7 s of each candidate."""
    reach = round(0.7 * rate)
    offsets = np.linspace(0, 2 * reach, 24).round().astype(np.int64)
    around = np.sort(np.pad(envelope, reach, "reflect")[at[:, None] + offsets], axis=1)
    return np.fmax(around[:, 11], 1e-3 * envelope[at])


def tallest(at: np.ndarray, height: np.ndarray, reach: float) -> np.ndarray:
    """Whether each of the rising places `at` has no taller one nearer than `reach`."""
    kept = np.ones(len(at), bool)
    for apart in range(1, len(at)):
        near = at[apart:] - at[:-apart] < reach
        if not near.any():
            break
        rising = height[apart:] > height[:-apart]
        kept[:-apart] &= ~(near & rising)
        kept[apart:] &= ~(near & ~rising)
    return kept


@functools.lru_cache(maxsize=4)
def _filter_matrix(fs: float, stride: int) -> np.ndarray:
    """Takes a stretch of slopes to consecutive outputs of a quadrature pair for each band."""
    half = round(_KERNEL_SECONDS * fs)
    time = np.arange(-half, half + 1) / fs
    kernels = []
    for centre, width, weight in _BANDS:
        bell = np.exp(-0.5 * (time / width) ** 2)
        bell /= bell.sum()
        wave = np.exp(2j * np.pi * centre * time)
        kernel = weight * bell * (wave - bell @ wave)
        summed = np.cumsum(kernel[::-1])[::-1]  # The same filter, for a differenced input.
        kernels += [summed.real, summed.imag]
    rows = len(time) + stride * (_OUTPUTS_PER_ROW - 1)
    matrix = np.zeros((len(kernels), rows, _OUTPUTS_PER_ROW), np.float32)
    for output in range(_OUTPUTS_PER_ROW):
        matrix[:, output * stride : output * stride + len(time), output] = kernels
    return np.concatenate(matrix, axis=1)


def _envelope(slope: np.ndarray, matrix: np.ndarray, stride: int, count: int) -> np.ndarray:
    """The magnitude over both bands. A matrix product is NumPy's quickest filter."""
    width, hop = len(matrix), stride * _OUTPUTS_PER_ROW
    half = (width - hop + stride) // 2
    padded = np.pad(slope, (half, count * stride - len(slope) + width))
    rows = sliding_window_view(padded, width)[::hop]
    power = np.empty((len(rows), _OUTPUTS_PER_ROW), np.float32)
    for at in range(0, len(rows), _ROWS_IN_CACHE):
        part = slice(at, at + _ROWS_IN_CACHE)
        outputs = (rows[part].copy() @ matrix).reshape(-1, 2 * len(_BANDS), _OUTPUTS_PER_ROW)
        power[part] = np.einsum("rko,rko->ro", outputs, outputs)
    return np.sqrt(power.ravel()[:count])


def _bridged(signal: np.ndarray, fs: float) -> tuple[np.ndarray, np.ndarray]:
    """The signal with lines drawn over its gaps, and the gaps long enough to hide a beat."""
    missing = ~np.isfinite(signal)
    if not missing.any():
        return signal, np.empty((0, 2), np.int64)
    known, filled = np.flatnonzero(~missing), np.zeros_like(signal)
    if len(known):
        filled[:] = np.interp(np.arange(len(signal)), known, signal[known])
    return filled, runs(missing, _BRIDGED_SECONDS * fs)


def _flats(slope: np.ndarray, fs: float) -> np.ndarray:
    still = slope == 0
    part = int(_FLAT_SECONDS * fs / 2) - 1
    if not still[: len(still) // part * part].reshape(-1, part).all(axis=1).any():
        return np.empty((0, 2), np.int64)  # The usual case, and far quicker to establish.
    return np.maximum(runs(still, _FLAT_SECONDS * fs - 1) - [1, 0], 0)


def _chunk(
    raw: np.ndarray, fs: float, offset: int, own: tuple[int, int], stride: int, block: int
) -> Chunk:
    signal, gaps = _bridged(np.ascontiguousarray(raw), fs)
    slope = np.diff(signal, prepend=signal[:1])
    for first, last in gaps:
        slope[first : last + 1] = np.nan
    flats = _flats(slope, fs)
    dead = np.concatenate([gaps, flats])
    for first, last in dead:
        slope[first : last + 1] = 0  # The jumps into and out of it would pass for beats.
    blocks = -(-len(signal) // (block * stride))
    envelope = _envelope(slope, _filter_matrix(fs, stride), stride, blocks * block)
    envelope[-(-len(signal) // stride) :] = np.nan
    for first, last in -(-dead // stride):
        envelope[first:last] = np.nan
    peaks = np.fmax.reduce(envelope.reshape(blocks, block), axis=1)
    return Chunk(fs, offset, own, signal, gaps, flats, stride, block, envelope, peaks)


def chunks(
    recording: Recording, seconds: float = CHUNK_SECONDS, leads: slice = slice(None)
) -> Iterator[list[Chunk]]:
    """Reads the file once, in overlapping parts on one grid of blocks: a chunk for each lead."""
    fs = recording.fs
    if not MIN_RATE <= fs <= MAX_RATE:
        raise EcgjaxError(
            f"{recording.name}: beats cannot be found at {fs:g} Hz. "
            f"Give a rate from {MIN_RATE:g} to {MAX_RATE:,g} Hz."
        )
    stride = max(int(fs / _LOWEST_ENVELOPE_RATE), 1)
    block = round(fs / stride)
    span = block * stride
    affordable = max(_MAX_CHUNK_SAMPLES / fs / len(recording.leads), _MARGIN_BLOCKS)
    step = max(int(min(seconds, affordable)), 1) * span
    for start in range(0, recording.length, step):
        own = start, min(start + step, recording.length)
        offset = max(start - _MARGIN_BLOCKS * span, 0)
        raw = recording.read(offset, min(own[1] + _MARGIN_BLOCKS * span, recording.length))
        yield [_chunk(lead, fs, offset, own, stride, block) for lead in raw.T[leads]]
