"""The page of one labelled recording: trends over time, and strips on ECG paper."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ecgjax.evaluation import holter
from ecgjax.inference.labelling import Labelling
from ecgjax.records import Recording
from ecgjax.reports import drawing, pages
from ecgjax.reports.colours import class_colours

_CHART_WIDTH, _RATE_HEIGHT, _BAR_HEIGHT = 940.0, 150.0, 44.0
_LEAST_CERTAIN = 4
_MOST_ROWS = 25


def render(
    recording: Recording,
    summary: Mapping[str, Any],
    rhythm: holter.Rhythm,
    result: Labelling,
) -> str:
    classes, window = result.classes, result.window_seconds
    samples, probabilities = result.samples, result.probabilities
    members = dict(zip(classes, result.chosen.T, strict=True))
    times = {name: samples[rows] / recording.fs for name, rows in members.items()}
    beats = np.round(rhythm.times * recording.fs).astype(np.int64)
    # The least likely of the classes given, or the least unlikely of those not given.
    confidence = np.where(result.chosen, probabilities, 1 - probabilities).min(1)
    # A window's strip is taken from its first seconds.
    centres = samples + (round(drawing.STRIP_SECONDS / 2 * recording.fs) if window else 0)

    def strip_of(title: str, row: int) -> dict[str, Any]:
        odds = np.argsort(-probabilities[row])[:2]
        caption = ", ".join(f"{classes[i]} {probabilities[row, i]:.2f}" for i in odds)
        geometry = drawing.strip(recording, int(centres[row]), beats, rhythm.labels)
        return {"title": title, "probabilities": caption, **geometry}

    groups = {
        "Typical": _typical(members, confidence),
        "Couplets, runs and pauses": iter(()) if window else _episodes(rhythm),
        "Least certain": _least_certain(confidence, samples / recording.fs),
    }
    return pages.render(
        "recording.html",
        title=summary["name"],
        summary=summary,
        colours=class_colours(classes),
        chart=_chart(summary, rhythm, times),
        periods=_periods(summary, rhythm, times),
        strips={name: [strip_of(*pick) for pick in picks] for name, picks in groups.items()},
        clock=drawing.clock,
    )


def _typical(
    members: Mapping[str, np.ndarray], confidence: np.ndarray
) -> Iterator[tuple[str, int]]:
    """Of each class, the one of median confidence: neither the best case nor the worst."""
    for name, is_member in members.items():
        if len(rows := np.flatnonzero(is_member)):
            yield f"Typical {name}", int(rows[np.argsort(confidence[rows])[len(rows) // 2]])


def _episodes(rhythm: holter.Rhythm) -> Iterator[tuple[str, int]]:
    for name in holter.ECTOPIC:
        firsts, lengths = rhythm.runs(name)
        if len(couplets := firsts[lengths == 2]):
            yield f"{name} couplet", int(couplets[len(couplets) // 2])
        if (lengths >= 3).any():
            yield f"Longest {name} run, {lengths.max()} beats", int(firsts[lengths.argmax()])
    intervals = np.nan_to_num(rhythm.intervals)
    if intervals.max() >= holter.PAUSE_SECONDS:
        yield f"Longest pause, {intervals.max():.1f} s", int(intervals.argmax())


def _least_certain(confidence: np.ndarray, times: np.ndarray) -> Iterator[tuple[str, int]]:
    """No two from one strip."""
    left = confidence.astype(float)
    for _ in range(_LEAST_CERTAIN):
        if np.isfinite(left[row := int(left.argmin())]):
            yield "Uncertain", row
            left[np.abs(times - times[row]) < drawing.STRIP_SECONDS] = np.inf


def _binned_rate(rhythm: holter.Rhythm, step: float, bins: int) -> np.ndarray:
    known = np.isfinite(rhythm.intervals)
    place = (rhythm.times[known] // step).astype(int)
    seconds = np.bincount(place, rhythm.intervals[known], bins)
    return 60 * np.bincount(place, minlength=bins) / np.where(seconds > 0, seconds, np.nan)


def _binned_counts(times: np.ndarray, step: float, bins: int) -> np.ndarray:
    return np.bincount((times // step).astype(int), minlength=bins)


def _chart(
    summary: Mapping[str, Any], rhythm: holter.Rhythm, times: Mapping[str, np.ndarray]
) -> dict[str, Any]:
    duration = summary["duration_s"]
    scale, step = _CHART_WIDTH / duration, max(drawing.time_step(duration, 400), 2)
    bins = int(np.ceil(duration / step))
    rate = _binned_rate(rhythm, step, bins)
    middles = (np.arange(bins) + 0.5) * step
    if duration <= 120:  # Few enough beats to draw each.
        middles, rate = rhythm.times, 60 / rhythm.intervals
    top = 50 * int(np.nan_to_num(rate).max() // 50 + 1)
    bar_step = max(step, summary["window_s"] or 0)
    names = list(summary["counts"])
    bars = {}
    for name in names if summary["window_s"] else names[1:]:
        counts = _binned_counts(times[name], bar_step, 1)
        if counts.any() or name in holter.ECTOPIC:
            heights = counts * _BAR_HEIGHT / max(counts.max(), 1)
            rects = [
                (round(i * bar_step * scale, 1), round(heights[i], 1))
                for i in np.flatnonzero(counts)
            ]
            bars[name] = {"most": int(counts.max()), "rects": rects}
    ticks = range(0, int(duration) + 1, drawing.time_step(duration, 10))
    levels = range(0, top + 1, 25 if top <= 150 else 50)
    return {
        "rate": drawing.path(middles.clip(max=duration) * scale, _RATE_HEIGHT * (1 - rate / top)),
        "levels": [(round(_RATE_HEIGHT * (1 - bpm / top), 1), bpm) for bpm in levels],
        "ticks": [(round(tick * scale, 1), drawing.clock(tick)) for tick in ticks],
        "bars": bars,
        "bar_width": round(bar_step * scale, 2),
        "bar_seconds": bar_step,
        "unreadable": [
            (
                round(each["start_s"] * scale, 1),
                round((each["stop_s"] - each["start_s"]) * scale, 1),
            )
            for each in summary["unreadable"]
        ],
    }


def _periods(
    summary: Mapping[str, Any], rhythm: holter.Rhythm, times: Mapping[str, np.ndarray]
) -> list[tuple[str, str, list[int]]]:
    """Rows of start, mean rate and counts: hourly for a day's recording."""
    step = max(drawing.time_step(summary["duration_s"], _MOST_ROWS), 300)
    bins = int(np.ceil(summary["duration_s"] / step))
    counts = [_binned_counts(each, step, bins) for each in times.values()]
    return [
        (drawing.clock(i * step), f"{rate:.0f}".replace("nan", "-"), [int(c[i]) for c in counts])
        for i, rate in enumerate(_binned_rate(rhythm, step, bins))
    ]
