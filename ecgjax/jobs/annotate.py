"""A labelled recording, and the four files that it is saved as."""

import dataclasses
import functools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ecgjax import records
from ecgjax.errors import EcgjaxError
from ecgjax.evaluation import holter
from ecgjax.inference import labelling
from ecgjax.inference.saved_model import Model, load_model
from ecgjax.records.channel import check_extent
from ecgjax.reports import recording_report
from ecgjax.system import files

FORMAT_VERSION = 1
_ROWS_AT_ONCE = 50_000

_shipped_model = functools.cache(load_model)


@dataclasses.dataclass(frozen=True, eq=False)
class Annotation:
    """`samples`, `labels` and `probabilities` have a row for each beat, or each rhythm window."""

    samples: np.ndarray
    labels: np.ndarray
    probabilities: np.ndarray
    classes: tuple[str, ...]
    summary: dict[str, Any] = dataclasses.field(repr=False)
    _recording: records.Recording = dataclasses.field(repr=False)
    _beats: np.ndarray = dataclasses.field(repr=False)
    _rhythm: holter.Rhythm = dataclasses.field(repr=False)

    def save(self, folder: files.PathLike, name: str | None = None) -> Path:
        """Writes <name>.pred, .beats.csv, .json and .html, and returns the path of the last."""
        stem, fs = records.safe_join(folder, name or self._recording.name), self._recording.fs
        # An annotation file holds WFDB's symbols only; a beat of any other class is unclassified.
        is_symbol = np.isin(self._rhythm.labels, list(records.BEAT_SYMBOLS))
        symbols = np.where(is_symbol, self._rhythm.labels, "Q")
        page = recording_report.render(
            self._recording, self.summary, self._rhythm, self.samples, self.probabilities
        )
        records.write_annotations(f"{stem}.pred", self._beats, symbols, fs)
        header = ["sample", "time_s", "label", *(f"p_{name}" for name in self.classes)]
        files.write_csv(f"{stem}.beats.csv", header, self._rows())
        files.write_json(f"{stem}.json", self.summary)
        files.write_text(f"{stem}.html", page)
        return Path(f"{stem}.html")

    def _rows(self) -> Iterator[tuple[Any, ...]]:
        for start in range(0, len(self.samples), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            times = (self.samples[rows] / self._recording.fs).round(4)
            odds = self.probabilities[rows].astype(float).round(6).T
            columns = (self.samples[rows], times, self.labels[rows], *odds)
            yield from zip(*(column.tolist() for column in columns), strict=True)


def _summary(
    recording: records.Recording, model: Model, result: labelling.Labelling, rhythm: holter.Rhythm
) -> dict[str, Any]:
    fs, counts = (
        recording.fs,
        np.bincount(result.probabilities.argmax(1), minlength=len(model.classes)),
    )
    ectopic = [
        name for name in holter.ECTOPIC if name in model.classes and not result.window_seconds
    ]
    return {
        "format_version": FORMAT_VERSION,
        "name": recording.name,
        "leads": list(recording.leads),
        "fs": fs,
        "duration_s": recording.length / fs,
        "model": {"trained_on": model.provenance.dataset, "simulated": model.provenance.simulated},
        "beats": len(result.beats),
        "window_s": result.window_seconds,
        "counts": dict(zip(model.classes, counts.tolist(), strict=True)),
        "heart_rate_bpm": holter.heart_rate(rhythm),
        "ectopy": {name: holter.ectopy(rhythm, name) for name in ectopic},
        "pauses": holter.pauses(rhythm),
        "unreadable_s": sum(each.stop - each.start for each in result.unreadable) / fs,
        "unreadable": [
            {"start_s": each.start / fs, "stop_s": each.stop / fs, "reason": each.reason}
            for each in result.unreadable
        ],
    }


def annotate_recording(
    recording: records.Recording, model: Model, beats: np.ndarray | None = None
) -> Annotation:
    needed = len(model.preprocessing.leads)
    if len(recording.leads) != needed and not model.preprocessing.each_lead:
        raise EcgjaxError(
            f"This model takes {needed} lead(s), not {len(recording.leads)}. "
            "An array is shaped [samples] or [samples, leads]."
        )
    result = labelling.label(recording, model, beats)
    labels = result.labels
    beat_labels = np.full(len(result.beats), "Q") if result.window_seconds else labels
    rhythm = holter.Rhythm.of(result.beats, beat_labels, result.unreadable, recording.fs)
    summary = _summary(recording, model, result, rhythm)
    summary["beat_source"] = "detected" if beats is None else "given"
    return Annotation(
        result.samples,
        labels,
        result.probabilities,
        model.classes,
        summary,
        recording,
        result.beats,
        rhythm,
    )


def annotate_file(
    path: files.PathLike,
    model: Model,
    *,
    fs: float | None = None,
    lead: str | None = None,
    beats: ArrayLike | None = None,
) -> Annotation:
    leads = _leads(model, lead)
    recording = records.open_recording(path, leads=leads, fs=fs)
    if isinstance(beats, str):
        beats = records.read_beats(path, beats, recording.fs).beats
    return annotate_recording(recording, model, _as_samples(beats))


def _leads(model: Model, lead: str | None) -> list[str]:
    own = list(model.preprocessing.leads)
    if lead is None:
        return own
    named = [lead] if len(own) == 1 else [name.strip() for name in lead.split(",")]
    return named if model.preprocessing.each_lead else named + ["other"] * (len(own) - len(named))


def _as_samples(beats: ArrayLike | None) -> np.ndarray | None:
    if beats is None:
        return None
    samples = np.asarray(beats)
    if samples.ndim != 1 or samples.dtype.kind not in "iuf" or (samples % 1 != 0).any():
        raise EcgjaxError("beats must be a list of whole sample numbers.")
    return samples.astype(np.int64)


def annotate(
    signal: ArrayLike | files.PathLike,
    fs: float | None = None,
    *,
    model: Model | files.PathLike | None = None,
    beats: ArrayLike | None = None,
    lead: str | None = None,
) -> Annotation:
    """Finds and labels the beats of a raw ECG, offline.

    Args:
        signal: Samples shaped [samples] or [samples, leads], with NaN in gaps, or a file's path.
        fs: The sampling rate in Hz. A file that states its own needs none.
        model: A loaded model or a run directory; by default the shipped model.
        beats: The samples of the beats, instead of detecting them. For a file, this may be the
            extension of its annotations, such as "atr".
        lead: A file's lead by name. The default is the model's, and for the shipped one lead II
            or else the first ECG lead.
    """
    if not isinstance(model, Model):
        model = _shipped_model() if model is None else load_model(model)
    if isinstance(signal, str | os.PathLike):
        return annotate_file(signal, model, fs=fs, lead=lead, beats=beats)
    array = np.asarray(signal)
    if array.ndim == 2 and len(array) < array.shape[1]:
        array = array.T
    if array.ndim not in (1, 2) or array.dtype.kind not in "iuf":
        raise EcgjaxError(
            f"A signal is numbers in one or two dimensions, not {array.dtype} {array.shape}."
        )
    if fs is None or lead is not None:
        raise EcgjaxError(
            "An array needs its sampling rate, fs, and takes no lead: pass that column."
        )
    check_extent(Path("The signal"), fs, len(array))
    return annotate_recording(records.from_array(array, fs), model, _as_samples(beats))
