"""The plot of a learning-rate range test."""

from matplotlib.ticker import LogFormatter

from ecgjax.reports import figures
from ecgjax.reports.colours import PALETTE
from ecgjax.training.range_test import RangeTest


@figures.style()
def png(test: RangeTest, title: str) -> bytes:
    figure, (ax,) = figures.grid(1, 1, 4.0)
    ax.loglog(test.rates, test.losses, color="lightgrey", label="each step")
    ax.loglog(test.rates, test.smoothed, color=PALETTE[0], label="smoothed")
    ax.axvline(test.suggestion, color=PALETTE[1], label=f"suggested: {test.suggestion:.1e}")
    ax.set(title=title, xlabel="learning rate", ylabel="training loss")
    for axis in (ax.xaxis, ax.yaxis):  # The default labels are formulas, which our style turns off.
        axis.set(major_formatter=LogFormatter(), minor_formatter=LogFormatter())
    ax.legend()
    return figures.png(figure)
