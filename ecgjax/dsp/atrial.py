"""A segmenter for the two signs of atrial fibrillation: no pattern in the intervals, no P wave.

Each beat is compared with its neighbours alone, so gain, polarity and the recorder do not show.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgjax.dsp import rr
from ecgjax.dsp.excerpt import Excerpt

_REACH = 8  # Beats on either side.
_TOLERANCES = (0.03, 0.08)  # Of log intervals that count as the same.
_QRS = (-0.08, 0.1)
# Seconds from the middle of the QRS. A long PR interval, a wide QRS or a fast rate spoils some.
_P_ZONES = ((-0.29, -0.08), (-0.36, -0.2), (-0.25, -0.12), (-0.18, -0.06))
_SMALLEST = 1e-3  # Of the QRS: less is rounding.
_WAVE_FEATURES = 4 + 4 * len(_P_ZONES)


def atrial_evidence(excerpt: Excerpt) -> dict[str, np.ndarray]:
    """The first lead's wave features as "signal", all 0 for a blank one, and "timing"."""
    waves = np.zeros((len(excerpt.peaks), _WAVE_FEATURES), np.float32)
    pre, post = np.log(rr.intervals(excerpt.peaks / excerpt.fs), dtype=np.float32)
    if excerpt.signal.any():
        waves = _wave_features(excerpt, np.exp(pre))
    return {"signal": waves[excerpt.wanted, :, None], "timing": _timing(pre, post)[excerpt.wanted]}


def _around(values: np.ndarray, fill: float = 0.0) -> np.ndarray:
    """[beats, ..., neighbours], with the beat itself in the middle."""
    padding = [(_REACH, _REACH)] + [(0, 0)] * (values.ndim - 1)
    padded = np.pad(values, padding, constant_values=fill)
    return sliding_window_view(padded, 2 * _REACH + 1, axis=0)


def _local_median(values: np.ndarray) -> np.ndarray:
    ordered = np.sort(_around(values, np.nan))
    return ordered[np.arange(len(values)), np.isfinite(ordered).sum(1) // 2]


def _timing(pre: np.ndarray, post: np.ndarray) -> np.ndarray:
    """Ectopic beats repeat their intervals, and sinus ones change slowly. AF does neither."""
    steps = pre[:, None] - _around(pre, np.nan)
    pairs = np.maximum(np.abs(steps), np.abs(post[:, None] - _around(post, np.nan)))
    others = np.maximum(np.isfinite(steps).sum(1) - 1, 1)
    columns = [2 * pre + 0.5, np.arcsinh(8 * (pre - _local_median(pre))) / 2]
    columns += [np.arcsinh(20 * (post - pre)) / 2]
    for lag in (1, 2, 3):
        step = np.nan_to_num(np.abs(steps[:, _REACH - lag]), nan=0.05)
        columns.append(np.log(step + 0.015) / 2 + 1.3)
    for distance in (np.abs(steps), pairs):
        columns += [2 * np.sqrt(((distance < t).sum(1) - 1) / others) - 1 for t in _TOLERANCES]
    return np.stack(columns, axis=1)


def _centred(excerpt: Excerpt) -> np.ndarray:
    """The middle of each QRS's energy, whichever of its lobes was marked."""
    reach, places = round(0.08 * excerpt.fs), excerpt.peaks
    for _ in range(2):
        around = excerpt.cut(places, reach + 1, 2 * reach + 3)[..., 0]
        energy = np.square(around[:, 2:] - around[:, :-2])
        shift = energy @ np.arange(-reach, reach + 1) / (energy.sum(1) + 1e-30)
        places = (places + np.rint(shift).astype(int)).clip(0, len(excerpt.signal) - 1)
    return places


def _size(waves: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("bt,bt->b", waves, waves) / waves.shape[1]) + 1e-20


def _without_trend(waves: np.ndarray) -> np.ndarray:
    """Takes out baseline wander, and most of the tail of a T wave."""
    basis = np.linalg.qr(np.vander(np.linspace(-1, 1, waves.shape[1]), 2))[0].astype(np.float32)
    return waves - waves @ basis @ basis.T


def _likeness(waves: np.ndarray, trust: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each wave's correlation with the mean of its trusted neighbours, and with the closest."""
    unit = waves / (_size(waves)[:, None] * waves.shape[1] ** 0.5)
    others = np.arange(2 * _REACH + 1) != _REACH
    correlations = (unit[:, None] @ _around(unit))[:, 0] * others
    weights = _around(trust) * others
    return (correlations * weights).sum(1) / (weights.sum(1) + 1e-3), correlations.max(1)


def _wave_features(excerpt: Excerpt, pre: np.ndarray) -> np.ndarray:
    before = round(-min(start for start, _ in _P_ZONES) * excerpt.fs)
    beats = excerpt.cut(_centred(excerpt), before, before + round(_QRS[1] * excerpt.fs))[..., 0]
    time = (np.arange(beats.shape[1]) - before) / excerpt.fs

    def zone(bounds: tuple[float, float]) -> np.ndarray:
        return _without_trend(beats[:, slice(*np.searchsorted(time, bounds))])

    qrs = zone(_QRS)
    size = _size(qrs)
    usual = _local_median(size)
    typical, closest = _likeness(qrs, np.ones(len(qrs), np.float32))
    sharpness = _size(np.diff(qrs)) / size * excerpt.fs / 64
    columns = [typical, closest, np.log(size / usual).clip(-2, 2), sharpness]
    for bounds in _P_ZONES:
        waves = zone(bounds)
        # An early beat has the T wave of the one before where its P wave should be.
        clear = ((pre + bounds[0] - 0.3) / 0.15).clip(0.05, 1)
        mean, best = _likeness(waves, clear * typical.clip(0.05) ** 2)
        height = np.log((_size(waves) / usual).clip(_SMALLEST, 3)) / 2
        columns += [2 * mean, np.arctanh(0.98 * best) - 1, height + 1.3]
        columns.append(2 * (height - _local_median(height)))
    return np.stack(columns, axis=1) * (usual > 1e-9)[:, None]
