"""From evidence and labelled beats to the [n, 2] seconds at which each rhythm starts and ends.

docs/rhythms.md states these rules in words.
"""

import numpy as np
import scipy

from ecgjax.annotator.rhythm_evidence import STRIP_STEP_SECONDS, SWINGS_PER_SECOND, Evidence
from ecgjax.qrs.envelope import runs
from ecgjax.records.episodes import merged, overlaps

_VF, _NO_RHYTHM = 0, 2  # Among the classes of `Evidence.strips`.
_AF_SWITCH_COST = 30.0
_VF_BIAS, _VF_SWITCH_COST = 1.0, 3.0
_ORGANISED_COST, _FLUTTER_SECONDS = 2.0, 0.28
_SLOWEST_VF_HZ = 2.5
_SURE_VT = 2.0  # Log odds.
_VT_SWITCH_COST = 5.0
_ONSET_SECONDS = 4.0
_FEWEST_AF_BEATS = 7
_LONGEST_AF_GAP_SECONDS = 30.0
_TACHYCARDIA_SECONDS = 0.6  # An interval, at 100 a minute.
_SUDDEN = 0.75  # Of the interval before. The sinus node takes many beats to change so much.
_EVEN_BEATS, _EVEN_SECONDS = 8, 0.46  # At 130 a minute.
_ASYSTOLE_SECONDS = 4.0
_QUIET = 0.25  # Of the QRS's height, which leaves room for P waves.
_STEADY_SECONDS = 8
_DRIFT = 0.6  # Of the QRS's height, within those seconds.
_HISS = 2.5  # Times the swing of the stillest moments between the last beats.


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


def _readable(evidence: Evidence, steps: np.ndarray) -> np.ndarray:
    """[steps, leads]: how sure it is that a lead shows any rhythm."""
    per_step = round(STRIP_STEP_SECONDS * SWINGS_PER_SECOND)
    swings = evidence.swing.take(per_step * steps[:, None] + np.arange(per_step), 0, mode="clip")
    return (1 - evidence.strips[steps, :, _NO_RHYTHM]) * np.isfinite(swings).any(1) + 1e-4


def _pooled(evidence: Evidence, vt_share: float) -> np.ndarray:
    """Each step's log odds of VF, with this share of VT.

    One lead with clear beats outweighs another's artefact.
    """
    vf, vt, _, other = np.moveaxis(evidence.strips + 1e-4, -1, 0)
    weights = _readable(evidence, np.arange(len(vf)))
    by_lead = np.log((vf + vt_share * vt) / (other + (1 - vt_share) * vt))
    chance = scipy.special.expit(np.average(by_lead, 1, weights)) * weights.max(1).clip(max=1)
    return scipy.special.logit(chance.clip(0.02, 0.98))


def _organised(times: np.ndarray, steps: int) -> np.ndarray:
    """The share of each step that lies between evenly spaced beats, slower than flutter."""
    rr = np.diff(times)
    is_even = (np.abs(np.diff(np.log(rr))) < 0.1) & (rr[1:] > _FLUTTER_SECONDS) & (rr[1:] < 2)
    even = np.stack([times[1:-1], times[2:]], axis=1)[is_even]
    edges = (np.arange(steps)[:, None] + (0, 1)) * STRIP_STEP_SECONDS
    return overlaps(edges, merged(even)) / STRIP_STEP_SECONDS


def ventricular_fibrillation(evidence: Evidence, times: np.ndarray) -> np.ndarray:
    # Much of what the training data marks VT looks like VF, so the model hedges between them.
    log_odds = _pooled(evidence, vt_share=0.5) + _VF_BIAS
    log_odds -= _ORGANISED_COST * _organised(times, len(log_odds))
    # An episode at an end of the recording pays in full, since contact artefacts gather there.
    found = likeliest_runs(np.pad(log_odds, 1, constant_values=-99), _VF_SWITCH_COST) - 1
    # Fibrillation may slow as it dies down, but slow waves alone are movement or a pulse.
    is_fast = (evidence.hertz >= _SLOWEST_VF_HZ) & (evidence.strips[..., _VF] > 0.2)
    return found[[is_fast[a:b].any(1).sum() > 1 for a, b in found]] * STRIP_STEP_SECONDS


