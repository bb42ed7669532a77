"""Rhythms that the training records have too few of, written over their sinus beats.

This file plans intervals and labels; `splicing` makes the signal to match.
"""

import dataclasses
from collections.abc import Callable, Mapping

import numpy as np
import scipy

_SHORTEST_SECONDS = 0.3
FOCI = 3
SINUS_P, NO_P = -1, -2


@dataclasses.dataclass
class Score:
    """What each beat is to become."""

    interval: np.ndarray  # Seconds since the beat before.
    kind: np.ndarray  # "N", "S", "V", or "" for any other class.
    p_wave: np.ndarray  # SINUS_P (its own), NO_P, or the number of an ectopic focus.
    p_gain: np.ndarray  # Of a sinus P wave.
    fibrillating: np.ndarray
    free: np.ndarray  # Sinus beats that follow a sinus beat, in regular rhythm.
    sinus: np.ndarray  # The sinus interval around each beat.
    has_v: bool

    def ectopic(self, at: int, kind: str, intervals: np.ndarray, pause: float, p_wave: int) -> int:
        """Writes a run from beat `at`, up to the first beat that is not free. Returns its end."""
        free = self.free[at : at + len(intervals) + 1]
        count = int(np.argmin(np.append(free, False))) - 1
        if count < 1:
            return at + 1
        run = slice(at, at + count)
        self.interval[run] = np.maximum(intervals[:count], _SHORTEST_SECONDS)
        self.interval[run.stop] = pause
        self.kind[run], self.p_wave[run] = kind, p_wave
        return run.stop + 1


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def repeat_runs(
    rng: np.random.Generator,
    score: Score,
    span: slice,
    *,
    kind: str,
    longest: float,
    coupling: float,
    pause: float,
    gap: float,
) -> None:
    """Runs of 1 to `longest` beats at `coupling` x the sinus interval, about `gap` beats apart."""
    p_wave = int(rng.integers(FOCI)) if kind == "S" else NO_P
    jitter, at = rng.uniform(0.015, 0.08), span.start
    while at < span.stop:
        length = min(int(log_uniform(rng, 1, longest + 1)), span.stop - at)
        factors = np.minimum(coupling * np.exp(rng.normal(0, jitter, length)), max(coupling, 0.88))
        after = score.sinus[at] * pause * np.exp(rng.normal(0, 0.06))
        at = score.ectopic(at, kind, score.sinus[at] * factors, after, p_wave)
        at += int(rng.exponential(gap))


def unchanged(rng: np.random.Generator, score: Score, span: slice) -> None:
    pass


def premature_beats(rng: np.random.Generator, score: Score, span: slice) -> None:
    coupling, pause, gap = rng.uniform(0.5, 0.9), rng.uniform(1, 1.3), log_uniform(rng, 0.3, 40)
    repeat_runs(rng, score, span, kind="S", longest=1.3, coupling=coupling, pause=pause, gap=gap)


def atrial_runs(rng: np.random.Generator, score: Score, span: slice) -> None:
    coupling, pause, gap = rng.uniform(0.42, 0.72), rng.uniform(1, 1.6), log_uniform(rng, 4, 60)
    longest = log_uniform(rng, 5, 120)
    repeat_runs(
        rng, score, span, kind="S", longest=longest, coupling=coupling, pause=pause, gap=gap
    )


def _slow_sinus_with_runs(rng: np.random.Generator, score: Score, span: slice) -> None:
    """A sick sinus node: long, uneven pauses, with an atrial focus filling most of the time."""
    slowing = rng.uniform(1.4, 2.6)
    score.sinus[span] *= slowing * np.exp(
        rng.normal(0, rng.uniform(0.02, 0.2), span.stop - span.start)
    )
    score.interval[span] = np.where(score.free[span], score.sinus[span], score.interval[span])
    cycle, p_wave = (
        rng.uniform(0.65, 1.0) * np.median(score.sinus[span]) / slowing,
        rng.integers(FOCI),
    )
    longest, gap, at = log_uniform(rng, 3, 25), log_uniform(rng, 0.3, 4), span.start
    while at < span.stop:
        length = min(int(log_uniform(rng, 1, longest + 1)), span.stop - at)
        intervals = cycle * np.exp(rng.normal(0, 0.05, length))
        at = score.ectopic(at, "S", intervals, score.sinus[at], int(p_wave)) + int(
            rng.exponential(gap)
        )


def ventricular_beats(rng: np.random.Generator, score: Score, span: slice) -> None:
    if score.has_v:
        coupling, longest = rng.uniform(0.5, 0.98), rng.choice([1.1, 1.1, 3, 15])
        pause, gap = 2 - coupling * rng.uniform(1, 1.05), log_uniform(rng, 1, 40)
        repeat_runs(
            rng, score, span, kind="V", longest=longest, coupling=coupling, pause=pause, gap=gap
        )


