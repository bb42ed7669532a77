"""Figures of the signals themselves. They have scale bars, as ECGs do, and no axes."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Polygon
from matplotlib.transforms import Affine2D, Transform

from ecgjax.datasets.examples import Examples
from ecgjax.evaluation.predictions import Predictions
from ecgjax.reports import figures
from ecgjax.reports.colours import class_colours
from ecgjax.reports.figures import SMALL

_MISTAKES = 12
_MOST_TRACES = 72  # Of the mistakes in strips, whose leads each take a line.
_MOST_LEADS = 16
_MOST_POINTS = 2000
_OVERLAID = 50
_AVERAGED = 2000
_MOST_CLASSES = 20
_LONGEST_BEAT_SECONDS = 5.0
_LONGEST_BEAT_SAMPLES = 600  # Where the rate is unknown.
_INK = "#222222"
_TITLE_LINE, _MARGIN, _SCALE_ROOM = 11.0, 8.0, 26.0  # Points.


@dataclasses.dataclass(frozen=True)
class _Panel:
    """A box on a figure, in points, with the range of values that fills its height."""

    figure: Figure
    left: float
    bottom: float
    width: float
    height: float
    low: float = 0.0
    high: float = 1.0

    @property
    def in_points(self) -> Transform:
        return Affine2D().scale(1 / 72) + self.figure.dpi_scale_trans

    def spanning(self, values: np.ndarray) -> "_Panel":
        known = values[np.isfinite(values)]
        low, high = (float(known.min()), float(known.max())) if known.size else (0.0, 0.0)
        pad = 0.5 * (high == low)
        return dataclasses.replace(self, low=low - pad, high=high + pad)

    def points(self, trace: np.ndarray) -> np.ndarray:
        x = self.left + self.width * np.arange(len(trace)) / len(trace)
        y = self.bottom + self.height * (trace.astype(float) - self.low) / (self.high - self.low)
        return np.stack([x, y], 1).round(2)  # Which halves the file.

    def lines(self, lines: Sequence[Any], color: str, width: float, alpha: float = 1.0) -> None:
        self.figure.add_artist(
            LineCollection(
                lines, colors=color, linewidths=width, alpha=alpha, transform=self.in_points
            )
        )

    def traces(self, traces: np.ndarray, color: str, width: float, alpha: float = 1.0) -> None:
        self.lines([self.points(trace) for trace in traces], color, width, alpha)

    def leads(
        self, signal: np.ndarray, names: Sequence[str], columns: int, width: float
    ) -> "_Panel":
        """Draws [time, leads] in a grid, at one scale. Returns its bottom left cell."""
        if signal.shape[1] == 1:
            (cell := self.spanning(signal)).traces(signal.T, _INK, width)
            return cell
        rows, pitch = -(-signal.shape[1] // columns), self.width / columns
        centred, step = lead_rows(signal)
        centred = centred[:: -(-len(signal) // _MOST_POINTS)]
        indent, height = 72 * figures.width_of(names) + 5, self.height / rows
        cells = []
        for i, name in enumerate(names):
            left, bottom = self.left + i // rows * pitch, self.bottom + (~i % rows) * height
            box = (left + indent, bottom, pitch - indent - 6, height)
            cells.append(_Panel(self.figure, *box, -step / 2, step / 2))
            cells[-1].traces(centred[None, :, i], _INK, width)
            self.text(left, bottom + height / 2 - 3, name)
        return cells[rows - 1]

    def text(self, x: float, y: float, text: str) -> None:
        self.figure.text(x, y, text, size=SMALL, transform=self.in_points)

    def title(self, *lines: str) -> None:
        for i, line in enumerate(reversed(lines)):
            y = self.bottom + self.height + 4 + i * _TITLE_LINE
            self.text(self.left, y, figures.fitted(line, self.width / 72))

    def scale_bar(self, samples: int, fs: float | None, *, amplitude: bool = False) -> None:
        """Below the panel. Its upright is in the signal's own unit."""
        duration = samples / (fs or 1)
        step, x, y = _round_step(duration / 10), self.left, self.bottom - 12
        corner, label = [(x, y), (x + self.width * step / duration, y)], f"{step:g} "
        label += "s" if fs else "samples"
        if amplitude:
            rise = _round_step((self.high - self.low) / 12)
            corner = [(x - 3, y + self.height * rise / (self.high - self.low)), (x - 3, y), *corner]
            label += f", amplitude {rise:g}"
        self.lines([corner], _INK, 1.0)
        self.text(corner[-1][0] + 4, y - 2, label)


