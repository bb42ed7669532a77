"""Warnings for what is not an adult's ECG, on simulated signals, and silence on real ECG."""

import os
from pathlib import Path

import numpy as np
import pytest
import scipy.signal

from ecgjax import records
from ecgjax.annotator.plausibility import warnings
from ecgjax.records.episodes import Episode
from ecgjax.records.opening import open_every_lead

DATA = Path(os.environ.get("ECGJAX_DATA", "absent"))
NO_BEATS = np.empty(0, np.int64)
# Offset (s), width (s) and height of each wave.
NORMAL = [(-0.17, 0.025, 0.15), (0, 0.011, 1.0), (0.03, 0.01, -0.25), (0.28, 0.05, 0.3)]
QUICK = [(0, 0.011, 1.0), (0.03, 0.01, -0.25), (0.17, 0.035, 0.3)]
WIDE = [(0, 0.03, -1.5), (0.3, 0.06, 0.5)]
PULSE = [(0, 0.08, 1.0), (0.28, 0.11, 0.45)]


def beating(time, bpm, waves, pace=1.0):
    """Beats with a little sinus arrhythmia, whose waves run `pace` times as fast as `waves`."""
    phase = bpm / 60 * (time + 0.02 * np.sin(1.5 * time))
    since = (phase % 1 + np.array([[-1], [0], [1]])) * 60 / bpm * pace
    return sum(h * np.exp(-0.5 * ((since - at) / w) ** 2).sum(0) for at, w, h in waves)


def sine(time, hz):
    return np.sin(2 * np.pi * hz * time)


def white(time):
    return np.random.default_rng(len(time)).normal(size=len(time))


def fibrillation(time):
    band = scipy.signal.butter(2, (3.5, 7), "bandpass", fs=1 / time[1])
    return 5 * scipy.signal.lfilter(*band, white(time)[::-1])


OTHERS = {
    "rat": ("(about 35", lambda t: beating(t, 355, NORMAL, 5)),
    "mouse": ("small animal", lambda t: beating(t, 620, NORMAL, 7)),
    "infant": ("infant", lambda t: beating(t, 145, NORMAL, 1.9)),
    "half the rate": ("above", lambda t: beating(t, 34, NORMAL, 0.45)),
    "a quarter of the rate": ("above", lambda t: beating(t, 18, NORMAL, 0.25)),
    "pulse": ("pulse wave", lambda t: beating(t, 68, PULSE) + 0.3 * sine(t, 0.25)),
    "quick pulse": ("pulse wave", lambda t: beating(t, 112, PULSE, 1.4)),
    "breathing": ("respiration", lambda t: sine(t, 0.27) + 0.3 * sine(t, 0.54)),
    "sawtooth": ("counter", lambda t: 1.1 * t % 1),
    "slow sine": ("sine wave of 1.2 Hz", lambda t: sine(t, 1.2)),
    "sine like flutter": ("sine wave of 5 Hz", lambda t: sine(t, 5)),
    "hum": ("sine wave of 50 Hz", lambda t: sine(t, 50)),
    "calibration": ("square", lambda t: 1.0 * (t % 1 < 0.2)),
    "white noise": ("noise", white),
}
ADULTS = {
    "sinus": lambda t: beating(t, 70, NORMAL),
    "athlete": lambda t: beating(t, 36, NORMAL, 0.85),
    "SVT": lambda t: beating(t, 210, QUICK),
    "escape": lambda t: beating(t, 33, WIDE),
    "VT": lambda t: beating(t, 170, WIDE, 1.3),
    "VF": fibrillation,
    "under hum": lambda t: beating(t, 70, NORMAL) + 3 * sine(t, 60),
    "under wander": lambda t: beating(t, 70, NORMAL) + 5 * sine(t, 0.3),
}


def judged(signal, fs, beats=NO_BEATS):
    return " ".join(warnings(records.from_array(signal, fs), beats))


def recorded(make, fs, seconds, gain):
    time = np.arange(fs * seconds) / fs
    return gain * (2 + make(time) + 0.004 * white(time))


@pytest.mark.parametrize(("fs", "seconds", "gain"), [(250, 30, 1), (1000, 12, -700)])
@pytest.mark.parametrize("name", OTHERS)
def test_other_signals_are_named(name, fs, seconds, gain):
    words, make = OTHERS[name]
    assert words in judged(recorded(make, fs, seconds, gain), fs)


@pytest.mark.parametrize(("fs", "seconds", "gain"), [(128, 30, 1), (500, 8, -700)])
@pytest.mark.parametrize("name", ADULTS)
def test_an_adults_rhythms_pass(name, fs, seconds, gain):
    assert not judged(recorded(ADULTS[name], fs, seconds, gain), fs)


@pytest.mark.parametrize(
    ("words", "make"),
    [
        ("counter", lambda n: n % 256),
        ("counter", lambda n: n / 250),
        ("counter", lambda n: -(n // 100)),
        ("marker", lambda n: n % 200 == 0),
        ("sine", lambda n: sine(n / 250, 1)),
        ("sine", lambda n: sine(n / 250, 60)),
    ],
)
def test_columns_without_noise(words, make):
    signal = make(np.arange(7500)).astype(float)
    assert words in judged(signal, 250)


def test_one_good_lead_or_the_hours_with_beats_are_enough():
    time = np.arange(128 * 600) / 128
    ecg, noise = beating(time, 70, NORMAL), white(time)
    assert not judged(np.stack([noise, np.full_like(ecg, np.nan), ecg], axis=1), 128)
    leads_off = np.where(time < 60, ecg, noise)
    assert not judged(leads_off, 128, np.arange(0, 128 * 60, 110))
    assert "noise" in judged(leads_off, 128)


@pytest.mark.parametrize(
    ("name", "rhythm", "is_excused"),
    [
        ("white noise", "VF", True),
        ("breathing", "asystole", True),
        ("sine like flutter", "VF", False),
    ],
)
def test_an_episode_excuses_only_what_it_can_look_like(name, rhythm, is_excused):
    recording = records.from_array(recorded(OTHERS[name][1], 250, 30, 1), 250)
    assert warnings(recording, NO_BEATS, [Episode(rhythm, 0, 2)])
    assert bool(warnings(recording, NO_BEATS, [Episode(rhythm, 0, 30)])) != is_excused


@pytest.mark.parametrize("signal", [np.zeros(3000), np.full(3000, np.nan), np.arange(9.0)])
def test_nothing_is_said_of_nothing(signal):
    assert not judged(signal, 250)


@pytest.mark.parametrize(
    "name", ["mitdb/107", "mitdb/207", "svdb/800", "cudb/cu07", "vfdb/422", "ludb/data/8"]
)
def test_real_paced_wide_and_fibrillating_hearts_pass(name):
    if not (path := DATA / f"{name}.hea").is_file():
        pytest.skip(f"needs $ECGJAX_DATA/{name}")
    assert not warnings(open_every_lead(path), NO_BEATS)
