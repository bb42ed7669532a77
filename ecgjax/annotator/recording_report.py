"""The page of one labelled recording: its summary, and the data that its viewer draws and edits."""

import dataclasses
import hashlib
import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ecgjax.annotator import holter, packing, sheet, statements
from ecgjax.annotator.labelling import Labelling
from ecgjax.records import Recording
from ecgjax.records.episodes import RHYTHM_NOTES
from ecgjax.reports import pages
from ecgjax.reports.colours import RHYTHM_COLOURS, class_colours
from ecgjax.system.files import PathLike

DOUBTFUL_BELOW = 0.75
_PACED_SHARE = 0.25  # More Q beats than this come from a pacemaker, not from doubt.
_PERIODS = (300, 600, 1800, 3600, 7200, 14400, 21600, 43200, 86400)
_MOST_PERIODS = 25
_CONTRAST = 5.1  # Which leaves 4.5 on the page's tinted backgrounds.
_SPELLED = {
    "VF": "ventricular fibrillation or flutter",
    "asystole": "no heartbeat",
    "VT": "ventricular tachycardia",
    "AF": "atrial fibrillation or flutter",
    "SVT": "supraventricular tachycardia",
}


def write(
    path: PathLike,
    recording: Recording,
    summary: Mapping[str, Any],
    rhythm: holter.Rhythm,
    result: Labelling,
) -> None:
    """Reads and writes the trace a block at a time, so that a month of it needs no more memory."""
    pages.write(path, "annotator/recording.html", **_values(recording, summary, rhythm, result))


def _values(
    recording: Recording, summary: Mapping[str, Any], rhythm: holter.Rhythm, result: Labelling
) -> dict[str, Any]:
    plan, table, rhythms = packing.plan(recording), _table(result), _rhythms(summary)
    colours = {name: _legible(colour) for name, colour in class_colours(result.classes).items()}
    identity = json.dumps([summary["name"], recording.length, result.classes, table])
    data = {
        "name": summary["name"],
        "fingerprint": hashlib.sha256(identity.encode()).hexdigest(),
        "fs": recording.fs,
        "duration": summary["duration_s"],
        "classes": result.classes,
        "colours": [colours[name] for name in result.classes],
        "multiLabel": summary["model"]["multi_label"],
        "windowSeconds": result.window_seconds,
        "pauseSeconds": holter.PAUSE_SECONDS,
        "namesRhythms": summary["af_burden"] is not None or bool(summary["episodes"]),
        "episodes": [
            [each["start_s"], each["end_s"], each["rhythm"]] for each in summary["episodes"]
        ],
        "rhythms": list(rhythms.values()),
        "unreadable": [
            [each["start_s"], each["stop_s"], each["reason"]] for each in summary["unreadable"]
        ],
        "trace": dataclasses.asdict(plan),
        "table": table,
    }
    return {
        "title": summary["name"],
        "summary": summary,
        "colours": colours,
        "rhythms": rhythms,
        "totals": _totals(summary["episodes"]),
        "mean_rate": rhythm.mean_rate,
        "periods": _periods(summary["duration_s"], rhythm, result, recording.fs),
        "doubtful_below": DOUBTFUL_BELOW,
        "clock": _clock,
        "sheet": sheet.layout(recording) if statements.is_standard_strip(recording) else None,
        "plan": plan,
        "data": data,
        "blocks": packing.blocks(recording, plan),
    }


def _clock(seconds: float) -> str:
    """As h:mm:ss."""
    minutes, second = divmod(int(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{second:02d}"


def _legible(colour: str) -> str:
    """`colour`, darkened until text in it has enough contrast with white, by WCAG's measure."""
    rgb = np.array(list(bytes.fromhex(colour[1:]))) / 255
    while 1.05 / (((rgb + 0.055) / 1.055) ** 2.4 @ (0.2126, 0.7152, 0.0722) + 0.05) < _CONTRAST:
        rgb *= 0.98
    return "#" + bytes(np.rint(255 * rgb).astype(np.uint8)).hex()


def _rhythms(summary: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    return {
        name: {
            "name": name,
            "spelled": _SPELLED[name],
            "colour": _legible(colour),
            "note": RHYTHM_NOTES[name][0],
            "unreliable": name in summary["unreliable_rhythms"],
        }
        for name, colour in RHYTHM_COLOURS.items()
    }


def _doubtful(result: Labelling) -> np.ndarray:
    # The least likely of the classes given, or the least unlikely of those not given.
    confidence = np.where(result.chosen, result.probabilities, 1 - result.probabilities).min(1)
    unjudged = result.labels == "Q"
    is_paced = unjudged.sum() > _PACED_SHARE * len(unjudged)
    return (confidence < DOUBTFUL_BELOW) | (unjudged & (not is_paced))


def _table(result: Labelling) -> dict[str, str]:
    """The columns of `.beats.csv`, as `viewer/table.js` reads them."""
    unlabelled = result.beats if result.window_seconds else result.beats[:0]
    columns = {
        "sampleChanges": np.diff(result.samples, prepend=0).astype("<f8"),
        "beatChanges": np.diff(unlabelled, prepend=0).astype("<f8"),
        "chosen": result.chosen,
        "doubtful": _doubtful(result),
        "millionths": np.rint(result.probabilities.astype(float) * 1e6).astype("<u4"),
    }
    return {name: packing.pack(column.tobytes()) for name, column in columns.items()}


def _totals(episodes: Sequence[Mapping[str, Any]]) -> dict[str, dict[str, float]]:
    """Of each rhythm that occurs: how often, for how long, and its longest episode."""
    found = {}
    for name in RHYTHM_COLOURS:
        spans = [(e["end_s"] - e["start_s"], e["start_s"]) for e in episodes if e["rhythm"] == name]
        if spans:
            found[name] = {
                "count": len(spans),
                "seconds": sum(seconds for seconds, _ in spans),
                "longest_s": max(spans)[0],
                "longest_start_s": max(spans)[1],
            }
    return found


def _periods(
    duration: float, rhythm: holter.Rhythm, result: Labelling, fs: float
) -> list[tuple[int, str, list[int]]]:
    """Rows of start, mean rate and counts: hourly for a day's recording."""
    step = next((step for step in _PERIODS if duration / step <= _MOST_PERIODS), _PERIODS[-1])
    bins = int(np.ceil(duration / step))

    def totals(times: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        return np.bincount((times // step).astype(int), weights, bins)

    known = np.isfinite(rhythm.intervals)
    beats, seconds = (
        totals(rhythm.times[known]),
        totals(rhythm.times[known], rhythm.intervals[known]),
    )
    counts = np.array([totals(result.samples[rows] / fs) for rows in result.chosen.T])
    return [
        (i * step, f"{60 * beats[i] / seconds[i]:.0f}" if beats[i] else "-", counts[:, i].tolist())
        for i in range(bins)
    ]
