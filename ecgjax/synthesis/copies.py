"""Augmented copies of whole records: another lead, QRS width, rate, rhythm and noise.

They are made before preprocessing, so templates and RR features see the changes too.
"""

import sys
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import scipy

from ecgjax import records
from ecgjax.dsp import filters
from ecgjax.errors import EcgjaxError
from ecgjax.synthesis import noise, rhythms, splicing

MODULES = [sys.modules[__name__], noise, rhythms, splicing]
FEWEST_BEATS = 20
_SPELL_BEATS = 100  # A detector misses beats in spells, not evenly.


def augmented(
    name: str,
    path: Path,
    recording: records.Recording,
    peaks: np.ndarray,
    labels: np.ndarray,
    classes: Sequence[str],
    copy: int,
    fs: float,
) -> tuple[records.Recording, np.ndarray, np.ndarray]:
    """Copy number `copy`, always the same, at about the rate `fs`. Even ones get new rhythms."""
    if len(peaks) < FEWEST_BEATS:
        return recording, peaks, labels
    rng = np.random.default_rng([zlib.crc32(name.encode()), copy])
    leads, peaks = two_leads(path, recording, peaks, fs)
    lead = _mixed(rng, leads, peaks, fs)
    if copy % 2 == 0 and {"N", "S"} <= set(classes):
        kind = np.array([c if c in ("N", "S", "V") else "" for c in (*classes, "")])[labels]
        score = rhythms.compose(rng, peaks / fs, kind)
        lead, peaks = splicing.splice(rng, lead, fs, peaks, kind, score)
        for each in {"N", "S", "V"} & set(classes):
            labels = np.where(score.kind == each, classes.index(each), labels)
    if rng.random() < 0.4:
        lead = widened(rng, lead, fs)
    disturbance = _noise(rng, len(lead), fs) * qrs_height(lead, peaks, fs)
    if "Q" in classes:
        peaks, labels = with_slips(rng, peaks, labels, disturbance, fs, classes.index("Q"))
    return records.from_array(lead + disturbance, apparent_rate(rng, fs)), peaks, labels


def apparent_rate(rng: np.random.Generator, fs: float) -> int:
    """A wrong sampling rate, which speeds up or slows everything."""
    return round(fs * np.exp(rng.uniform(-0.15, 0.25)))


def two_leads(
    path: Path, recording: records.Recording, peaks: np.ndarray, fs: float
) -> tuple[np.ndarray, np.ndarray]:
    """The record's lead and any second one, without their baseline, and its beats, all at `fs`."""
    ratio = filters.rate_ratio(recording.fs, fs)
    peaks = (
        np.round(peaks * float(ratio)).astype(np.int64).clip(max=int(recording.length * ratio) - 1)
    )
    leads = filters.resample(filters.bridge_gaps(_with_second_lead(path, recording)), ratio)
    return filters.bandpass(leads, fs, low=0.3, high=0.45 * fs, order=2), peaks


def _with_second_lead(path: Path, recording: records.Recording) -> np.ndarray:
    try:
        leads = [recording.leads[0], "other"]
        both = records.open_recording(path, leads=leads, fs=recording.fs)
    except EcgjaxError:
        both = recording
    return both.read(0, both.length)


def qrs_height(lead: np.ndarray, peaks: np.ndarray, fs: float) -> float:
    """The median peak-to-peak size of the QRS complexes."""
    around = peaks[:, None] + np.arange(-round(0.06 * fs), round(0.06 * fs) + 1)
    return float(np.median(np.ptp(lead[around.clip(0, len(lead) - 1)], axis=1)))


def _mixed(rng: np.random.Generator, leads: np.ndarray, peaks: np.ndarray, fs: float) -> np.ndarray:
    """A lead at a random angle between the two, as other electrode positions would give."""
    first, second = leads[:, 0], leads[:, -1]
    angle = rng.choice([0, np.pi / 2, rng.uniform(0, np.pi)], p=(0.3, 0.2, 0.5))
    mixed = np.cos(angle) * first + np.sin(angle) * second
    # Where the leads cancel, or the second is dead, the labels no longer describe the signal.
    return mixed if qrs_height(mixed, peaks, fs) > 0.3 * qrs_height(first, peaks, fs) else first


def widened(rng: np.random.Generator, lead: np.ndarray, fs: float) -> np.ndarray:
    """Every beat blurred and echoed, as by a bundle branch block: wide is not always V."""
    blurred = scipy.ndimage.gaussian_filter1d(lead, rng.uniform(0.004, 0.02) * fs)
    echo = np.roll(
        scipy.ndimage.gaussian_filter1d(lead, 0.02 * fs), round(rng.uniform(0.03, 0.07) * fs)
    )
    return blurred + rng.uniform(-0.9, 0.9) * echo


def _noise(rng: np.random.Generator, length: int, fs: float) -> np.ndarray:
    """In units of the QRS's height: a quiet floor, and noisy minutes now and then."""
    minute = np.arange(length) / fs / 60
    knots = np.arange(int(minute[-1]) + 2)

    def episodes(chance: float, low: float, high: float) -> np.ndarray:
        levels = np.exp(rng.uniform(np.log(low), np.log(high), len(knots)))
        return np.interp(minute, knots, levels * (rng.random(len(knots)) < chance))

    return (
        noise.band(rng, length, fs, 0.5, 40) * rng.uniform(0.001, 0.008)
        + noise.electrode_motion(rng, length, fs) * episodes(0.25, 0.02, 0.25)
        + noise.muscle(rng, length, fs) * episodes(0.15, 0.01, 0.08)
    )


def with_slips(
    rng: np.random.Generator,
    peaks: np.ndarray,
    labels: np.ndarray,
    disturbance: np.ndarray,
    fs: float,
    unclassifiable: int,
) -> tuple[np.ndarray, np.ndarray]:
    """A QRS detector's mistakes: missed beats, and jolts of noise taken for beats.

    The false ones are labelled Q, so that the model calls neither them nor their neighbours S or V.
    """
    jolts = np.abs(np.gradient(disturbance))
    guard = round(0.22 * fs)
    between = np.flatnonzero(np.diff(peaks) > 2 * guard)
    spans = [(peaks[i] + guard, peaks[i + 1] - guard + 1) for i in between]
    spots = np.array([start + jolts[start:stop].argmax() for start, stop in spans], np.int64)
    weights = jolts[spots] ** 2
    false = spots[rng.random(len(spots)) < 0.006 * len(spots) * weights / (weights.sum() + 1e-30)]
    spells = len(peaks) // _SPELL_BEATS + 1
    missing = 0.002 + rng.uniform(0, 0.3, spells) * (rng.random(spells) < 0.06)
    found = rng.random(len(peaks)) > missing.repeat(_SPELL_BEATS)[: len(peaks)]
    merged, order = np.unique(np.concatenate([peaks[found], false]), return_index=True)
    return merged, np.concatenate([labels[found], np.full(len(false), unclassifiable)])[order]
