"""Episodes in simulated signals whose rhythms are known by construction, and in real records."""

import os
from pathlib import Path

import numpy as np
import pytest
import scipy.signal

import ecgjax
from ecgjax import records
from ecgjax.annotator import rhythm_evidence, rhythm_rules
from ecgjax.errors import EcgjaxError
from ecgjax.records.episodes import read_episodes
from tests.support import needs

DATA = Path(os.environ.get("ECGJAX_DATA", "absent"))
FS = 250
# Offset (s), width (s) and height of each wave.
P_WAVE = [(-0.17, 0.025, 0.15)]
NARROW = [(0, 0.011, 1.0), (0.03, 0.01, -0.25), (0.22, 0.04, 0.25)]
WIDE = [(0, 0.032, -1.6), (0.17, 0.05, 0.7)]
PULSE = [(0, 0.08, 1.0), (0.28, 0.11, 0.45)]


def drawn(times, waves, seconds=90):
    since = np.arange(seconds * FS) / FS - np.asarray(times)[:, None]
    return sum(h * np.exp(-0.5 * ((since - at) / w) ** 2).sum(0) for at, w, h in waves)


def band(low, high, seconds=90):
    white = np.random.default_rng(0).normal(size=seconds * FS)
    noise = scipy.signal.sosfilt(
        scipy.signal.butter(3, (low, high), "band", fs=FS, output="sos"), white
    )
    return noise / noise.std()


def sinus(start=0, stop=90):
    times = np.arange(start + 0.5, stop - 0.2, 0.85)
    return drawn(times + 0.02 * np.sin(1.5 * times), P_WAVE + NARROW)


def between_sinus(middle):
    """`middle` from 30 s to 60 s."""
    inside = np.arange(90 * FS) // (30 * FS) == 1
    return np.where(inside, middle, 0) + sinus(0, 30) + sinus(60, 90) + 0.008 * band(0.5, 60)


def irregular(start, stop):
    times = start + np.cumsum(np.random.default_rng(1).uniform(0.42, 0.95, 200))
    return drawn(times[times < stop - 0.4], NARROW) + 0.025 * band(5, 8)


def fibrillation():
    return 0.35 * band(4, 6)


def episodes_of(found):
    return [(e["rhythm"], e["start_s"], e["end_s"]) for e in found.summary["episodes"]]


MIDDLES = {
    "AF": lambda: irregular(30, 60),
    "VF": fibrillation,
    "VT": lambda: drawn(np.arange(30.1, 59.8, 0.37), WIDE),
    "SVT": lambda: drawn(np.arange(29.85, 59.8, 0.38), NARROW),
    "asystole": lambda: drawn(np.arange(30.3, 60, 0.85), P_WAVE),
}


@pytest.mark.parametrize("rhythm", MIDDLES)
def test_an_episode_is_named_and_timed(rhythm):
    found = ecgjax.annotate(between_sinus(MIDDLES[rhythm]()), FS)
    assert episodes_of(found) == [(rhythm, pytest.approx(30, abs=4), pytest.approx(60, abs=4))]
    assert not found.summary["warnings"]
    within = set(found.labels[(found.samples > 34 * FS) & (found.samples < 56 * FS)])
    assert within == {"AF": {"N"}, "VT": {"V"}, "SVT": {"S"}}.get(rhythm, set())
    assert found.summary["af_burden"] == pytest.approx((rhythm == "AF") / 3, abs=0.05)


LOOSE_LEADS = {
    "flat": lambda signal: 0,
    "gap": lambda signal: np.nan,
    "at the limit": lambda signal: signal + 5,
    "hiss": lambda signal: 0.05 * band(1, 100)[: len(signal)],
    "loud hiss": lambda signal: band(1, 100)[: len(signal)],
    "hum": lambda signal: signal + 0.08 * np.sin(2 * np.pi * 50 / FS * np.arange(len(signal))),
    "drift": lambda signal: signal + 0.5 * band(0.05, 0.4)[-len(signal) :],
}


@pytest.mark.parametrize("kind", LOOSE_LEADS)
def test_a_loose_lead_is_no_episode(kind):
    signal = between_sinus(0)
    signal[30 * FS : 60 * FS] = LOOSE_LEADS[kind](signal[30 * FS : 60 * FS])
    assert not episodes_of(ecgjax.annotate(signal, FS))


