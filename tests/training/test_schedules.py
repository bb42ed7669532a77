import numpy as np
import pytest

from ecgjax.training import schedules

CLOCK = schedules.Clock(np.arange(1000), steps_per_epoch=10, epochs=100)


def test_steps():
    assert schedules.steps(CLOCK, epochs=(80,))[[799, 800]] == pytest.approx([1, 0.1])
    assert schedules.steps(CLOCK, fractions=(0.5, 0.75))[[499, 500, 750]] == pytest.approx(
        [1, 0.1, 0.01]
    )


def test_exponential():
    assert schedules.exponential(CLOCK, every=100)[[99, 100, 250]] == pytest.approx(
        [1, 0.75, 0.5625]
    )


def test_cyclical():
    assert schedules.cyclical(CLOCK, period=4)[[0, 10, 20, 40]] == pytest.approx(
        [0.01, 0.505, 1, 0.01]
    )


def test_one_cycle():
    assert schedules.one_cycle(CLOCK, warmup=0.2)[[0, 200, 600, 999]] == pytest.approx(
        [0.04, 1, 0.5, 0], abs=1e-4
    )


@pytest.mark.parametrize(
    ("scores", "factor"),
    [([], 1), ([5, 4], 1), ([5, 4, 5], 0.5), ([5, 4, 6, 5], 1), ([5, 4, 4, 4, 4], 0.25)],
)
def test_plateau(scores, factor):
    assert schedules.plateau(schedules.Clock(np.arange(1), 1, 9, scores), patience=2) == factor
