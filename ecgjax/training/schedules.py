"""Learning-rate schedules, as the factor on `train.learning_rate` at each step of one epoch.

They run on the host once an epoch, so a change of schedule or length compiles nothing anew.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np


@dataclasses.dataclass(frozen=True)
class Clock:
    step: np.ndarray  # The steps to schedule, counted from the start of the run.
    steps_per_epoch: int
    epochs: int
    scores: Sequence[float] = ()  # The validation score of each finished epoch.

    @property
    def epoch(self) -> np.ndarray:
        return self.step / self.steps_per_epoch

    @property
    def fraction(self) -> np.ndarray:
        return self.epoch / self.epochs


def constant(clock: Clock) -> np.ndarray:
    return np.ones(len(clock.step))


def steps(
    clock: Clock,
    *,
    epochs: tuple[float, ...] = (),
    fractions: tuple[float, ...] = (),
    factor: float = 0.1,
) -> np.ndarray:
    """Multiplies by `factor` after each of `epochs`, and at each of `fractions` of the run."""
    boundaries = sorted([*epochs, *(fraction * clock.epochs for fraction in fractions)])
    return factor ** np.searchsorted(boundaries, clock.epoch, side="right").astype(float)


def exponential(clock: Clock, *, factor: float = 0.75, every: int = 10_000) -> np.ndarray:
    """Multiplies by `factor` every `every` steps."""
    return factor ** (clock.step // every).astype(float)


def cyclical(clock: Clock, *, floor: float = 0.01, period: float = 4.0) -> np.ndarray:
    """Smith's triangles between `floor` and 1, each `period` epochs long."""
    return np.interp(clock.epoch % period / period, (0, 0.5, 1), (floor, 1, floor))


def one_cycle(
    clock: Clock, *, warmup: float = 0.15, rise: Literal["linear", "cosine"] = "linear"
) -> np.ndarray:
    """A rise from 1/25 over `warmup` of the run, then a cosine fall to nothing."""
    risen = np.interp(clock.fraction, (0, warmup), (0.04, 1))
    if rise == "cosine":
        risen = 0.52 - 0.48 * np.cos(np.interp(clock.fraction, (0, warmup), (0, np.pi)))
    fall = np.interp(clock.fraction, (warmup, 1), (0, np.pi))
    return risen * (1 + np.cos(fall)) / 2


def plateau(clock: Clock, *, factor: float = 0.5, patience: int = 2) -> np.ndarray:
    """Multiplies by `factor` whenever `patience` epochs pass without a better validation score."""
    best, stale, cuts = -np.inf, 0, 0
    for score in clock.scores:
        best, stale = (score, 0) if score > best else (best, stale + 1)
        if stale == patience:
            cuts, stale = cuts + 1, 0
    return np.full(len(clock.step), factor**cuts)


SCHEDULES: dict[str, Callable[..., np.ndarray]] = {
    "constant": constant,
    "steps": steps,
    "exponential": exponential,
    "cyclical": cyclical,
    "one_cycle": one_cycle,
    "plateau": plateau,
}