def test_slow_smooth_waves_are_not_fibrillation():
    signal = between_sinus(drawn(np.arange(30, 60, 0.7), PULSE))
    assert "VF" not in [rhythm for rhythm, *_ in episodes_of(ecgjax.annotate(signal, FS))]


@pytest.mark.parametrize("middle", [fibrillation, lambda: 0])
def test_a_lead_with_beats_overrules_one_that_shows_none(middle):
    leads = np.stack([between_sinus(middle()), sinus() + 0.008 * band(0.5, 60)], axis=1)
    assert not episodes_of(ecgjax.annotate(leads, FS))


def test_early_beats_with_p_waves_are_not_af():
    is_early = np.random.default_rng(2).random(130) < 0.3
    times = np.cumsum(np.where(is_early, np.linspace(0.5, 0.62, 130), 0.85))
    signal = drawn(times, NARROW) + drawn(times[~is_early], P_WAVE) + 0.008 * band(0.5, 60)
    assert not ecgjax.annotate(signal, FS).summary["af_burden"]


@pytest.mark.parametrize("seconds", [10, 30])
@pytest.mark.parametrize(
    ("rhythm", "make"), [("VF", fibrillation), ("AF", lambda: irregular(0, 90))]
)
def test_a_strip_may_be_one_episode(rhythm, make, seconds):
    found = ecgjax.annotate(-300 * make()[: seconds * FS], FS)
    assert episodes_of(found) == [(rhythm, 0, seconds)]
    assert not found.summary["warnings"]
    assert not found.summary["unreadable"]


@pytest.mark.parametrize("seconds", [1.2, 0.85, 0.6])
def test_a_pulse_wave_is_not_fibrillation(seconds):
    pulse = drawn(np.arange(0, 90, seconds), PULSE) + 0.004 * band(1, 60)
    summary = ecgjax.annotate(pulse, FS).summary
    assert "pulse wave" in summary["warnings"][0]
    assert not summary["episodes"]


def test_a_flat_line_is_still_refused():
    with pytest.raises(EcgjaxError, match="No heartbeats"):
        ecgjax.annotate(np.zeros(20 * FS), FS)


def test_pieces_leave_no_mark(monkeypatch):
    recording = records.from_array(between_sinus(irregular(30, 60)), FS)
    beats, models = np.arange(100, 89 * FS, 190), rhythm_evidence.shipped_models()
    whole = rhythm_evidence.gather(recording, beats, models)
    monkeypatch.setattr(rhythm_evidence, "_PIECE_SECONDS", 40)
    pieced = rhythm_evidence.gather(recording, beats, models)
    for name, expected in vars(whole).items():
        np.testing.assert_allclose(getattr(pieced, name), expected, atol=0.02)


def test_likeliest_runs_beat_every_other_path():
    paths = (np.arange(2**10)[:, None] >> np.arange(10)) & 1
    for log_odds in np.random.default_rng(0).normal(0, 2, (20, 10)):
        best = paths[np.argmax(paths @ log_odds - 1.5 * np.abs(np.diff(paths)).sum(1))]
        edges = np.flatnonzero(np.diff(best, prepend=0, append=0))
        assert rhythm_rules.likeliest_runs(log_odds, 1.5).ravel().tolist() == edges.tolist()


@pytest.mark.parametrize(
    ("name", "rhythm"),
    [
        pytest.param("cudb/cu01", "VF", marks=needs("cudb")),
        pytest.param("mitdb/201", "AF", marks=needs("mitdb")),
    ],
)
def test_real_episodes_agree_with_their_annotations(name, rhythm):
    """These are training records, so this guards the wiring and measures nothing."""
    summary = ecgjax.annotate(DATA / name).summary
    marks = records.read_beats(DATA / name, "atr", summary["fs"])
    seconds = np.arange(summary["duration_s"])[:, None]

    def during(episodes):
        starts, ends = np.array([rest for kind, *rest in episodes if kind == rhythm]).T
        return ((starts <= seconds) & (seconds < ends)).any(1)

    marked = during(read_episodes(marks, summary["duration_s"]))
    called = during(map(dict.values, summary["episodes"]))
    assert (marked & called).sum() > 0.8 * (marked | called).sum()
