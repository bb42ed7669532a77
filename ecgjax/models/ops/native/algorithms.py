"""Ways to convolve with fewer multiplications, each as three matrices, and the choice among them.

Each gives a tile of outputs as `output.T @ ((kernel @ taps) * (signal @ frame))`. The products in
the middle, one for each *point*, are the only ones that are made for every pair of channels.
"""

import dataclasses
import functools
import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import block_diag

# Small points keep Winograd's transforms well conditioned. The point at infinity is always added.
_POINTS = (0.0, 1.0, -1.0, 2.0, -2.0, 0.5, -0.5)
_PANEL = 16  # The kernels multiply this many channels at a time.
_SHORT_TAPS = 6
_LONGEST_WHOLE_TRANSFORM = 128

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


@dataclasses.dataclass(frozen=True, eq=False)
class Algorithm:
    """Frame j starts at `j * step - before`. The kernel's taps are cut into `groups`."""

    step: int
    before: int
    groups: int = 1
    # The signal's, kernel's and output's, each [points, terms]. The direct algorithm has none.
    matrices: Matrices | None = None


def winograd(tile: int, taps: int) -> Matrices:
    """Minimal filtering (Lavin and Gray 2016): `tile + taps - 1` points."""
    points = tile + taps - 1
    if taps == 1:
        return np.eye(tile), np.ones((tile, 1)), np.eye(tile)

    def evaluation(terms: int) -> np.ndarray:
        powers = np.vander(_POINTS[: points - 1], terms, increasing=True)
        return np.vstack([powers, np.eye(terms)[-1]])

    return np.linalg.inv(evaluation(points)).T.round(12), evaluation(taps), evaluation(tile)


def polyphase(tile: int, taps: int, stride: int) -> Matrices:
    """A strided convolution, as the sum of one by Winograd for each phase of the signal."""
    phases = [winograd(tile, len(range(p, taps, stride))) for p in range(min(stride, taps))]

    def interleaved(parts: list[np.ndarray], size: int) -> np.ndarray:
        places = [p + stride * np.arange(part.shape[1]) for p, part in enumerate(parts)]
        return block_diag(*parts) @ np.eye(size)[np.concatenate(places)]

    signal, kernel, output = map(list, zip(*phases, strict=True))
    span = (tile - 1) * stride + taps
    return interleaved(signal, span), interleaved(kernel, taps), np.vstack(output)


def fourier(period: int, span: int, lags: np.ndarray, tile: int) -> Matrices:
    """A circular correlation of odd `period`, with three real products for each frequency."""
    angles = 2 * np.pi / period * np.arange(1, period // 2 + 1)[:, None]
    (a, b), (c, d), (cos, sin) = (
        (np.cos(angles * t), np.sin(angles * t)) for t in (np.arange(span), lags, np.arange(tile))
    )
    # (a + ib)(c - id) has the real part (a + b)c - b(c - d), and the imaginary (a + b)c - a(c + d).
    return (
        np.vstack([np.ones(span), a + b, b, a]),
        np.vstack([np.ones(len(lags)), c, c - d, c + d]),
        np.vstack([np.full(tile, 0.5), cos + sin, -cos, -sin]) * (2 / period),
    )


def candidates(p: Problem) -> Iterator[Algorithm]:
    most = len(_POINTS) + 1
    yield Algorithm(p.stride, p.before)
    if p.stride == 1:
        yield Algorithm(1, p.before, groups=p.taps)
    if 1 < math.ceil(p.taps / p.stride) <= _SHORT_TAPS:
        for tile in range(2, most + 2 - math.ceil(p.taps / p.stride)):
            yield Algorithm(tile * p.stride, p.before, 1, polyphase(tile, p.taps, p.stride))
    elif p.stride == 1 and p.taps > 1:
        yield Algorithm(4, p.before, math.ceil(p.taps / 4), winograd(4, 4))
        matrices = fourier(31, 31, np.arange(16), 16)
        yield Algorithm(16, p.before, math.ceil(p.taps / 16), matrices)
        if p.length <= _LONGEST_WHOLE_TRANSFORM:
            yield _whole_fourier(p)


def _whole_fourier(p: Problem) -> Algorithm:
    """One frame for the whole signal, with a period so long that no tap wraps round into it."""
    lags = np.arange(p.taps) - p.before
    reaches = (lags > -p.out_length) & (lags < p.length)
    period = max(p.length - lags[reaches][0], p.out_length + lags[reaches][-1]) | 1
    signal, kernel, output = fourier(period, p.length, lags, p.out_length)
    return Algorithm(p.length, 0, 1, (signal, kernel * reaches, output))


def cost(p: Problem, algorithm: Algorithm) -> float:
    """Roughly the time of an example's forward and backward pass, in multiplications."""
    inputs, outputs = (math.ceil(n / _PANEL) * _PANEL for n in (p.inputs, p.outputs))
    groups = algorithm.groups

    def product(rows: int, depth: int, columns: int) -> int:
        return rows * columns * (depth + 4)  # Storing a sum costs about as much as four terms.

    if algorithm.matrices is None:
        points, frames, width, transforms = 1, p.out_length + groups - 1, p.taps // groups, 0
        if width > 1:
            transforms = product(frames, 4, width * p.inputs)  # Adding up the windows' gradients.
    else:
        (points, span), tile = algorithm.matrices[0].shape, algorithm.matrices[2].shape[1]
        frames, width = math.ceil(p.out_length / tile) + groups - 1, 1
        transforms = frames * (
            3 * product(points, span, inputs) + 2 * product(points, tile, outputs)
        )
    columns = math.ceil(width * p.inputs / _PANEL) * _PANEL
    forward = product(frames, groups * width * p.inputs, outputs)
    backward = product(frames, 2 * groups * p.outputs, columns)
    weights = groups * columns * outputs  # Transformed once a batch, which is about as long again.
    return points * (forward + backward + weights) + 1.3 * transforms


@functools.cache
def best(problem: Problem) -> Algorithm:
    """By shape alone, so that an example's result never depends on its batch or on a timing."""
    return min(candidates(problem), key=functools.partial(cost, problem))
