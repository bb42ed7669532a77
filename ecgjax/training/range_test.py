"""Smith's learning-rate range test (arXiv:1506.01186)."""

import dataclasses

import numpy as np
from scipy import ndimage

from ecgjax.training.feeds import Plan
from ecgjax.training.trainer import Trainer

_DIVERGED = 4.0  # Times the first loss.


@dataclasses.dataclass(frozen=True)
class RangeTest:
    rates: np.ndarray
    losses: np.ndarray

    @property
    def smoothed(self) -> np.ndarray:
        return ndimage.gaussian_filter1d(self.losses, max(len(self.losses) / 40, 1), mode="nearest")

    @property
    def suggestion(self) -> float:
        """A tenth of the rate with the lowest loss, which is already at the edge of divergence."""
        return float(self.rates[self.smoothed.argmin()] / 10)


def run(trainer: Trainer, low: float, high: float, steps: int) -> RangeTest:
    """Trains with a rate that grows geometrically, until the loss diverges."""
    plans = [trainer.plan(epoch) for epoch in range(-(-steps // trainer.steps_per_epoch))]
    anchors = np.concatenate([plan.anchors for plan in plans])[:steps]
    rates = np.geomspace(low, high, steps)
    losses: list[float] = []
    for batch_losses in trainer.run(Plan(anchors, np.ones(anchors.shape, bool), rates)):
        for loss in batch_losses.tolist():
            if not loss < _DIVERGED * max(losses[:10], default=np.inf):
                return RangeTest(rates[: len(losses)], np.array(losses))
            losses.append(loss)
    return RangeTest(rates, np.array(losses))
