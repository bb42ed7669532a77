"""What one lead says: which of its peaks look like beats, and how far it can be trusted."""

import dataclasses

import numpy as np

from ecgjax.qrs import candidates, perceptron
from ecgjax.qrs.candidates import QRS
from ecgjax.qrs.envelope import Chunk, inside, noise_floor, running_quantile
from ecgjax.qrs.perceptron import NO_BEAT, SPOILED, VENTRICULAR, log_odds

_LEAST_PROBABILITY = 0.01
_USUAL_SECONDS = 12.0
_LOOK_ALIKES = 16
_ECG_SECONDS = 30.0
_CUT_SECONDS = 0.1
PROBABILITY, LIKENESS = 0, 1  # Columns of `Evidence.traits`.


def sum_within(times: np.ndarray, values: np.ndarray, at: np.ndarray, reach: float) -> np.ndarray:
    """For each of `at`, the sum of the rows of `values` whose `times` are within `reach`."""
    sums = np.zeros((len(values) + 1, *values.shape[1:]))
    np.cumsum(values, axis=0, dtype=np.float64, out=sums[1:])
    return sums[np.searchsorted(times, at + reach)] - sums[np.searchsorted(times, at - reach)]


@dataclasses.dataclass(frozen=True)
class Evidence:
    """A lead's plausible beats, at `times` in seconds of the chunk, with a row of `traits` each."""

    chunk: Chunk
    unreadable: np.ndarray
    times: np.ndarray
    traits: np.ndarray

    def _sure_beats(self, at: np.ndarray, reach: float) -> np.ndarray:
        return sum_within(self.times, self.traits[:, PROBABILITY] ** 4, at, reach)

    def is_ecg(self, at: np.ndarray) -> np.ndarray:
        """From 0 to 1: whether the lead shows beats at all in the minute around each time."""
        seconds = len(self.chunk.signal) / self.chunk.fs
        span = np.minimum(at + _ECG_SECONDS, seconds) - np.maximum(at - _ECG_SECONDS, 0)
        return (self._sure_beats(at, _ECG_SECONDS) / (0.1 * span)).clip(0, 1)

    def no_ecg(self) -> np.ndarray:
        """[n, 2] ranges of samples in which the lead is a pulse wave, a counter or the like."""
        return self.chunk.ranges(self.is_ecg(self.chunk.block_times()) < 0.1)

    def without(self, ranges: np.ndarray) -> "Evidence":
        """The same, with these ranges of samples unreadable too."""
        kept = ~inside(self.times * self.chunk.fs, ranges)
        unreadable = np.vstack([self.unreadable, ranges])
        return Evidence(self.chunk, unreadable, self.times[kept], self.traits[kept])

    def weight(self, at: np.ndarray) -> np.ndarray:
        """Its say at each time: most where it shows sure beats and nothing half like one."""
        p = self.traits[:, PROBABILITY]
        wavering = sum_within(self.times, p * (1 - p), at, 1.5)
        beating = 0.1 + 0.9 * (self._sure_beats(at, 2.0) / 2).clip(0, 1)
        readable = ~inside(at * self.chunk.fs, self.unreadable)
        return readable * (self.is_ecg(at) + 1e-3) * beating / (1 + 3 * wavering) ** 2

    def quality(self, beats: np.ndarray) -> np.ndarray:
        """From 0 to 1 at these samples: how far the lead's beats stand above its noise there."""
        chunk, at = self.chunk, beats // self.chunk.stride
        level = running_quantile(chunk.beat_heights(), 4)[at // chunk.block] + 1e-30
        contrast = level / (noise_floor(chunk.envelope, at, chunk.rate) + 1e-3 * level)
        around = at[:, None] + np.rint(np.linspace(-0.08, 0.08, 5) * chunk.rate).astype(np.int64)
        size = chunk.envelope.take(around, mode="clip").max(axis=1) / level
        shown = (size / 0.1 - 0.5).clip(0, 1) * self.is_ecg(beats / chunk.fs)
        shown *= (self._sure_beats(beats / chunk.fs, 1.0) / 0.05).clip(0, 1)  # Not mere hiss.
        quality = np.nan_to_num(shown * np.log(contrast.clip(2, 16) / 2) / np.log(8))
        return (quality * ~self.is_cut(beats)).astype(np.float32)

    def is_cut(self, beats: np.ndarray) -> np.ndarray:
        """Whether part of each complex lies beyond an end, or in an unreadable stretch."""
        ends = [(0, 0), (len(self.chunk.signal),) * 2]
        reach = round(_CUT_SECONDS * self.chunk.fs)
        return inside(beats, np.concatenate([self.unreadable, ends]) + np.array([-reach, reach]))


def _dot(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.einsum("nt,nt->n", rows, others)


def _unit(rows: np.ndarray) -> np.ndarray:
    return rows / np.sqrt(_dot(rows, rows) + 1e-12)[:, None]


def _likeness(slopes: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """The correlation of each row with that of `usual`, at the best of five shifts."""
    template, width = _unit(usual[:, 2:-2]), slopes.shape[1] - 4
    shifted = (_unit(slopes[:, i : i + width]) for i in range(5))
    return np.max([_dot(rows, template) for rows in shifted], axis=0)


def _against_others(
    times: np.ndarray, chance: np.ndarray, reach: float, waves: np.ndarray, measures: np.ndarray
) -> list[np.ndarray]:
    """Compares each candidate with the mean of the others in `reach`, weighted by their `chance`.

    Gives the likeness of its QRS complex and of its whole wave, how far each of its `measures` is
    off, and how many others there are. Where there are few, the comparisons fade to 0.
    """
    own = np.column_stack([np.ones_like(chance), measures, waves]) * chance[:, None] ** 2
    sums = (sum_within(times, own, times, reach) - own).astype(np.float32)
    count, usual, template = np.split(sums, [1, 1 + measures.shape[1]], axis=1)
    trust = count[:, 0] / (count[:, 0] + 0.1)
    return [
        trust * _likeness(waves[:, QRS], template[:, QRS]),
        trust * _dot(waves, _unit(template)),
        *((count * measures - usual) / (count + 0.1)).T.clip(-3, 3),
        np.log(count[:, 0] + 0.1).clip(max=2) / 2,
    ]


def _look_alikes(times: np.ndarray, p: np.ndarray, shapes: np.ndarray) -> list[np.ndarray]:
    """The best correlation with a neighbour, and how those that are alike are judged.

    An ectopic focus repeats its shape, and an artefact does not.
    """
    best, total, votes = np.zeros_like(p), np.full_like(p, 0.02), 0.02 * log_odds(p)
    odds = log_odds(p)
    for apart in range(1, _LOOK_ALIKES + 1):
        early, late = slice(None, -apart), slice(apart, None)
        alike = _dot(shapes[early], shapes[late])
        alike *= times[late] - times[early] < _ECG_SECONDS
        weight = np.exp(15 * (alike - 1))
        for own, other in ((early, late), (late, early)):
            best[own] = np.maximum(best[own], alike)
            total[own] += weight
            votes[own] += weight * odds[other]
    return [-np.log(1.01 - best) / 2, votes / total]


def _measures(times: np.ndarray, p: np.ndarray, waves: np.ndarray) -> np.ndarray:
    """Logarithms of the swings in, before and after the QRS, and of the time since a beat."""
    parts = (waves[:, QRS], waves[:, : QRS.start], waves[:, QRS.stop :])
    swings = np.stack([np.ptp(part.T.copy(), axis=0) for part in parts], axis=1)
    beats = np.append(-np.inf, times[p > 0.5])
    coupling = (times - beats[np.searchsorted(beats, times - 0.2) - 1]).clip(max=2)
    swings += 0.05 * swings[:, :1] + 1e-30
    return np.column_stack([np.log(swings), 3 * np.log(coupling)]).astype(np.float32)


def weigh(chunk: Chunk, unreadable: np.ndarray) -> Evidence:
    """Judges each candidate alone, then compares the plausible ones with each other."""
    found = candidates.find(chunk, unreadable)
    chances = perceptron.probabilities("lead", found.features)
    kept = chances[:, NO_BEAT] < 1 - _LEAST_PROBABILITY
    times, heights, waves, features, chances = (each[kept] for each in (*found, chances))
    p, ventricular = 1 - chances[:, NO_BEAT], chances[:, VENTRICULAR]
    measures, waves = _measures(times, p, waves), waves / heights[:, None]
    # Slopes leave out the slow swings that make up most of the noise of motion.
    slopes = _unit(np.gradient(waves, axis=1))
    usual = _against_others(times, p, _USUAL_SECONDS, slopes, measures)
    agreement = sum_within(times, np.column_stack([p * usual[0], p]), times, _USUAL_SECONDS)
    traits = [
        *(p, *usual, agreement[:, 0] / agreement[:, 1]),
        *_against_others(times, ventricular, _ECG_SECONDS, slopes, measures),
        *_look_alikes(times, p, _unit(waves[:, QRS] - waves[:, QRS].mean(axis=1, keepdims=True))),
        *(log_odds(p), log_odds(ventricular), log_odds(chances[:, SPOILED])),
        *(*features[:, :2].T, *(measures[:, 1:3] - measures[:, :1]).T),
    ]
    return Evidence(chunk, unreadable, times, np.stack(traits, axis=1, dtype=np.float32))
