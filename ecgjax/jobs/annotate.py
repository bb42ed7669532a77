"""A labelled recording, and the five files that it is saved as."""

import dataclasses
import logging
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ecgjax import records
from ecgjax.annotator import findings, recording_report, statements
from ecgjax.errors import EcgjaxError
from ecgjax.inference.saved_model import SavedModel, load_model
from ecgjax.records.annotations import find_beats, read_beats_in
from ecgjax.records.channel import check_extent
from ecgjax.records.episodes import write_rhythm
from ecgjax.records.leads import MOST_LEADS
from ecgjax.system import files

_ROWS_AT_ONCE = 50_000

log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True, eq=False)
class Annotation:
    """A labelled recording, as `ecgjax.annotate` returns it.

    Attributes:
        samples: The sample of each beat or, from a rhythm model, of each window's start.
        labels: The class of each. A model of several labels joins them with "|".
        probabilities: [len(samples), len(classes)].
        classes: The model's classes.
        summary: What `<name>.json` holds: rate, counts, ectopy, `episodes`, `warnings` and more.
    """

    samples: np.ndarray
    labels: np.ndarray
    probabilities: np.ndarray
    classes: tuple[str, ...]
    summary: dict[str, Any] = dataclasses.field(repr=False)
    _found: findings.Findings = dataclasses.field(repr=False)
    _beat_file: Path | None = dataclasses.field(default=None, repr=False)

    def save(self, folder: files.PathLike, name: str | None = None) -> Path:
        """Writes `<name>.pred`, `.rhythm`, `.beats.csv`, `.json` and `.html`.

        Args:
            folder: Where to write. It is made if need be.
            name: By default the recording's own.

        Returns:
            The path of the page.

        Example:
            >>> import ecgjax
            >>> ecgjax.annotate("ward/sim000.hea").save("labelled").name
            'sim000.html'
        """
        recording, result, rhythm = self._found.recording, self._found.labelling, self._found.rhythm
        stem, fs = records.safe_join(folder, name or recording.name), recording.fs
        table = Path(f"{stem}.beats.csv")
        if self._beat_file and table.exists() and table.samefile(self._beat_file):
            raise EcgjaxError(
                f"{table} gave the beats, and its corrections would be overwritten. "
                "Write to another folder."
            )
        # An annotation file holds WFDB's symbols only; a beat of any other class is unclassified.
        is_symbol = np.isin(rhythm.labels, list(records.BEAT_SYMBOLS))
        symbols = np.where(is_symbol, rhythm.labels, "Q")
        # The page comes first: it reads the recording again, which may fail.
        recording_report.write(f"{stem}.html", recording, self.summary, rhythm, result)
        records.write_annotations(f"{stem}.pred", result.beats, symbols, fs)
        episodes = self._found.episodes
        write_rhythm(f"{stem}.rhythm", episodes, result.unreadable, fs, recording.length)
        header = ["sample", "time_s", "label", *(f"p_{name}" for name in self.classes)]
        files.write_csv(table, header, self._rows())
        files.write_json(f"{stem}.json", self.summary)
        return Path(f"{stem}.html")

    def _rows(self) -> Iterator[tuple[Any, ...]]:
        for start in range(0, len(self.samples), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            times = (self.samples[rows] / self._found.recording.fs).round(4)
            odds = self.probabilities[rows].astype(float).round(6).T
            columns = (self.samples[rows], times, self.labels[rows], *odds)
            yield from zip(*(column.tolist() for column in columns), strict=True)


def annotate_recording(
    recording: records.Recording, model: SavedModel, beats: np.ndarray | None = None
) -> Annotation:
    needed = len(model.preprocessing.leads)
    if len(recording.leads) != needed and not (model.any_leads or model.preprocessing.each_lead):
        raise EcgjaxError(
            f"This model takes {needed} lead(s), not {len(recording.leads)}. "
            "An array is shaped [samples] or [samples, leads]."
        )
    found = findings.examine(recording, model, beats)
    for doubt in found.doubts:
        log.warning("Warning: %s: %s", recording.name, doubt)
    summary = findings.summary(found, model)
    summary["beat_source"] = "detected" if beats is None else "given"
    if statements.is_standard_strip(recording):
        summary["statements"], notes = (None, []) if found.doubts else statements.likely(recording)
        summary["warnings"] += notes
        for note in notes:
            log.warning("Warning: %s: %s", recording.name, note)
    result = found.labelling
    return Annotation(
        result.samples, result.labels, result.probabilities, model.classes, summary, found
    )


def annotate_file(
    path: files.PathLike,
    model: SavedModel,
    *,
    fs: float | None = None,
    lead: str | None = None,
    beats: ArrayLike | files.PathLike | None = None,
    unit: str = "",
) -> Annotation:
    recording = (
        records.open_every_lead(path, named=lead, fs=fs, unit=unit)
        if model.any_leads
        else records.open_recording(path, leads=_leads(model, lead), fs=fs, unit=unit)
    )
    for warning in recording.warnings:  # Before labelling, whose failure they may explain.
        log.warning("Warning: %s", warning)
    if not isinstance(beats, str | os.PathLike):
        return annotate_recording(recording, model, _as_samples(beats))
    beat_file = find_beats(path, beats)
    samples = read_beats_in(beat_file, path, recording.fs).beats
    if outside := int((samples > recording.length).sum()):
        warning = f"{outside:,} beats of {beat_file.name} lie after the end of the recording."
        log.warning("Warning: %s", warning)
        recording = dataclasses.replace(recording, warnings=(*recording.warnings, warning))
    return dataclasses.replace(annotate_recording(recording, model, samples), _beat_file=beat_file)


def labelling_model(model: SavedModel | files.PathLike | None) -> SavedModel:
    """Loads it if need be, and refuses one that cannot start from a raw recording."""
    if not isinstance(model, SavedModel):
        model = findings.shipped_model() if model is None else load_model(model)
    model.require_target()
    if model.is_number:
        raise EcgjaxError(
            f"This model predicts {model.classes[0]}, not labels. Use `ecgjax predict`."
        )
    if model.from_arrays:
        raise EcgjaxError(
            "This model was trained on arrays, so ecgjax does not know how to cut its examples "
            "from a raw recording. Prepare them as for training, and give them to "
            "ecgjax.load_model(RUN).predict."
        )
    return model


def _leads(model: SavedModel, lead: str | None) -> list[str]:
    own = list(model.preprocessing.leads)
    if lead is None:
        return own
    named = [lead] if len(own) == 1 else [name.strip() for name in lead.split(",")]
    return named if model.preprocessing.each_lead else named + ["other"] * (len(own) - len(named))


def _as_samples(beats: ArrayLike | files.PathLike | None) -> np.ndarray | None:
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
    model: SavedModel | files.PathLike | None = None,
    beats: ArrayLike | files.PathLike | None = None,
    lead: str | None = None,
    unit: str = "",
) -> Annotation:
    """Labels the beats and names the rhythms of a raw ECG, offline. See docs/annotating.md.

    Args:
        signal: Samples shaped [samples] or [samples, leads], with NaN in gaps, or a file's path.
        fs: The sampling rate in Hz. A file that states its own needs none.
        model: A loaded model or a run directory; by default the shipped model.
        beats: The samples of the beats, instead of detecting them. For a file, this may be the
            extension of its annotations ("atr"), their path, or a folder of `.beats.csv` tables.
        lead: A file's lead by name, or by position as "#0"; or several, as "II,V5". The default
            is the model's, and for the shipped one every ECG lead.
        unit: That of a file that states none, such as "uV". Only 12-lead statements depend on it.

    Returns:
        An object with `samples`, `labels`, `probabilities`, `classes`, `summary` and `save`.

    Example:
        >>> import ecgjax
        >>> result = ecgjax.annotate("ward/sim000.hea")
        >>> result.classes, result.summary["warnings"]
        (('N', 'S', 'V', 'F', 'Q'), [])
        >>> len(result.labels) == result.summary["beats"]
        True
    """
    model = labelling_model(model)
    if isinstance(signal, str | os.PathLike):
        return annotate_file(signal, model, fs=fs, lead=lead, beats=beats, unit=unit)
    array = np.asarray(signal)
    if array.ndim == 2 and len(array) < array.shape[1]:
        array = array.T
    if array.ndim not in (1, 2) or 0 in array.shape[1:] or array.dtype.kind not in "iuf":
        raise EcgjaxError(
            f"A signal is numbers in one or two dimensions, not {array.dtype} {array.shape}."
        )
    if fs is None or lead is not None or unit:
        raise EcgjaxError(
            "An array needs its sampling rate, fs, and takes no lead or unit: pass that column, "
            "in mV."
        )
    if model.any_leads and array.ndim == 2:
        array = array[:, :MOST_LEADS]
    check_extent(Path("The signal"), fs, len(array))
    return annotate_recording(records.from_array(array, fs), model, _as_samples(beats))
