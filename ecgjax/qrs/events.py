"""Joins the leads' plausible beats into events, and describes each with the rhythm around it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ecgjax.qrs.envelope import local_median, tallest
from ecgjax.qrs.evidence import LIKENESS, PROBABILITY, Evidence, sum_within
from ecgjax.qrs.perceptron import log_odds

REFRACTORY_SECONDS = 0.2
_TOGETHER_SECONDS = 0.1
_NEAR_EVENTS = 2
_NEAR_BEATS = 3
_LONGEST_SECONDS = 3.0


class Events(NamedTuple):
    """A row for each, at `times` in seconds of the chunk.

    `seen_at` and `support` are [events, leads]: when each lead shows the event, and how much that
    counts. `likeness` is its correlation with the usual complex. `features` are the inputs of the
    "fusion" network, as many for one lead as for twelve.
    """

    times: np.ndarray
    seen_at: np.ndarray
    support: np.ndarray
    likeness: np.ndarray
    features: np.ndarray


def nearest(times: np.ndarray, among: np.ndarray, reach: float) -> np.ndarray:
    """For each time the index of the nearest of `among`, or -1 if none is within `reach`."""
    if not len(among):
        return np.full(len(times), -1)
    index = np.searchsorted((among[:-1] + among[1:]) / 2, times)
    return np.where(np.abs(among[index] - times) <= reach, index, -1)


def other_heart(first: Evidence, lead: Evidence) -> np.ndarray:
    """[n, 2] ranges of samples in which both leads are clear, yet beat at different moments."""
    sure = [each.times[each.traits[:, PROBABILITY] > 0.9] for each in (first, lead)]
    apart = np.ones(len(first.chunk.peaks), bool)
    for own, other in (sure, sure[::-1]):
        clear = own[np.minimum(first.weight(own), lead.weight(own)) > 0.3]
        shared = nearest(clear, other, 1.2 * _TOGETHER_SECONDS) >= 0
        # Chance alone makes up to six in ten coincide.
        apart &= sum_within(clear, 0.7 - shared, first.chunk.block_times(), 20) > 0.95
    # Towards an end there are fewer beats to go by.
    return first.chunk.ranges(np.convolve(apart, np.ones(5))[2:-2] > 0)


def _event_times(leads: Sequence[Evidence]) -> np.ndarray:
    """Of candidates that come together, the time of the one with the strongest vote."""
    times = np.concatenate([lead.times for lead in leads])
    votes = np.concatenate([x.weight(x.times) * x.traits[:, PROBABILITY] for x in leads])
    order = np.argsort(times, kind="stable")
    return times[order][tallest(times[order], votes[order], _TOGETHER_SECONDS)]


def _neighbours(
    times: np.ndarray, among: np.ndarray, values: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The seconds to the `count` of `among` on either side of each time, and their `values`."""
    steps = np.arange(count)
    before = np.searchsorted(among, times - _TOGETHER_SECONDS / 2)[:, None] - 1 - steps
    after = np.searchsorted(among, times + _TOGETHER_SECONDS / 2)[:, None] + steps
    index = np.concatenate([before, after], axis=1) + count
    apart = np.abs(np.pad(among, count, constant_values=np.inf)[index] - times[:, None])
    longest = _LONGEST_SECONDS * np.tile(steps + 1, 2)
    found = np.pad(values, ((count, count), (0, 0)))[index] * (apart < longest)[..., None]
    return np.minimum(apart, longest), found.reshape(len(times), 2 * count * values.shape[1])


def _rhythm(times: np.ndarray, p: np.ndarray, marks: np.ndarray) -> list[np.ndarray]:
    """How each event lies among the likely beats and among its rivals, with their `marks`."""
    likely = (p > 0.5) & tallest(times, p, REFRACTORY_SECONDS)
    beats, seconds = times[likely], times.astype(np.int64)
    count = seconds.max(initial=0) + 1
    intervals = np.log(np.diff(beats).clip(max=_LONGEST_SECONDS))
    usual = np.nan_to_num(local_median(intervals, seconds[likely][1:], count))[seconds, None]
    changes = local_median(np.abs(np.diff(intervals)), seconds[likely][2:], count)
    unevenness = np.log(np.nan_to_num(changes, nan=0.3) + 0.02)[seconds, None] / 2 + 1

    to_beats, of_beats = _neighbours(times, beats, marks[likely], _NEAR_BEATS)
    to_rivals, of_rivals = _neighbours(times, times, marks, _NEAR_EVENTS)
    in_intervals = to_beats / np.exp(usual)
    # Without a true beat its neighbours are two usual intervals apart; without a false one, one.
    hole = in_intervals[:, :1] + in_intervals[:, _NEAR_BEATS, None]
    off_beat = np.abs(in_intervals - np.rint(in_intervals))
    return [
        *(usual, unevenness, 2 * np.log(hole), np.log(np.abs(hole - 1) + 0.03) / 2),
        *(np.log(to_beats), np.log(in_intervals), np.log(off_beat + 0.03) / 2 + 1, of_beats),
        *(np.log(to_rivals), of_rivals),
    ]


def events(leads: Sequence[Evidence]) -> Events:
    """Pools each event's traits over the leads, by their weights at that moment."""
    times = _event_times(leads)
    own = [nearest(times, lead.times, _TOGETHER_SECONDS) for lead in leads]
    # A last row of zeros stands for an event that the lead does not show.
    tables = [np.pad(lead.traits, ((0, 1), (0, 0))) for lead in leads]
    traits = np.stack([table[i] for table, i in zip(tables, own, strict=True)], 1)
    seen_at = np.stack([np.append(x.times, np.nan)[i] for x, i in zip(leads, own, strict=True)], 1)
    weights = np.stack([lead.weight(times) for lead in leads], 1).astype(np.float32) + 1e-9
    support = weights * traits[..., PROBABILITY]

    shares = weights / weights.sum(axis=1, keepdims=True)
    pooled = np.einsum("nl,nlt->nt", shares, traits)
    rows, keenest, best = np.arange(len(times)), support.argmax(axis=1), weights.argmax(axis=1)
    say = [weights[rows, keenest], weights[rows, best], shares[rows, best].clip(0.4)]
    # One lead's sure beat counts as likely, though another lead has gone quiet.
    p = np.maximum(pooled[:, PROBABILITY], support[rows, keenest] / weights[rows, best] * 0.7)
    marks = np.column_stack([log_odds(p), pooled[:, LIKENESS]])
    features = [
        *(pooled, traits[rows, keenest], traits[rows, best, :2], log_odds(pooled[:, :1])),
        np.log(np.stack(say, 1) + 1e-3) / 2,
        *_rhythm(times, p, marks),
    ]
    joined = np.concatenate(features, axis=1, dtype=np.float32)
    return Events(times, seen_at, support, pooled[:, LIKENESS], joined)