def _fibrillation(rng: np.random.Generator, score: Score, span: slice) -> None:
    """Random intervals and no P waves. The beats are normal ones, however early they come."""
    mean = np.median(score.sinus[span]) * rng.uniform(0.55, 1.1)
    drawn = mean * np.exp(rng.normal(0, rng.uniform(0.1, 0.3), span.stop - span.start))
    if rng.random() < 0.35:  # Flutter: every second to every fifth of its waves gets through.
        wave = rng.uniform(0.18, 0.27)
        drawn = wave * np.maximum(np.round(drawn / wave), 2) * rng.normal(1, 0.035, len(drawn))
    fibrillate(score, span, drawn)


def fibrillate(score: Score, span: slice, drawn: np.ndarray) -> None:
    """Gives the sinus beats the intervals `drawn`, and takes their P waves away."""
    free = score.free[span]
    score.interval[span] = np.where(
        free, np.maximum(drawn, _SHORTEST_SECONDS), score.interval[span]
    )
    score.p_wave[span] = np.where(score.kind[span] == "N", NO_P, SINUS_P)
    score.kind[span] = np.where(score.kind[span] == "S", "N", score.kind[span])
    score.fibrillating[span] = True


def _sinus_arrhythmia(rng: np.random.Generator, score: Score, span: slice) -> None:
    """Swings of rate, and now and then a dropped beat, all with the sinus P wave."""
    count = span.stop - span.start
    swing = scipy.ndimage.gaussian_filter1d(rng.standard_normal(count), log_uniform(rng, 1, 15))
    swing = ((swing - swing.mean()) / (swing.std() + 1e-9)).clip(-3, 3)
    if rng.random() < 0.4:  # Between two levels, as in sleep apnoea.
        swing = 1.4 * np.tanh(1.5 * swing)
    factor = np.exp(swing * rng.uniform(0.04, 0.14))
    dropped = rng.random(count) < rng.choice([0, 0, 0.02, 0.1])
    factor *= np.where(dropped, rng.uniform(1.6, 2.1), 1)
    score.interval[span] *= np.where(score.free[span], factor, 1)


def _breathing(rng: np.random.Generator, score: Score, span: slice) -> None:
    """The strong sinus arrhythmia of a young heart: it quickens for a few beats at each breath."""
    phase = np.cumsum(rng.normal(1, 0.25, span.stop - span.start)) / rng.uniform(3, 7)
    factor = np.exp(rng.uniform(0.05, 0.2) * np.sin(2 * np.pi * phase)) * rng.uniform(1, 1.25)
    score.interval[span] *= np.where(score.free[span], factor, 1)


def _heart_block(rng: np.random.Generator, score: Score, span: slice) -> None:
    """Many beats are dropped. Those that get through come sooner than most, yet are normal."""
    chance = scipy.ndimage.gaussian_filter1d(
        rng.random(span.stop - span.start), log_uniform(rng, 0.3, 9)
    )
    dropped = chance < np.quantile(chance, rng.uniform(0.15, 0.7))
    score.interval[span] *= np.where(score.free[span] & dropped, rng.uniform(1.75, 2.05), 1)


# Episode -> (its chance, its shortest and longest length in beats).
Episodes = Mapping[Callable[[np.random.Generator, Score, slice], None], tuple[float, int, int]]
EPISODES: Episodes = {
    unchanged: (0.04, 100, 600),
    premature_beats: (0.22, 60, 400),
    atrial_runs: (0.15, 60, 400),
    _slow_sinus_with_runs: (0.08, 100, 900),
    ventricular_beats: (0.11, 60, 400),
    _fibrillation: (0.17, 100, 1200),
    _sinus_arrhythmia: (0.1, 100, 600),
    _breathing: (0.08, 100, 900),
    _heart_block: (0.05, 60, 400),
}


def compose(
    rng: np.random.Generator,
    times: np.ndarray,
    kind: np.ndarray,
    table: Episodes = EPISODES,
    *,
    has_v: bool = False,
) -> Score:
    """Episodes of random rhythms over a record with beats of `kind` at `times`.

    V beats are written only if the record has some to copy, or if the caller `has_v`.
    """
    interval = np.diff(times, prepend=2 * times[0] - times[1])
    steady = (kind == "N") & (np.roll(kind, 1) == "N") & (interval < 2)
    steady[0] = False
    place = np.arange(len(times))
    known = np.interp(place, place[steady], interval[steady]) if steady.any() else interval
    sinus = scipy.ndimage.median_filter(known, 15)
    regular = scipy.ndimage.median_filter(np.abs(np.log(known / sinus)), 61) < 0.05
    score = Score(
        interval=interval,
        kind=kind.copy(),
        p_wave=np.full(len(times), SINUS_P),
        p_gain=np.ones(len(times)),
        fibrillating=np.zeros(len(times), bool),
        free=steady & regular & (sinus > 0.55),  # In a faster rhythm P and T cannot be parted.
        sinus=sinus,
        has_v=has_v or (kind == "V").sum() >= 5,
    )
    episodes, start = list(table.items()), 0
    while start < len(times):
        write, (_, *lengths) = episodes[rng.choice(len(episodes), p=[e[0] for _, e in episodes])]
        span = slice(start, start := min(start + int(log_uniform(rng, *lengths)), len(times)))
        if score.free[span].mean() > 0.6:
            write(rng, score, span)
    return score