def _round_step(at_least: float) -> float:
    """The smallest of 1, 2 or 5 times a power of ten that is not below `at_least`."""
    power = 10.0 ** np.floor(np.log10(at_least))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor >= at_least)


def _panels(
    count: int, columns: int, height: float, title_lines: int = 1, gap: float = 6
) -> list[_Panel]:
    """In rows on a new figure. `height` and `gap` are in points."""
    rows, pitch = -(-count // columns), (72 * figures.PAGE_WIDTH - _MARGIN) / columns
    row_height = height + title_lines * _TITLE_LINE + 4 + gap
    total = rows * row_height + _SCALE_ROOM - gap
    figure = figures.blank((pitch * min(count, columns) + _MARGIN) / 72, total / 72)
    places = (divmod(i, columns) for i in range(count))
    return [
        _Panel(
            figure,
            _MARGIN + column * pitch,
            total - (row + 1) * row_height + gap,
            pitch - 14,
            height,
        )
        for row, column in places
    ]


def _first_lead(examples: Examples, chosen: np.ndarray) -> np.ndarray:
    return examples.store["signal"][examples.row[chosen]][..., 0]


def are_strips(length: int, fs: float | None) -> bool:
    """Rhythm strips, not beats."""
    return length > (_LONGEST_BEAT_SECONDS * fs if fs else _LONGEST_BEAT_SAMPLES)


def channel_names(leads: Sequence[str], count: int) -> list[str]:
    """Of the channels that are drawn: a config's leads, or numbers if they are something else.

    >>> channel_names(["II|auto", "V1"], 2), channel_names(["II"], 2)
    (['II', 'V1'], ['#0', '#1'])
    """
    names = [figures.one_line(lead.partition("|")[0], 9) for lead in leads]
    return (names if len(names) == count else [f"#{i}" for i in range(count)])[:_MOST_LEADS]


def lead_rows(signal: np.ndarray) -> tuple[np.ndarray, float]:
    """Each lead about zero, and a distance between rows at which only tall beats overlap."""
    centred = signal - np.median(signal, 0)
    return centred, float(np.abs(centred).max() * 1.3 or 1)


def lead_columns(count: int, is_strip: bool) -> int:
    """The limb leads of a strip stand beside its chest leads."""
    return 2 if is_strip and count > 4 else 1


def _spread_evenly(members: np.ndarray, most: int) -> np.ndarray:
    return members[np.linspace(0, len(members) - 1, min(most, len(members))).astype(int)]


def class_beats(
    examples: Examples, predictions: Predictions, fs: float | None
) -> tuple[Figure, Figure] | tuple[None, None]:
    """Each class's mean and deviation, and its overlaid beats. None for unaligned strips."""
    support = predictions.truth.sum(0)
    shown = np.sort(
        np.argsort(-support, kind="stable")[: min(np.count_nonzero(support), _MOST_CLASSES)]
    )
    if not len(shown) or are_strips(_first_lead(examples, np.arange(1)).shape[1], fs):
        return None, None
    members = [np.flatnonzero(predictions.truth[:, i]) for i in shown]
    averaged = (_first_lead(examples, _spread_evenly(each, _AVERAGED)) for each in members)
    bands = np.array([x.mean(0) + np.outer([-1, 0, 1], x.std(0)) for x in averaged])
    beats = [_first_lead(examples, _spread_evenly(each, _OVERLAID)) for each in members]
    means = [panel.spanning(bands) for panel in _panels(len(shown), 5, 110, 2)]
    overlays = [panel.spanning(np.concatenate(beats)) for panel in _panels(len(shown), 5, 110, 2)]
    colours = class_colours(predictions.classes)
    for i, mean, overlay, band, own in zip(shown, means, overlays, bands, beats, strict=True):
        name = predictions.classes[i]
        outline = np.concatenate([mean.points(band[0]), mean.points(band[2])[::-1]])
        mean.figure.add_artist(
            Polygon(
                outline, facecolor=colours[name], alpha=0.2, linewidth=0, transform=mean.in_points
            )
        )
        mean.traces(band[1:2], colours[name], 1.5)
        mean.title(name, "mean ± 1 SD")
        overlay.traces(own, colours[name], 0.5, 0.4)
        overlay.traces(band[1:2], "black", 1.2)
        overlay.title(name, f"{len(own)} of {support[i]:,}, and the mean")
    for panels in (means, overlays):
        _last_row_start(panels).scale_bar(bands.shape[2], fs, amplitude=True)
    return means[0].figure, overlays[0].figure


def _last_row_start(panels: Sequence[_Panel]) -> _Panel:
    return min(panels, key=lambda panel: (panel.bottom, panel.left))


def worst_mistakes(
    examples: Examples, predictions: Predictions, fs: float | None, leads: Sequence[str] = ()
) -> Figure | None:
    """The errors that were furthest from the truth, one a record first."""
    truth, is_wrong = predictions.truth, predictions.truth != predictions.called
    if not len(wrong := np.flatnonzero(is_wrong.any(1))):
        return None
    counted = is_wrong if predictions.multi_label else truth
    error = np.where(counted, np.abs(truth - predictions.probabilities.astype(float)), -1)
    wrong = wrong[np.argsort(-error[wrong].max(1), kind="stable")]
    is_repeat = np.ones(len(wrong), bool)
    is_repeat[np.unique(examples.record[wrong], return_index=True)[1]] = False
    length, channels = examples.input_shapes["signal"]
    names, is_strip = channel_names(leads, channels), are_strips(length, fs)
    count = min(_MISTAKES, _MOST_TRACES // len(names)) if is_strip else _MISTAKES
    worst = wrong[np.argsort(is_repeat, kind="stable")][:count]
    signals = examples.store["signal"][examples.row[worst]][..., : len(names)]
    columns = lead_columns(len(names), is_strip)
    height = max(55 if is_strip else 70, 30 * -(-len(names) // columns))
    panels = _panels(len(worst), *((1, height, 1, 12) if is_strip else (4, height, 3)))
    corners = []
    for panel, i, signal in zip(panels, worst, signals, strict=True):
        corners.append(panel.leads(signal, names, columns, 0.5 if is_strip else 1))
        where = f"record {predictions.record[i]}, sample {predictions.sample[i]}"
        lines = [*_mistake(predictions, i, error[i].argmax()), where]
        panel.title(*([", ".join(lines)] if is_strip else lines))
    _last_row_start(corners).scale_bar(length, fs)
    return panels[0].figure


def _mistake(predictions: Predictions, example: int, label: int) -> tuple[str, str]:
    name, p = predictions.classes[label], predictions.probabilities[example]
    if predictions.multi_label:
        kind = "missed" if predictions.truth[example, label] else "wrongly called"
        return name, f"{kind} (p = {p[label]:.2f})"
    return name, f"called {predictions.classes[p.argmax()]} (p = {p.max():.2f})"


def raw_and_filtered(traces: Mapping[str, tuple[np.ndarray, float]]) -> Figure | None:
    """Title -> a trace and its rate. All are equally long in time."""
    if not traces:
        return None
    panels = _panels(len(traces), 1, 85, gap=_SCALE_ROOM)
    for blank, (title, (trace, fs)) in zip(panels, traces.items(), strict=True):
        panel = blank.spanning(trace)
        panel.traces(trace[None], _INK, 0.7)
        panel.title(title)
        panel.scale_bar(max(len(trace), 1), fs, amplitude=True)
    return panels[0].figure
