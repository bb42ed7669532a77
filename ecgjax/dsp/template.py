"""A segmenter that shows each beat beside the patient's own usual beat. It uses no labels.

Gain and polarity are taken from that usual beat, so neither changes the result.
"""

import functools

import numpy as np

from ecgjax.dsp import rr
from ecgjax.dsp.excerpt import Excerpt
from ecgjax.dsp.scalers import nonzero

# Beats share a template for this long; it is made from the beats within the wider span.
_STEP_SECONDS = 40.0
_SPAN_SECONDS = 95.0
_CENTRING_SECONDS = 0.11
_ZONES = {"P": (-0.3, -0.07), "QRS": (-0.08, 0.11), "T": (0.11, 0.36)}
_NEAREST = 8


def against_template(
    excerpt: Excerpt, *, before: int = 48, after: int = 48
) -> dict[str, np.ndarray]:
    """The first lead's [beat, template] as "signal", and its similarity features.

    Those are the input "kin", which is what saved and exported models call it.
    """
    beats = _centred_beats(excerpt, before, before + after)
    time = (np.arange(before + after) - before) / excerpt.fs
    zones = [slice(*np.searchsorted(time, bounds)) for bounds in _ZONES.values()]
    timing = np.log(np.stack(rr.intervals(excerpt.peaks / excerpt.fs), 1), dtype=np.float32)
    seconds = (excerpt.peaks + excerpt.offset) / excerpt.fs
    step_of = (seconds // _STEP_SECONDS).astype(int)
    signals, similarities = [], []
    for step in np.unique(step_of[excerpt.wanted]):
        middle = (step + 0.5) * _STEP_SECONDS
        low, high = np.searchsorted(seconds, (middle - _SPAN_SECONDS, middle + _SPAN_SECONDS))
        first, last = np.searchsorted(step_of, (step, step + 1))
        own = slice(max(first, excerpt.wanted.start) - low, min(last, excerpt.wanted.stop) - low)
        near, template = _in_template_units(beats[low:high], timing[low:high, 0], zones[1])
        signals.append(np.stack(np.broadcast_arrays(near[own], template), axis=-1))
        similarities.append(_similarity_features(near, template, timing[low:high], own, zones))
    return {"signal": np.concatenate(signals), "kin": np.concatenate(similarities)}


def _median(values: np.ndarray) -> np.ndarray:
    """Along the first axis. Sorting is several times faster than `np.median` at these sizes."""
    ordered = np.sort(values.T)
    return (ordered[..., (len(values) - 1) // 2] + ordered[..., len(values) // 2]) / 2


def _centred_beats(excerpt: Excerpt, before: int, length: int) -> np.ndarray:
    """Beats centred on their QRS's energy, to a fraction of a sample.

    Annotators and detectors mark different points of a QRS; this makes them agree.
    """
    reach = round(_CENTRING_SECONDS * excerpt.fs)
    offsets = np.arange(-2 * reach, 2 * reach + 1, dtype=np.float32)
    around = excerpt.cut(excerpt.peaks, 2 * reach + 1, 4 * reach + 3)[..., 0]
    energy = np.square(around[:, 2:] - around[:, :-2])
    shift = np.zeros(len(energy), np.float32)
    for _ in range(3):
        weights = energy * np.square(
            np.maximum(1 - np.square((offsets - shift[:, None]) / reach), 0)
        )
        shift = (weights @ offsets / (weights.sum(1) + 1e-30)).clip(-reach, reach)
    whole = np.floor(shift).astype(int)
    places = (excerpt.peaks + whole).clip(0, len(excerpt.signal) - 1)
    wide, t = (
        excerpt.cut(places, before + 1, length + 3)[..., 0],
        (shift - np.floor(shift))[:, None],
    )
    taps = (-t * (1 - t) ** 2, 2 - t * t * (5 - 3 * t), t + t * t * (4 - 3 * t), -t * t * (1 - t))
    terms = [tap / 2 * wide[:, i : i + length] for i, tap in enumerate(taps)]  # Catmull-Rom.
    return functools.reduce(np.add, terms)


def _in_template_units(
    beats: np.ndarray, log_pre_rr: np.ndarray, qrs: slice
) -> tuple[np.ndarray, np.ndarray]:
    """The beats and their template, scaled so that its QRS is upright and about 1 high.

    The template is the median of the beats that came latest. Ectopic beats come early, so it is
    a sinus beat even in bigeminy or where S runs make up most of the record.
    """
    late = beats[log_pre_rr >= np.sort(log_pre_rr)[len(beats) * 6 // 10] - 0.03]
    template = _median(late)
    level = _median(template)
    peak = template[qrs] - level
    size = nonzero(_median(np.ptp(late[:, qrs], axis=1))) * (-1 if (peak**3).sum() < 0 else 1)
    return (beats - level) / size, (template - level) / size


def _mean_square(values: np.ndarray) -> np.ndarray:
    return np.vecdot(values, values) / values.shape[-1]


@functools.cache
def _detrending(length: int) -> np.ndarray:
    """The matrix that takes the best straight line off a row."""
    ramp = np.linspace(-1, 1, length)
    return (np.eye(length) - 1 / length - np.outer(ramp, ramp) / (ramp @ ramp)).astype(np.float32)


def _detrended(zone: np.ndarray) -> np.ndarray:
    return zone @ _detrending(zone.shape[-1])


def _similarity_features(
    beats: np.ndarray, template: np.ndarray, timing: np.ndarray, own: slice, zones: list[slice]
) -> np.ndarray:
    """For the P wave, QRS and T wave: how unusual each beat's is, and how its look-alikes behave.

    One early beat may be chance; a wave whose look-alikes all come early is an ectopic focus.
    """
    timing = timing - _median(timing)
    ones = np.ones(len(beats), np.float32)  # A product sums short rows faster than `sum` does.
    columns = []
    for zone in zones:
        waves, usual = _detrended(beats[:, zone]), _detrended(template[zone])
        oddness = _mean_square(waves - usual) + 1e-6
        typical = _median(oddness)
        power = _mean_square(waves)
        distance = power[own, None] + power - 2 / waves.shape[1] * waves[own] @ waves.T
        distance = np.maximum(distance, 0) + 1e-6
        # Far, but finite: a lone beat then stands in for its own look-alikes.
        np.fill_diagonal(distance[:, own.start :], 1e3)
        radius = np.minimum(np.sort(distance)[:, :_NEAREST], 10).mean(1)
        likeness = np.exp(np.maximum(distance * (-2 / radius[:, None]), -40))
        nearer = (distance < oddness[own, None] / 2).astype(np.float32) @ ones / len(beats)
        usual_power = _mean_square(usual) + 1e-6
        columns += [
            np.log(oddness[own] / typical) / 2,
            np.log(radius / oddness[own]).clip(-8, 8) / 2,
            np.log(nearer + 0.01) / 2 + 1,
            waves[own] @ usual / waves.shape[1] / np.sqrt(usual_power * (power[own] + 1e-6)),
            np.full(len(radius), np.log(usual_power / typical) / 4),
            *(4 * (likeness @ timing).T / (likeness @ ones)),
        ]
    return np.stack(columns, axis=1)
