"""All that `annotate` finds in a recording, and the summary of it."""

import dataclasses
import functools
from typing import Any

import numpy as np

from ecgjax.annotator import holter, labelling, plausibility, rhythm_naming
from ecgjax.annotator.labelling import Labelling
from ecgjax.annotator.rhythm_evidence import Models
from ecgjax.errors import EcgjaxError
from ecgjax.inference.saved_model import SavedModel, load_model
from ecgjax.qrs.quality import Stretch
from ecgjax.records import Recording
from ecgjax.records.episodes import Episode
from ecgjax.system import threads

# Format 2 added warnings, episodes, af_burden and model.multi_label; 3, unreliable_rhythms, and
# statements for a 12-lead strip.
FORMAT_VERSION = 3
UNRELIABLE_RHYTHMS = ("SVT", "asystole")  # By their scores in docs/rhythms.md.

shipped_model = functools.cache(load_model)


@dataclasses.dataclass(frozen=True)
class Findings:
    """`doubts` are sentences on why this is no adult's ECG, in which case no rhythm is named."""

    recording: Recording
    labelling: Labelling
    episodes: list[Episode]
    doubts: list[str]

    @functools.cached_property
    def rhythm(self) -> holter.Rhythm:
        result, fs = self.labelling, self.recording.fs
        labels = np.full(len(result.beats), "Q") if result.window_seconds else result.labels
        # The beats on either side of VF bound no interval, and so no pause.
        fibrillation = [
            Stretch(round(start * fs), round(end * fs), name)
            for name, start, end in self.episodes
            if name == "VF"
        ]
        return holter.Rhythm.of(result.beats, labels, result.unreadable + fibrillation, fs)


@threads.serial_blas()
def examine(
    recording: Recording,
    model: SavedModel,
    beats: np.ndarray | None = None,
    rhythm_models: Models | None = None,
) -> Findings:
    """A model that was not made for `annotate` keeps its labels, and takes no part in episodes."""
    result = labelling.label(recording, model, beats)
    is_ours = model.any_leads and model.classes == shipped_model().classes
    ours = result if is_ours else labelling.label(recording, shipped_model(), beats)
    mended, episodes = rhythm_naming.name_rhythms(recording, ours, rhythm_models)
    if doubts := plausibility.warnings(recording, result.beats, episodes):
        return Findings(recording, _unclassified(result) if is_ours else result, [], doubts)
    if len(result.beats) < 2 and not episodes:
        reasons = " and ".join(sorted({stretch.reason for stretch in result.unreadable}))
        raise EcgjaxError(
            f"No heartbeats were found in lead {'+'.join(recording.leads)} of {recording.name}"
            f"{f' (it shows: {reasons})' if reasons else ''}. Check --lead and --fs."
        )
    return Findings(recording, mended if is_ours else result, episodes, [])


def _unclassified(result: Labelling) -> Labelling:
    chosen = np.tile(np.array(result.classes) == "Q", (len(result.samples), 1))
    return dataclasses.replace(result, chosen=chosen, probabilities=chosen.astype(np.float32))


def summary(found: Findings, model: SavedModel) -> dict[str, Any]:
    recording, result, fs = found.recording, found.labelling, found.recording.fs
    has_beat_classes = not result.window_seconds and not model.multi_label
    ectopic = [name for name in holter.ECTOPIC if name in model.classes and has_beat_classes]
    duration = recording.length / fs
    unreadable = sum(each.stop - each.start for each in result.unreadable) / fs
    af = sum(end - start for name, start, end in found.episodes if name == "AF")
    return {
        "format_version": FORMAT_VERSION,
        "name": recording.name,
        "leads": list(recording.leads),
        "fs": fs,
        "duration_s": duration,
        "warnings": [*recording.warnings, *found.doubts],
        "model": {
            "trained_on": model.provenance.dataset,
            "simulated": model.provenance.simulated,
            "multi_label": model.multi_label,
        },
        "beats": len(result.beats),
        "window_s": result.window_seconds,
        "counts": dict(zip(model.classes, result.chosen.sum(0).tolist(), strict=True)),
        "heart_rate_bpm": holter.heart_rate(found.rhythm),
        "ectopy": {name: holter.ectopy(found.rhythm, name) for name in ectopic},
        "pauses": holter.pauses(found.rhythm),
        "episodes": [episode._asdict() for episode in found.episodes],
        "unreliable_rhythms": [] if found.doubts else list(UNRELIABLE_RHYTHMS),
        "af_burden": None if found.doubts else af / max(duration - unreadable, af, 1 / fs),
        "unreadable_s": unreadable,
        "unreadable": [
            {"start_s": each.start / fs, "stop_s": each.stop / fs, "reason": each.reason}
            for each in result.unreadable
        ],
    }
