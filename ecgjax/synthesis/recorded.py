"""Recordings that vary the training records: noise, real rhythms and normal handheld strips."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ecgjax import records
from ecgjax.dsp import filters
from ecgjax.errors import EcgjaxError
from ecgjax.qrs import detector
from ecgjax.records import episodes

# Training hears only the start of each noise record of nstdb, so the rest can test.
NOISE_SECONDS = {"em": 600, "ma": 1200, "bw": 1200}
_FEWEST_BEATS = 20
_LEAST_LIKENESS = 0.6


@dataclasses.dataclass(frozen=True, eq=False)
class Recorded:
    """`paths` has the headers to use of each database. What is not there is empty."""

    paths: Mapping[str, Sequence[Path]]
    fs: float
    fingerprint: str = ""  # Of the files.

    @functools.cached_property
    def noise(self) -> dict[str, np.ndarray]:
        """Each kind as [samples, 2], with a `noise_level` of 1."""
        found = {}
        for path in self.paths.get("nstdb", ()):
            record = records.open_recording(path, leads=["#0", "#1"])
            raw = record.read(0, min(record.length, round(NOISE_SECONDS[path.stem] * record.fs)))
            noise = filters.resample(raw - raw.mean(0), filters.rate_ratio(record.fs, self.fs))
            found[path.stem] = noise / noise_level(noise, self.fs)
        return found

    @functools.cached_property
    def sinus_intervals(self) -> np.ndarray:
        """Healthy people's, in seconds and in order."""
        found = [np.zeros(0)]
        for path in self.paths.get("nsrdb", ()):
            marks = records.read_annotations(path.with_suffix(".atr"))
            gaps, normal = np.diff(marks.samples) / marks.fs, marks.symbols == "N"
            gaps = gaps[normal[1:] & normal[:-1] & (gaps > 0.35) & (gaps < 2)]
            # A sinus node neither quickens for one beat alone nor halves its rate for one.
            beside = np.stack([np.roll(gaps, 1), np.roll(gaps, -1)])
            found.append(gaps[(gaps > 0.8 * beside.min(0)) & (gaps < 1.6 * beside.max(0))])
        return np.concatenate(found)

    @functools.cached_property
    def af_intervals(self) -> np.ndarray:
        """Those of atrial fibrillation and flutter, in seconds and in order."""
        found = [np.zeros(0)]
        for path in self.paths.get("afdb", ()):
            marks = records.read_annotations(path.with_suffix(".atr"))
            beats = records.read_annotations(path.with_suffix(".qrs")).samples
            for start, stop in episodes.rhythm_spans(marks, "AF", beats[-1]):
                found.append(np.diff(beats[(beats >= start) & (beats < stop)]) / marks.fs)
        gaps = np.concatenate(found)
        return gaps[(gaps > 0.3) & (gaps < 2.5)]

    def normal_strip(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A recording labelled normal, its detected beats, and which of them look like the rest.

        Nobody has labelled these beats. A recording that seems to have an ectopic one is passed by.
        """
        paths = self.paths["challenge-2017"]
        for path in (paths[i] for i in rng.permutation(len(paths))):
            record = records.open_recording(path)
            raw = filters.bridge_gaps(record.read(0, record.length))
            lead = filters.resample(raw, filters.rate_ratio(record.fs, self.fs))[:, 0]
            peaks = detector.detect_qrs(records.from_array(lead, self.fs))
            if len(peaks) >= _FEWEST_BEATS:
                usual = _likeness(lead, peaks, self.fs) > _LEAST_LIKENESS
                if not _has_premature_beat(np.diff(peaks), usual):
                    return lead, peaks, usual
        raise EcgjaxError("augment.copy_with: challenge-2017 has no usable normal recording.")


def noise_level(noise: np.ndarray, fs: float) -> np.ndarray:
    """Of each channel, as WFDB's nst has it: the RMS of each second about its own mean, averaged.

    >>> round(float(noise_level(5 + np.sin(np.arange(4000) * np.pi / 10)[:, None], 100)[0]), 3)
    0.707
    """
    second = round(fs)
    seconds = noise[: len(noise) // second * second].reshape(-1, second, noise.shape[1])
    levels, trim = np.sort(seconds.std(1), axis=0), len(seconds) // 20
    return levels[trim : len(levels) - trim].mean(0)


def _likeness(lead: np.ndarray, peaks: np.ndarray, fs: float) -> np.ndarray:
    """The correlation of each QRS's slopes with the median one's, at the best of a few shifts."""
    slope, reach = np.gradient(lead), round(0.08 * fs)
    places = peaks[:, None, None] + np.arange(-4, 5)[:, None] + np.arange(-reach, reach + 1)
    shifted = slope.take(places, mode="clip")
    shifted /= np.linalg.norm(shifted, axis=-1, keepdims=True) + 1e-12
    usual = np.median(shifted[:, 4], axis=0)
    return (shifted @ usual).max(1) / (np.linalg.norm(usual) + 1e-12)


def _has_premature_beat(gaps: np.ndarray, usual: np.ndarray) -> bool:
    """An early beat and then a pause, between beats that are clear."""
    before, after, median = gaps[:-1], gaps[1:], np.median(gaps)
    early = (before < 0.85 * median) & (after > 1.05 * median) & (after > 1.4 * before)
    return bool((early & usual[:-2] & usual[2:]).any())
