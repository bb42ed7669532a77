"""From evidence and labelled beats to the [n, 2] seconds at which each rhythm starts and ends.

docs/rhythms.md states these rules in words.
"""

import numpy as np
import scipy

from ecgjax.dsp.envelope import runs
from ecgjax.inference.rhythm_evidence import STRIP_STEP_SECONDS, SWINGS_PER_SECOND, Evidence

_VF, _VT, _NO_RHYTHM, _OTHER = range(4)
_AF_BIAS, _AF_SWITCH_COST = 0.0, 20.0
_VF_BIAS, _VF_SWITCH_COST = 1.0, 3.0
_VT_SWITCH_COST = 5.0
_FEWEST_AF_BEATS = 7
_LONGEST_AF_GAP_SECONDS = 30.0
_TACHYCARDIA_SECONDS = 0.6  # An interval, at 100 a minute.
_SUDDEN = 0.75  # Of the interval before. The sinus node takes many beats to change so much.
_ASYSTOLE_SECONDS = 4.0
_QUIET = 0.25  # Of the QRS's height, which leaves room for P waves.


def likeliest_runs(log_odds: np.ndarray, cost: float) -> np.ndarray:
    """The runs with the largest sum of `log_odds`, less `cost` for each change of state.

    >>> likeliest_runs(np.array([-2, 3, -2, -2, 3, 3, -1, 3.0]), 2).tolist()
    [[4, 8]]
    """
    leads, lead = [], 0.0  # By how much the best path that ends inside a run beats the other.
    for value in log_odds.tolist():
        leads.append(lead := min(max(lead, -cost), cost) + value)
    states, state = [], lead > 0
    for lead in reversed(leads):
        states.append(state := lead > 0 if abs(lead) > cost else state)
    return runs(np.array(states[::-1], bool))


def _readable(evidence: Evidence) -> np.ndarray:
    """[steps, leads]: how sure it is that a lead shows any rhythm."""
    per_step = round(STRIP_STEP_SECONDS * SWINGS_PER_SECOND)
    steps = np.arange(len(evidence.strips)) * per_step
    is_live = np.add.reduceat(np.isfinite(evidence.swing), steps, dtype=int) > 0
    return (1 - evidence.strips[..., _NO_RHYTHM]) * is_live + 1e-4


def _pooled(evidence: Evidence, kinds: list[int]) -> np.ndarray:
    """Each step's log odds of `kinds`. One lead with clear beats outweighs another's artefact."""
    strips, weights = evidence.strips + 1e-4, _readable(evidence)
    chance = strips[..., kinds].sum(-1)
    against = strips[..., [k for k in (_VF, _VT, _OTHER) if k not in kinds]].sum(-1)
    given_a_rhythm = np.average(np.log(chance / against), 1, weights)
    chance = scipy.special.expit(given_a_rhythm) * weights.max(1).clip(max=1)
    return scipy.special.logit(chance.clip(0.02, 0.98))


def ventricular_fibrillation(evidence: Evidence) -> np.ndarray:
    log_odds = _pooled(evidence, [_VF]) + _VF_BIAS
    # An end of the recording is no excuse: a finger leaving the electrode is there too.
    found = likeliest_runs(np.pad(log_odds, 1, constant_values=-99), _VF_SWITCH_COST) - 1
    return found * STRIP_STEP_SECONDS


def sustained_wide_tachycardia(evidence: Evidence, times: np.ndarray) -> np.ndarray:
    """From the signal, since the beat model takes the commonest beat nearby to be normal."""
    log_odds = np.pad(_pooled(evidence, [_VF, _VT]), 1, constant_values=-99)
    spans = (likeliest_runs(log_odds, _VT_SWITCH_COST) - 1) * STRIP_STEP_SECONDS
    intervals = (np.diff(times[slice(*times.searchsorted(span))]) for span in spans)
    return spans[[len(rr) > 2 and np.median(rr) < _TACHYCARDIA_SECONDS for rr in intervals]]


