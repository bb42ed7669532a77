"""Ways to convolve with fewer multiplications, and the choice among them.

Each gives a tile of outputs as `output.T @ ((kernel @ taps) * (signal @ frame))`. The products in
the middle, one for each *point*, are the only ones that are made for every pair of channels.
"""

import dataclasses
import functools
import math
from collections.abc import Iterator

import numpy as np

_MOST_POINTS = 10  # Rounding errors grow about 1.6 times with each point.
_PERIODS = (16, 32, 64, 128, 256)
PANEL = 16  # The kernels multiply this many channels at a time.

Matrices = tuple[np.ndarray, np.ndarray, np.ndarray]


@dataclasses.dataclass(frozen=True)
class Problem:
    length: int
    out_length: int
    taps: int
    inputs: int
    outputs: int
    stride: int
    before: int  # Zeros in front of the signal.
    pool: int = 1  # Steps averaged first, for a kernel of one tap at stride 1.


@dataclasses.dataclass(frozen=True, eq=False)
class Algorithm:
    """Frames of `span` steps, `step` apart, give `tile` outputs each, from `groups` of `taps`.

    The transforms are `matrices` (the signal's, kernel's and output's, side by side), or Hartley's
    of a `period`. The direct algorithm has neither, and takes a whole window as one tap.
    """

    step: int
    span: int
    tile: int = 1
    taps: int = 1
    groups: int = 1
    matrices: np.ndarray | None = None
    period: int = 0
    mirrored: bool = False  # The matrices' rows come in pairs, for +a and -a.


def winograd(tile: int, taps: int) -> Matrices:
    """Minimal filtering (Lavin and Gray 2016): `tile + taps - 1` points."""
    count = tile + taps - 1
    if taps == 1:
        return np.eye(tile), np.ones((tile, 1)), np.eye(tile)
    # Pairs +a and -a, and 0 for an odd count. This spread keeps the matrices well conditioned.
    sizes = (
        np.tan((np.arange(count // 2) + (1 + count % 2) / 2) * np.pi / (count + count % 2)) ** 0.8
    )
    points = [*np.outer(sizes, (1, -1)).ravel(), 0][:count]
    signal, kernel, output = (np.vander(points, n, increasing=True) for n in (count, taps, tile))
    return np.linalg.inv(signal).T, kernel, output


def _by_winograd(tile: int, taps: int, stride: int) -> Algorithm:
    """A strided convolution is the sum of a plain one for each phase of the signal."""
    span, rows = (tile - 1) * stride + taps, []
    for phase in range(min(stride, taps)):
        signal, kernel, output = winograd(tile, len(range(phase, taps, stride)))
        signal = signal @ np.eye(span)[phase::stride][: signal.shape[1]]
        rows.append(np.hstack([signal, kernel @ np.eye(taps)[phase::stride], output]))
    matrices, mirrored = np.vstack(rows, dtype=np.float32), stride == 1 and span in (6, 8, 10)
    return Algorithm(tile * stride, span, tile, taps, matrices=matrices, mirrored=mirrored)


def _by_hartley(p: Problem, period: int) -> Algorithm:
    # One frame holds the whole signal if its last windows wrap round into the zeros in front.
    span = p.before + p.length
    if max(span, p.taps, p.out_length + p.taps - 1 - p.before) <= period:
        return Algorithm(span, span, p.out_length, p.taps, period=period)
    if p.taps <= period // 2:
        tile = period + 1 - p.taps
        return Algorithm(tile, period, tile, p.taps, period=period)
    half = period // 2
    return Algorithm(half, period - 1, half, half, math.ceil(p.taps / half), period=period)


def _after_pooling(window: int, tile: int = 4) -> Algorithm:
    """The signal's transform is the pooling."""
    matrices = [np.eye(tile).repeat(window, 1) / window, np.ones((tile, 1)), np.eye(tile)]
    span = tile * window
    return Algorithm(span, span, tile, matrices=np.hstack(matrices, dtype=np.float32))


def candidates(p: Problem) -> Iterator[Algorithm]:
    if p.pool > 1:
        yield _after_pooling(p.pool)
        return
    yield Algorithm(p.stride, span=p.taps)
    if (phase_taps := math.ceil(p.taps / p.stride)) > 1:
        for tile in range(2, _MOST_POINTS + 2 - phase_taps):
            yield _by_winograd(tile, p.taps, p.stride)
    if p.stride == 1 and p.taps > 1:
        yield Algorithm(1, span=1, groups=p.taps)
        yield from (_by_hartley(p, period) for period in _PERIODS)


def cost(p: Problem, how: Algorithm) -> float:
    """Roughly the time of an example's forward and backward pass, in multiplications."""
    inputs, outputs = (math.ceil(n / PANEL) * PANEL for n in (p.inputs, p.outputs))
    frames, width = math.ceil(p.out_length / how.tile) + how.groups - 1, p.inputs

    def product(rows: int, depth: int, columns: int) -> int:
        return rows * columns * (depth + 4)  # Storing a sum costs about as much as four terms.

    if how.period:
        points = 3 * how.period // 2 - 1
        transforms: float = (
            how.period * (2 * math.log2(how.period) + 8) * (3 * inputs + 2 * outputs)
        )
    elif how.matrices is not None:
        points = len(how.matrices)
        transforms = 3 * product(points, how.span, inputs) + 2 * product(points, how.tile, outputs)
        transforms *= 0.6 if how.mirrored else 1
    else:  # All that is left is to add up the gradients of overlapping windows.
        points, width = 1, how.span * p.inputs
        transforms = product(1, 4, width) if how.span > 1 else 0
    columns = math.ceil(width / PANEL) * PANEL
    forward = product(frames, how.groups * width, outputs)
    backward = product(frames, 2 * how.groups * p.outputs, columns)
    weights = how.groups * columns * outputs  # Transformed once a batch, which is as long again.
    return points * (forward + backward + weights) + 1.3 * frames * transforms


@functools.cache
def best(problem: Problem) -> Algorithm:
    """By shape alone, so that an example's result never depends on its batch or on a timing."""
    return min(candidates(problem), key=functools.partial(cost, problem))
