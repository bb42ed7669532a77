"""More episodes for `rhythms.compose`, above all those timed by real hearts."""

import functools

import numpy as np
import scipy

from ecgjax.synthesis import rhythms
from ecgjax.synthesis.recorded import Recorded
from ecgjax.synthesis.rhythms import Score, log_uniform


def episodes(recorded: Recorded) -> rhythms.Episodes:
    """The simulated episodes and these."""
    table = {
        **rhythms.EPISODES,
        _changing_rate: (0.18, 60, 400),
        _interpolated: (0.04, 60, 300),
        _bigeminy: (0.2, 30, 700),
    }
    if len(recorded.sinus_intervals):
        table[functools.partial(_healthy, recorded.sinus_intervals)] = (0.3, 150, 900)
    if len(recorded.af_intervals):
        table[functools.partial(_fibrillation, recorded.af_intervals)] = (0.06, 100, 900)
    total = sum(chance for chance, _, _ in table.values())
    return {write: (chance / total, low, high) for write, (chance, low, high) in table.items()}


def _stretch(rng: np.random.Generator, intervals: np.ndarray, span: slice) -> np.ndarray:
    places = rng.integers(len(intervals)) + np.arange(span.stop - span.start)
    return intervals.take(places, mode="wrap")


def _retime(rng: np.random.Generator, score: Score, span: slice, sinus: np.ndarray) -> None:
    """Gives the sinus node new intervals. Ectopic beats stay as early, and more may be added."""
    sinus = sinus.clip(0.38, 2.2)
    smooth = scipy.ndimage.median_filter(sinus, 5)
    others = (score.interval[span] * smooth / score.sinus[span]).clip(min=0.3)
    score.interval[span] = np.where(score.free[span], sinus, others)
    score.sinus[span] = smooth
    # As the rate rises the pacemaker moves up the node, and its P wave grows.
    score.p_gain[span] = (np.median(sinus) / sinus) ** rng.choice([0, rng.uniform(0, 1.2)])
    if rng.random() < 0.35:
        kind, coupling = rng.choice(["S", "S", "V"]), rng.uniform(0.5, 0.78)
        pause = rng.uniform(1, 1.3) if kind == "S" else 2 - coupling
        gap = log_uniform(rng, 5, 60)
        rhythms.repeat_runs(
            rng, score, span, kind=kind, longest=1.2, coupling=coupling, pause=pause, gap=gap
        )


def _healthy(intervals: np.ndarray, rng: np.random.Generator, score: Score, span: slice) -> None:
    """The most uneven of a few stretches, and often more so, as in people younger than these."""
    drawn = [np.log(_stretch(rng, intervals, span)) for _ in range(int(log_uniform(rng, 1, 30)))]
    chosen = max(drawn, key=lambda each: np.abs(np.diff(each)).sum())
    trend = scipy.ndimage.gaussian_filter1d(chosen, 10)
    swing = trend - np.median(trend) + (chosen - trend) * rng.uniform(1, 2)
    _retime(rng, score, span, np.exp(swing) * np.median(score.sinus[span]) * rng.uniform(0.95, 1.3))


def _changing_rate(rng: np.random.Generator, score: Score, span: slice) -> None:
    """Effort and rest: the rate moves by up to a half, over three beats or some dozens."""
    count, hold = span.stop - span.start, int(log_uniform(rng, 6, 60))
    levels = rng.uniform(-0.5, 0.2, count // hold + 2).repeat(hold)[rng.integers(hold) :]
    change = scipy.ndimage.gaussian_filter1d(levels[:count], log_uniform(rng, 0.9, 6))
    _retime(rng, score, span, score.sinus[span] * np.exp(change + rng.normal(0, 0.012, count)))


def _fibrillation(
    intervals: np.ndarray, rng: np.random.Generator, score: Score, span: slice
) -> None:
    rhythms.fibrillate(score, span, _stretch(rng, intervals, span))


def _interpolated(rng: np.random.Generator, score: Score, span: slice) -> None:
    """V beats between two sinus beats, the second of which then seems early."""
    if np.median(score.sinus[span]) > 0.75:
        coupling, gap = rng.uniform(0.42, 0.56), log_uniform(rng, 2, 30)
        pause = rng.uniform(1, 1.15) - coupling
        rhythms.repeat_runs(
            rng, score, span, kind="V", longest=1, coupling=coupling, pause=pause, gap=gap
        )


def _bigeminy(rng: np.random.Generator, score: Score, span: slice) -> None:
    """Every second or third beat is ectopic, so steadily that it need be only a little early."""
    kind, coupling = rng.choice(["S", "V"], p=(0.8, 0.2)), rng.uniform(0.58, 0.97)
    pause = max(rng.uniform(1, 1.3), 1.12 * coupling) if kind == "S" else 2 - coupling
    p_wave = int(rng.integers(rhythms.FOCI)) if kind == "S" else rhythms.NO_P
    between, jitter = int(rng.random() < 0.25), log_uniform(rng, 0.008, 0.04)
    lapses, at = log_uniform(rng, 0.01, 0.3), span.start
    while at < span.stop:
        early, late = score.sinus[at] * np.exp(rng.normal(np.log([coupling, pause]), jitter))
        at = score.ectopic(at, kind, np.array([early]), late, p_wave) + between
        at += int(rng.integers(1, 8)) if rng.random() < lapses else 0


# For strips of seconds.
SHORT_EPISODES: rhythms.Episodes = {
    rhythms.unchanged: (0.15, 5, 20),
    rhythms.premature_beats: (0.2, 10, 60),
    rhythms.atrial_runs: (0.03, 10, 60),
    rhythms.ventricular_beats: (0.27, 10, 60),
    _bigeminy: (0.05, 10, 60),
    _changing_rate: (0.3, 60, 100),
}