def sustained_wide_tachycardia(
    evidence: Evidence, times: np.ndarray, labels: np.ndarray
) -> np.ndarray:
    """From the signal, since the beat model takes the commonest beat nearby to be normal.

    It does see a change of shape, though. Without one, this may be a bundle branch block that has
    quickened, and needs more evidence.
    """
    log_odds = np.pad(_pooled(evidence, vt_share=1), 1, constant_values=-99)
    spans, last_stop = [], 0.0
    for steps in likeliest_runs(log_odds, _VT_SWITCH_COST):
        start, stop = (steps - 1) * STRIP_STEP_SECONDS
        rr = np.diff(times[slice(*times.searchsorted((start, stop)))])
        onset = labels[slice(*times.searchsorted((start - _ONSET_SECONDS, start + _ONSET_SECONDS)))]
        is_new_shape = (onset == "V").sum() > 1 or not np.isin(onset, ("N", "S")).any()
        is_sure = np.median(log_odds[slice(*steps)]) > _SURE_VT
        if is_new_shape or is_sure or start - last_stop < 2 * _ONSET_SECONDS:
            last_stop = stop
            spans += [(start, stop)] * bool(len(rr) > 2 and np.median(rr) < _TACHYCARDIA_SECONDS)
    return np.array(spans).reshape(-1, 2)


def pooled_af(evidence: Evidence, times: np.ndarray) -> np.ndarray:
    """Each beat's log odds of AF, over the leads that show a rhythm there."""
    weights = _readable(evidence, (times // STRIP_STEP_SECONDS).astype(int))
    return (evidence.af * weights).sum(1) / weights.sum(1)


def atrial_fibrillation(log_odds: np.ndarray, times: np.ndarray) -> np.ndarray:
    if len(times) < _FEWEST_AF_BEATS:
        return np.zeros((0, 2))
    log_odds = log_odds.clip(-4, 4)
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


def _even_runs(times: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Long, very fast and even runs of clear, narrow beats, whatever the beat model calls them."""
    rr, narrow = np.diff(times), np.isin(labels, ("N", "S"))
    is_fast = (rr < _EVEN_SECONDS) & narrow[1:]
    is_even = np.abs(np.diff(np.log(rr))) < 0.15
    return runs(is_fast[:-1] & is_fast[1:] & is_even, _EVEN_BEATS) + np.array([1, 2])


def supraventricular_tachycardia(times: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """A fast run that starts suddenly, for as long as its rate then holds."""
    rr, spans = np.diff(times), [(0, 0)]
    candidates = np.vstack([_fast_runs(times, labels == "S"), _even_runs(times, labels)])
    for first, stop in sorted(candidates.tolist()):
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
        steps = (np.arange(len(quiet)) + first) / SWINGS_PER_SECOND // STRIP_STEP_SECONDS
        is_vf = evidence.strips[steps.astype(int), :, _VF].max(1) > 0.5
        is_lull = (quiet | is_vf).mean() < 0.6  # Amid noise, calm seconds are chance.
        for begin, end in (likeliest_runs(np.where(quiet, 1, -3), 5) + first) / SWINGS_PER_SECOND:
            # The last beat's T wave is part of the wait.
            begin = start if begin - start <= 1 else begin
            end = stop if stop - end <= 1 else end
            if end - begin >= _ASYSTOLE_SECONDS and (begin == start or not is_lull):
                spans.append((begin + 0.1, end - 0.1))
    return np.array(spans).reshape(-1, 2)


def _is_quiet(evidence: Evidence, beats: np.ndarray, quarters: slice) -> np.ndarray:
    """Whether each of `quarters` is like the stillness between `beats`, which came before."""
    at = (beats * SWINGS_PER_SECOND).astype(int)
    before = slice(max(at[0] - 2, 0), at[-1] + 2)
    beside = (at[:, None] + (-1, 0, 1)).clip(0, len(evidence.swing) - 1)
    height = np.median(np.nan_to_num(evidence.swing[beside]).max(1), 0)
    floor = np.quantile(np.nan_to_num(evidence.swing[before]), 0.1, axis=0)
    baseline = np.median(np.nan_to_num(evidence.level[before]), 0)
    swing, level = evidence.swing[quarters], np.nan_to_num(evidence.level[quarters] - baseline)
    # A lead that has come off drifts, hisses or rests at a limit of the amplifier. An amplifier
    # that was overloaded is deaf for some seconds more.
    size = _STEADY_SECONDS * SWINGS_PER_SECOND
    drift = scipy.ndimage.morphological_gradient(level, (size, 1))
    hiss = scipy.ndimage.percentile_filter(np.nan_to_num(swing), 25, (size, 1))
    is_steady = (np.abs(level) < height) & (drift < _DRIFT * height) & (hiss < _HISS * floor)
    was_clear = _readable(evidence, (beats // STRIP_STEP_SECONDS).astype(int)).mean(0) > 0.5
    has_a_say = np.isfinite(swing) & is_steady & was_clear & (height > 2 * floor)
    return has_a_say.any(1) & ((swing < _QUIET * height) | ~has_a_say).all(1)