def pooled_af(evidence: Evidence, times: np.ndarray) -> np.ndarray:
    """Each beat's log odds of AF, over the leads that show a rhythm there."""
    weights = _readable(evidence)[(times // STRIP_STEP_SECONDS).astype(int)]
    return (evidence.af * weights).sum(1) / weights.sum(1)


def atrial_fibrillation(log_odds: np.ndarray, times: np.ndarray) -> np.ndarray:
    if len(times) < _FEWEST_AF_BEATS:
        return np.zeros((0, 2))
    log_odds = log_odds.clip(-4, 4) + _AF_BIAS
    spans = []
    for beats in np.split(
        np.arange(len(times)), np.flatnonzero(np.diff(times) > _LONGEST_AF_GAP_SECONDS) + 1
    ):
        for first, stop in likeliest_runs(log_odds[beats], _AF_SWITCH_COST) + beats[0]:
            if stop - first >= _FEWEST_AF_BEATS:
                spans.append((first, stop))
    return _around_beats(times, np.array(spans, int).reshape(-1, 2))


def _around_beats(times: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """Runs of beats to seconds, with half of the interval on either side, up to half a second."""
    halves = np.diff(times, prepend=-np.inf, append=np.inf).clip(max=1) / 2
    first, stop = spans.T
    return np.stack([times[first] - halves[first], times[stop - 1] + halves[stop]], axis=1)


def _fast_runs(times: np.ndarray, is_kind: np.ndarray) -> np.ndarray:
    """Three or more beats of a kind in a row, at over 100 a minute."""
    linked = is_kind[:-1] & is_kind[1:] & (np.diff(times) < 1.5 * _TACHYCARDIA_SECONDS)
    first, last = runs(linked, 2).T
    is_fast = times[last] - times[first] < _TACHYCARDIA_SECONDS * (last - first)
    return np.stack([first, last + 1], axis=1)[is_fast]


def ventricular_runs(times: np.ndarray, labels: np.ndarray) -> np.ndarray:
    return _around_beats(times, _fast_runs(times, labels == "V"))


def supraventricular_tachycardia(times: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """A fast run of S beats that starts suddenly, for as long as its rate then holds."""
    rr, spans = np.diff(times), [(0, 0)]
    for first, stop in _fast_runs(times, labels == "S").tolist():
        if first < max(spans[-1][1], 2):
            continue
        usual = np.median(rr[max(first - 9, 0) : first - 1])
        if np.median(rr[first - 1 : min(first + 4, stop - 1)]) > _SUDDEN * usual:
            continue
        # In a long run the beat model comes to take these beats for the usual ones.
        slowest = min(1.2 * np.median(rr[first : stop - 1]), _TACHYCARDIA_SECONDS, 0.85 * usual)
        while stop < len(times) and rr[stop - 1] < slowest and labels[stop] != "V":
            stop += 1
        spans.append((first, stop))
    return _around_beats(times, np.array(spans[1:], int).reshape(-1, 2))


def asystole(evidence: Evidence, times: np.ndarray, duration: float) -> np.ndarray:
    """Long waits for a beat, in which the leads that showed the last beats are live but quiet."""
    ends, spans = np.append(times[1:], duration), []
    for last in np.flatnonzero(ends[: len(times)] - times >= _ASYSTOLE_SECONDS).tolist():
        start, stop = times[last], ends[last]
        first = int(start * SWINGS_PER_SECOND)
        quarters = slice(first, int(stop * SWINGS_PER_SECOND))
        quiet = _is_quiet(evidence, times[max(last - 20, 0) : last + 1], quarters)
        for begin, end in (likeliest_runs(np.where(quiet, 1, -3), 5) + first) / SWINGS_PER_SECOND:
            # The last beat's T wave is part of the wait.
            begin = start if begin - start <= 1 else begin
            end = stop if stop - end <= 1 else end
            if end - begin >= _ASYSTOLE_SECONDS:
                spans.append((begin + 0.1, end - 0.1))
    return np.array(spans).reshape(-1, 2)


def _is_quiet(evidence: Evidence, beats: np.ndarray, quarters: slice) -> np.ndarray:
    at = (beats * SWINGS_PER_SECOND).astype(int)
    before = slice(max(at[0] - 2, 0), at[-1] + 2)
    beside = (at[:, None] + (-1, 0, 1)).clip(0, len(evidence.swing) - 1)
    height = np.median(np.nan_to_num(evidence.swing[beside]).max(1), 0)
    floor = np.quantile(np.nan_to_num(evidence.swing[before]), 0.1, axis=0)
    baseline = np.median(np.nan_to_num(evidence.level[before]), 0)
    swing = evidence.swing[quarters]
    # A lead that has come off often rests far from its baseline, at a limit of the amplifier.
    is_live = np.isfinite(swing) & (np.abs(evidence.level[quarters] - baseline) < 1.5 * height)
    has_a_say = is_live & (height > 2 * floor)
    return has_a_say.any(1) & ((swing < _QUIET * height) | ~has_a_say).all(1)
