"""Signals whose last operations are held back, in case a kernel can take in those that follow."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from ecgjax.kernels import convolution, elementwise, rectified
from ecgjax.kernels.direct import Geometry
from ecgjax.kernels.elementwise import Elementwise
from ecgjax.kernels.native import kernels, library
from ecgjax.kernels.native.kernels import Moments

Array = jax.Array


class Piece:
    """An array [batch, time, channels], or a convolution that runs when it is first read.

    A kernel that reads a piece hands it on to later readers. So their gradient comes back through
    that kernel, which adds its own to it in the same pass.
    """

    def __init__(self, source: Array | Callable[[bool], Any], is_made_here: bool = True) -> None:
        self._source: Any = source
        self._moments: Moments | None = None
        self._rectified: rectified.Rectified | None = None
        self._is_made_here = is_made_here

    def array(self, with_moments: bool = False) -> Array:
        if callable(self._source):
            self._source, self._moments = self._source(with_moments)
        if isinstance(self._source, rectified.Rectified):
            self._rectified = self._source
            self._source, self._moments = rectified.with_moments(*self._rectified)
        return self._source

    def weighted_sum(self, weights: Array) -> Array:
        """Over time."""
        x = self.array()
        if self._rectified is None:
            return (weights * x).sum(1)
        return rectified.weighted_sum(*self._rectified, weights)

    def moments(self) -> Moments:
        x = self.array(with_moments=True)
        if self._moments is None and library.takes(x):
            self._moments, x = kernels.moments(x)
            self.hand_on(x)
        elif self._moments is None:
            self._moments = elementwise.moments(x)
        return self._moments

    def hand_on(self, same: Array) -> None:
        # Anything else may be the network's input, which would then seem to need a gradient.
        if self._is_made_here:
            self._source = same


@dataclasses.dataclass(frozen=True)
class Convolution:
    signal: "Held"
    kernel: Array
    geometry: Geometry

    def run(self, on_output: Elementwise, with_moments: bool) -> tuple[Any, Moments | None]:
        y, sums, handed_on = convolution.convolve(
            self.signal.arrays(),
            self.signal.step,
            self.kernel,
            on_output,
            self.geometry,
            with_moments,
        )
        for piece, same in zip(self.signal.pieces, handed_on, strict=True):
            piece.hand_on(same)
        return y, sums


@dataclasses.dataclass(frozen=True)
class Held:
    """`step` of a convolution, or else of `pieces` side by side, as an array of `dtype`."""

    shape: tuple[int, ...]
    dtype: Any
    pieces: tuple[Piece, ...] = ()
    convolution: Convolution | None = None
    step: Elementwise = dataclasses.field(default_factory=Elementwise)

    @classmethod
    def of(cls, x: Array, is_made_here: bool = True) -> "Held":
        return cls(x.shape, x.dtype, (Piece(x, is_made_here),))

    def but(self, **changes: Any) -> "Held":
        return dataclasses.replace(self, step=self.step.but(**changes))

    @property
    def is_stored(self) -> bool:
        """Whether nothing is held back but the joining of pieces, and their type."""
        return self.convolution is None and self.step.is_identity

    @property
    def is_free(self) -> bool:
        """Whether several readers may each do what is held back, at no real cost."""
        return self.convolution is None and self.step.is_linear

    @functools.cached_property
    def sealed(self) -> "Held":
        """The same values as one piece, with nothing held back."""
        if self.convolution is not None:
            piece = Piece(functools.partial(self.convolution.run, self.step))
        elif self.is_stored and len(self.pieces) == 1:
            return self
        else:
            piece = Piece(self._evaluated())
        return Held(self.shape, self.dtype, (piece,))

    def arrays(self) -> tuple[Array, ...]:
        return tuple(piece.array() for piece in self.pieces)

    def array(self) -> Array:
        return self.sealed.pieces[0].array().astype(self.dtype)

    def moments(self) -> Moments:
        each = [piece.moments() for piece in (self if self.is_stored else self.sealed).pieces]
        total, squares = map(elementwise.joined, zip(*each, strict=True))
        return total, squares

    def _evaluated(self) -> Array:
        pieces, step = self.arrays(), self.step
        # XLA does as well with less, and can fuse it with what follows.
        is_worthwhile = step.words is not None or not (step.scale is None or step.shift is None)
        if is_worthwhile and self.dtype == jnp.float32 and library.takes(pieces, step):
            return kernels.affine(pieces, step)
        return step(elementwise.joined(pieces), self.dtype)


def concatenated(parts: Sequence[Held]) -> Held:
    """Along channels, without copying."""
    parts = [part if part.is_free else part.sealed for part in parts]

    def factors(name: str, neutral: float) -> Array | None:
        each = [(getattr(part.step, name), part.shape[-1]) for part in parts]
        given = [vector for vector, _ in each if vector is not None]
        if not given:
            return None
        fill = functools.partial(jnp.full, fill_value=neutral, dtype=given[0].dtype)
        return jnp.concatenate([fill(size) if vector is None else vector for vector, size in each])

    shape = (*parts[0].shape[:2], sum(part.shape[-1] for part in parts))
    pieces = tuple(piece for part in parts for piece in part.pieces)
    step = Elementwise(factors("scale", 1), factors("shift", 0))
    return Held(shape, parts[0].dtype, pieces, step=step)


@dataclasses.dataclass(frozen=True)
class Squared:
    """Held for the sum that a batch norm takes of it."""

    root: Held

    def array(self) -> Array:
        return jnp.square(self.root.array())


@dataclasses.dataclass(frozen=True)
class Pooled:
    """The sums, or means, of windows that lie end to end: held for a convolution of one tap."""

    signal: Held
    window: int
    sums: Callable[[], Array]
    is_mean: bool = False

    def array(self) -> Array:
        return self.sums() / self.window if self.is_mean else self.sums()


def array(value: Any) -> Any:
    """A value of the replay as JAX's primitives take it."""
    return value.array() if isinstance(value, Held | Squared | Pooled) else value
