"""One pass over a recording: what the two rhythm models say of each lead, and how far it swings."""

import dataclasses
import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ecgjax.dsp import filters, pipeline
from ecgjax.inference.saved_model import SHIPPED, SavedModel, load_model
from ecgjax.records import Recording, from_array
from ecgjax.system import threads

STRIP_STEP_SECONDS = 2.0
SWINGS_PER_SECOND = 4
_FS = 128  # Every lead is resampled to this once, for all that follows.
_PIECE_SECONDS = 3000
_MARGIN_SECONDS = 60


class Models(NamedTuple):
    """Runs of configs/rhythm_af.py and configs/rhythm_vf.py."""

    af: SavedModel
    vf: SavedModel


@functools.cache
def shipped_models() -> Models:
    return Models(*(load_model(SHIPPED / name) for name in Models._fields))


@dataclasses.dataclass(frozen=True)
class Evidence:
    af: np.ndarray  # [beats, leads]: log odds.
    strips: np.ndarray  # [steps, leads, 4]: probabilities of VF, VT, no rhythm and any other.
    hertz: np.ndarray  # [steps, leads]: the strongest frequency.
    swing: np.ndarray  # [quarter seconds, leads]: peak to peak; NaN in a gap or a flat line.
    level: np.ndarray  # The same shape: midway between the peaks.


class _Piece(NamedTuple):
    """Each lead's inputs to the two models, and what needs no model."""

    beats: list[list[pipeline.Inputs]]
    own_beats: slice  # The others lie in the margins.
    strips: list[np.ndarray]
    swing: np.ndarray
    level: np.ndarray


def gather(recording: Recording, beats: np.ndarray, models: Models) -> Evidence:
    pieces = threads.ahead(_pieces(recording, beats, models))
    judged = [vars(_judged(piece, models)).values() for piece in pieces]
    return Evidence(*map(np.concatenate, zip(*judged, strict=True)))


def _pieces(recording: Recording, beats: np.ndarray, models: Models) -> Iterator[_Piece]:
    duration, times = recording.length / recording.fs, beats / recording.fs
    for start in range(0, math.ceil(duration), _PIECE_SECONDS):
        stop, origin = min(start + _PIECE_SECONDS, duration), max(start - _MARGIN_SECONDS, 0)
        end = min(round((stop + _MARGIN_SECONDS) * recording.fs), recording.length)
        raw = recording.read(round(origin * recording.fs), end)
        signal = filters.resample(filters.bridge_gaps(raw), filters.rate_ratio(recording.fs, _FS))
        leads = [from_array(lead, _FS) for lead in np.ascontiguousarray(signal.T)]

        low, first, last, high = times.searchsorted([origin, start, stop, end / recording.fs])
        places = np.rint((times[low:high] - origin) * _FS).astype(int).clip(max=len(signal) - 1)
        middles = np.arange(start, stop, STRIP_STEP_SECONDS) + STRIP_STEP_SECONDS / 2 - origin
        quarters = np.arange(start - origin, stop - origin, 1 / SWINGS_PER_SECOND)
        yield _Piece(
            [inputs_at(models.af, lead, places) for lead in leads],
            slice(first - low, last - low),
            [_strips(models.vf, lead, middles) for lead in leads],
            *_swing_and_level(raw, recording.fs, quarters),
        )


def _judged(piece: _Piece, models: Models) -> Evidence:
    af = [af_log_odds(models.af, blocks)[piece.own_beats] for blocks in piece.beats]
    strips = [models.vf.predict(lead) for lead in piece.strips]
    cycles = [np.abs(np.fft.rfft(lead[..., 0])).argmax(1) for lead in piece.strips]
    hertz = np.stack(cycles, 1) / _strip_seconds(models.vf)
    return Evidence(np.stack(af, 1), np.stack(strips, 1), hertz, piece.swing, piece.level)


def inputs_at(model: SavedModel, lead: Recording, samples: np.ndarray) -> list[pipeline.Inputs]:
    if not len(samples):
        return []
    return [inputs for _, inputs in pipeline.model_inputs(lead, samples, model.preprocessing)]


def af_log_odds(model: SavedModel, blocks: list[pipeline.Inputs]) -> np.ndarray:
    if not blocks:
        return np.zeros(0, np.float32)
    af, other = np.log(np.concatenate([model.predict(**x) for x in blocks]) + 1e-6).T
    return af - other


def _strip_seconds(model: SavedModel) -> float:
    return model.input_shapes["signal"][0] / model.preprocessing.fs


def _strips(model: SavedModel, lead: Recording, middles: np.ndarray) -> np.ndarray:
    """The model's strips around `middles` seconds."""
    size = round(_strip_seconds(model) * _FS)
    starts = np.rint(middles * _FS - size / 2).astype(int).clip(0, max(lead.length - size, 0))
    return np.concatenate([inputs["signal"] for inputs in inputs_at(model, lead, starts)])


def _swing_and_level(
    raw: np.ndarray, fs: float, quarters: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Of the samples as they were recorded, in which hum and a stuck converter still show."""
    edges = np.rint(np.append(quarters, quarters[-1] + 1 / SWINGS_PER_SECOND) * fs).astype(int)
    leads, starts = np.ascontiguousarray(raw[: edges[-1]].T), edges[:-1].clip(max=len(raw) - 1)
    high, low = (extreme.reduceat(leads, starts, axis=1).T for extreme in (np.maximum, np.minimum))
    return np.where(high > low, high - low, np.nan), (high + low) / 2
