"""Class activation maps drawn on their traces."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecgjax.dsp.scalers import nonzero
from ecgjax.reports import figures, trace_plots


@figures.style()
def draw(
    signals: np.ndarray,
    maps: np.ndarray,
    titles: Sequence[str],
    fs: float | None,
    leads: Sequence[str] = (),
) -> Figure:
    """`signals` are [examples, time, leads]. Red is evidence for the class, and blue against it."""
    is_strip, unit = trace_plots.are_strips(signals.shape[1], fs), "seconds" if fs else "samples"
    names = np.array(trace_plots.channel_names(leads, signals.shape[2]))
    groups = np.array_split(np.arange(len(names)), trace_plots.lead_columns(len(names), is_strip))
    columns = len(groups) if is_strip else 3
    height, pitch = max(1.4, 0.42 * len(groups[0])), figures.PAGE_WIDTH / columns
    left = figures.width_of(names) + 0.2 if len(names) > 1 else 0.45
    rows = -(-len(signals) * len(groups) // columns)
    figure = figures.blank(figures.PAGE_WIDTH, rows * (height + 0.9))
    for i, (signal, heat, title) in enumerate(zip(signals, maps, titles, strict=True)):
        end = np.flatnonzero(signal.any(1))[-1] + 1 if is_strip and signal.any() else len(signal)
        shade = heat[:end] / nonzero(np.abs(heat[:end]).max())
        centred, step = trace_plots.lead_rows(signal[:end])
        for j, group in enumerate(groups):
            row, column = divmod(i * len(groups) + j, columns)
            box = (column * pitch + left, row * (height + 0.9) + 0.4, pitch - left - 0.15, height)
            ax, traces = figures.panel(figure, box, xlabel=unit), signal[:end]
            if len(names) > 1:
                offsets = -step * np.arange(len(group))
                traces = centred[:, group] + offsets
                ax.set_yticks(offsets, names[group], size=figures.SMALL)
                ax.set_ylim(offsets[-1] - 0.8 * step, 0.8 * step)
            _shaded(ax, traces, shade, fs or 1.0, 0.5 if is_strip else 1.1)
            if not j:
                ax.set_title(title.replace("\n", ", ") if is_strip else title, size=8, loc="left")
    return figure


def _shaded(ax: Axes, traces: np.ndarray, shade: np.ndarray, fs: float, width: float) -> None:
    ax.plot(np.arange(len(traces)) / fs, traces, color="black", linewidth=width)
    extent = (0, len(traces) / fs, *ax.get_ylim())
    ax.imshow(shade[None], aspect="auto", cmap="bwr", vmin=-1.6, vmax=1.6, extent=extent)
