"""The copies of `augment.copy_with`: a record as many short scenes, each changed in its own way.

Beside stretches of some minutes there are strips of seconds, as a watch records, in which the
template and the rhythm give little to go on.
"""

import dataclasses
import sys
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ecgjax import records
from ecgjax.dsp import filters
from ecgjax.dsp import peaks as peak_rules
from ecgjax.qrs import detector
from ecgjax.synthesis import artefacts, copies, real_rhythms, recorded, rhythms, shapes, splicing
from ecgjax.synthesis.recorded import Recorded

MODULES = [sys.modules[__name__], artefacts, real_rhythms, recorded, shapes]
_SCENE_BEATS = 800
_STRIP_SECONDS = (10, 30)
_HANDHELD_STRIPS = 2  # For each scene, besides the one that is cut from it.
_MATCH_SECONDS = 0.15
_EDGE_SECONDS = 0.08


@dataclasses.dataclass(frozen=True)
class _Scene:
    lead: np.ndarray
    peaks: np.ndarray
    labels: np.ndarray

    def cut(self, start: int, stop: int) -> "_Scene":
        inside = (self.peaks >= start) & (self.peaks < stop)
        return _Scene(self.lead[start:stop], self.peaks[inside] - start, self.labels[inside])


def of_record(
    name: str,
    path: Path,
    recording: records.Recording,
    peaks: np.ndarray,
    labels: np.ndarray,
    classes: Sequence[str],
    copy: int,
    material: Recorded,
) -> Iterator[tuple[records.Recording, np.ndarray, np.ndarray]]:
    """Copy number `copy`, always the same: each scene's signal, beats and labels."""
    if len(peaks) < copies.FEWEST_BEATS:
        yield recording, peaks, labels
        return
    stage = _Stage(np.random.default_rng([zlib.crc32(name.encode()), copy]), classes, material)
    whole = _Scene(*copies.two_leads(path, recording, peaks, material.fs), labels)
    for beats in np.array_split(whole.peaks, max(round(len(peaks) / _SCENE_BEATS), 1)):
        margin = round(0.3 * material.fs)
        yield from stage.takes(whole.cut(max(beats[0] - margin, 0), beats[-1] + margin))


@dataclasses.dataclass(frozen=True)
class _Stage:
    rng: np.random.Generator
    classes: Sequence[str]
    material: Recorded

    def takes(self, scene: _Scene) -> Iterator[tuple[records.Recording, np.ndarray, np.ndarray]]:
        rng, fs = self.rng, self.material.fs
        lead = shapes.moving_lead(rng, scene.lead, scene.peaks, fs)
        scene = dataclasses.replace(scene, lead=lead)
        scene = self._reshaped(self._in_new_rhythm(scene) if rng.random() < 0.55 else scene)
        jolts = rng.poisson(rng.choice([0, 0, 2, 12]))
        yield self._as_recorded(self._hurried(scene, chance=0.15), jolts)
        length = round(rng.uniform(*_STRIP_SECONDS) * fs)
        start = int(rng.integers(max(len(scene.lead) - length, 1)))
        if len((strip := scene.cut(start, start + length)).peaks) > 2:
            yield self._as_recorded(self._hurried(strip, chance=0.5), jolts=rng.poisson(0.8))
        if "challenge-2017" in self.material.paths and "N" in self.classes:
            yield from (self._handheld() for _ in range(_HANDHELD_STRIPS))

    def _index(self, name: str) -> int:
        return self.classes.index(name) if name in self.classes else -1

    def _handheld(self) -> tuple[records.Recording, np.ndarray, np.ndarray]:
        """Clean ones get ectopic beats, or the model would learn that such strips have none."""
        lead, peaks, usual = self.material.normal_strip(self.rng)
        labels = np.where(usual, self._index("N"), self._index("Q"))
        if usual[1:-1].all() and self.rng.random() < 0.6:
            lead = filters.bandpass(lead, self.material.fs, low=0.3, high=0.45 * self.material.fs)
            scene = self._in_new_rhythm(_Scene(lead, peaks, labels), real_rhythms.SHORT_EPISODES)
            return self._as_recorded(scene, jolts=self.rng.poisson(0.5))
        scene = self._hurried(_Scene(lead, peaks, labels), chance=0.4)
        return records.from_array(scene.lead, self.material.fs), scene.peaks, scene.labels

    def _hurried(self, scene: _Scene, chance: float) -> _Scene:
        if self.rng.random() >= chance:
            return scene
        changed = shapes.at_changing_pace(self.rng, scene.lead, scene.peaks, self.material.fs)
        return _Scene(*changed, scene.labels)

    def _in_new_rhythm(self, scene: _Scene, episodes: rhythms.Episodes | None = None) -> _Scene:
        if not {"N", "S", "V"} <= set(self.classes):
            return scene
        rng, fs, labels = self.rng, self.material.fs, scene.labels
        kind = np.array([c if c in ("N", "S", "V") else "" for c in (*self.classes, "")])[labels]
        episodes = episodes or real_rhythms.episodes(self.material)
        score = rhythms.compose(rng, scene.peaks / fs, kind, episodes, has_v=True)
        for each in "NSV":
            labels = np.where(score.kind == each, self._index(each), labels)
        has_own_v = (kind == "V").sum() >= 5 and rng.random() < 0.6
        made_up = (score.kind == "V") & (kind != "V") & (not has_own_v)
        score.kind[made_up] = "N"
        lead, peaks = splicing.splice(rng, scene.lead, fs, scene.peaks, kind, score)
        if made_up.any():
            lead = shapes.with_ventricular_beats(rng, lead, peaks, kind == "N", made_up, fs)
        return _Scene(lead, peaks, labels)

    def _reshaped(self, scene: _Scene) -> _Scene:
        rng, fs, lead = self.rng, self.material.fs, scene.lead
        if rng.random() < 0.3:
            lead = copies.widened(rng, lead, fs)
        if rng.random() < 0.12:
            is_v = scene.labels == self._index("V")
            lead = shapes.with_tall_t_waves(rng, lead, scene.peaks, is_v, fs)
        if rng.random() < 0.2:
            lead = shapes.through_a_device(rng, lead, fs)
        return dataclasses.replace(scene, lead=lead)

    def _as_recorded(
        self, scene: _Scene, jolts: int
    ) -> tuple[records.Recording, np.ndarray, np.ndarray]:
        """With noise, at another speed, and with a detector's mistakes, real or simulated."""
        rng, fs, length = self.rng, self.material.fs, len(scene.lead)
        added = artefacts.background(rng, self.material, length)
        added += artefacts.contact(rng, self.material, length, jolts)
        added *= copies.qrs_height(scene.lead, scene.peaks, fs)
        recording = records.from_array(scene.lead + added, copies.apparent_rate(rng, fs))
        peaks, labels, false = scene.peaks, scene.labels, self._index("Q")
        if false < 0:
            return recording, peaks, labels
        if rng.random() < 0.5 and len(found := detector.detect_qrs(recording)) > len(peaks) / 2:
            partner = peak_rules.pair(found, peaks, _MATCH_SECONDS * fs)
            peaks, labels = found, np.append(labels, false)[partner]
        else:
            peaks, labels = copies.with_slips(rng, peaks, labels, added, fs, false)
        is_cut = np.minimum(peaks, length - peaks) < _EDGE_SECONDS * fs
        return recording, peaks, np.where(is_cut, false, labels)
