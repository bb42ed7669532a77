"""Class activation maps drawn on their traces."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from ecgjax.dsp.scalers import nonzero
from ecgjax.reports import figures
from ecgjax.reports.trace_plots import are_strips


@figures.style()
def draw(traces: np.ndarray, maps: np.ndarray, titles: Sequence[str], fs: float | None) -> Figure:
    """Red is evidence for the class and blue against it; each map has its own scale."""
    is_strip, unit = are_strips(traces.shape[1], fs), "seconds" if fs else "samples"
    fs = fs or 1.0
    figure, axes = figures.grid(len(traces), *((1, 1.6) if is_strip else (3, 2.1)))
    for ax, trace, heat, title in zip(axes, traces, maps, titles, strict=True):
        end = len(np.trim_zeros(trace, "b")) if is_strip and trace.any() else len(trace)
        ax.plot(np.arange(end) / fs, trace[:end], color="black", linewidth=0.5 if is_strip else 1.1)
        shade = heat[None, :end] / nonzero(np.abs(heat[:end]).max())
        extent = (0, end / fs, *ax.get_ylim())
        ax.imshow(shade, aspect="auto", cmap="bwr", vmin=-1.6, vmax=1.6, extent=extent)
        ax.set_title(title.replace("\n", ", ") if is_strip else title, fontsize=8)
        ax.set_xlabel(unit, fontsize=8)
    return figure
