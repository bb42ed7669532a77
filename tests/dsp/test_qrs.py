"""Detection and unreadable stretches, on a simulated ECG whose beats are known."""

import os
from pathlib import Path

import numpy as np
import pytest
import wfdb.processing

from ecgjax import records
from ecgjax.dsp.qrs import detect_qrs, scan
from ecgjax.dsp.quality import Stretch

MITDB = Path(os.environ.get("ECGJAX_DATA", "absent"), "mitdb")
# Offset (s), width (s) and height (mV) of each wave.
P_WAVE = [(-0.17, 0.025, 0.15)]
NORMAL = [*P_WAVE, (0, 0.011, 1.0), (0.03, 0.01, -0.25), (0.28, 0.05, 0.3)]
TALL_T = [*NORMAL[:-1], (0.32, 0.04, 1.0)]
WIDE = [(0, 0.03, -1.5), (0.16, 0.05, 0.5)]
BEATS = 0.5 + np.random.default_rng(0).uniform(0.6, 1.1, 140).cumsum()


def simulate(beats=BEATS, fs=250, waves=NORMAL, noise=0.01):
    time = np.arange(round((beats[-1] + 0.6) * fs)) / fs
    signal = noise * np.random.default_rng(1).normal(size=len(time))
    for beat in beats:
        near = slice(max(int((beat - 0.5) * fs), 0), int((beat + 0.6) * fs))
        for offset, width, height in waves:
            signal[near] += height * np.exp(-0.5 * ((time[near] - beat - offset) / width) ** 2)
    return signal


def assert_finds(beats, signal, fs=250, tolerance=0.008):
    found = scan(records.from_array(signal, fs))
    np.testing.assert_allclose(found.beats / fs, beats, atol=tolerance)
    assert not found.unreadable


@pytest.mark.parametrize("fs", [100, 128, 257, 360, 1000, 2000])
def test_beats_are_on_the_r_peak_at_any_rate_despite_hum_and_wander(fs):
    signal = simulate(fs=fs)
    time = np.arange(len(signal)) / fs
    assert_finds(BEATS, signal + np.sin(2 * time) + 0.1 * np.sin(2 * np.pi * 50 * time), fs)


@pytest.mark.parametrize(("gain", "offset"), [(-1, 0), (1e-3, 0), (1e6, 0), (200, 1024)])
def test_polarity_and_unit_change_nothing(gain, offset):
    signal = simulate(noise=0.05)
    plain, changed = (records.from_array(x, 250) for x in (signal, gain * signal + offset))
    np.testing.assert_array_equal(detect_qrs(changed), detect_qrs(plain))


@pytest.mark.parametrize(
    ("interval", "count", "waves"),
    [(2.0, 30, NORMAL), (0.28, 99, NORMAL), (0.3, 99, WIDE), (1.1, 50, TALL_T), (0.8, 4, NORMAL)],
    ids=["30 bpm", "214 bpm", "wide tachycardia", "tall T waves", "short strip"],
)
def test_rhythms(interval, count, waves):
    beats = 0.4 + interval * np.arange(count)
    assert_finds(beats, simulate(beats, waves=waves))


def test_bigeminy_with_large_ectopic_beats():
    normal = 0.5 + 1.6 * np.arange(40)
    signal = 2 * simulate(normal + 0.45, waves=WIDE)
    signal[: len(simulate(normal))] += 0.6 * simulate(normal)
    assert_finds(np.sort(np.r_[normal, normal + 0.45]), signal)


@pytest.mark.parametrize("seconds", [3, 8, 20])
def test_a_pause_with_blocked_p_waves_is_neither_beats_nor_noise(seconds):
    blocked = (BEATS > 40) & (40 + seconds > BEATS)
    signal = simulate(BEATS[~blocked])
    p_waves = simulate(BEATS[blocked], waves=P_WAVE, noise=0)
    signal[: len(p_waves)] += p_waves
    assert_finds(BEATS[~blocked], signal)


@pytest.mark.parametrize("seconds", [10, 300])
@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda noise: noise, "noise"),
        (np.cumsum, "noise"),
        (lambda noise: np.sin(np.arange(len(noise)) / 100), "noise"),
        (np.ones_like, "flat"),
        (lambda noise: np.round(noise / 3.5), "flat"),
        (lambda noise: noise * np.nan, "gap"),
    ],
)
def test_no_beats_without_a_heart(make, reason, seconds):
    signal = make(np.random.default_rng(0).normal(size=360 * seconds))
    found = scan(records.from_array(signal, 360))
    assert (len(found.beats), found.unreadable) == (0, [Stretch(0, len(signal), reason)])


@pytest.mark.parametrize("length", [0, 1, 30])
def test_tiny_recordings_do_not_crash(length):
    assert len(detect_qrs(records.from_array(np.zeros(length), 360))) == 0


def spoiled():
    signal = simulate() + 2
    signal[2500:4000], signal[7000:8000], signal[10_001] = np.nan, -5, np.nan
    signal[15_000:20_000] = 2 + np.random.default_rng(0).normal(0, 0.5, 5000)
    return signal


def test_spoiled_stretches_are_marked_and_the_beats_around_them_kept():
    recording = records.from_array(spoiled(), 250)
    beats, (gap, flat, noise) = scan(recording)
    assert (gap, flat) == ((2500, 4000, "gap"), (7000, 8000, "flat"))
    np.testing.assert_allclose(noise[:2], (15_000, 20_000), atol=500)
    true = BEATS[BEATS < 55] * 250
    true = true[((true < 2500) | (true > 4000)) & ((true < 7000) | (true > 8000))]
    np.testing.assert_allclose(beats[beats < 55 * 250], true, atol=2)
    assert not ((noise.start <= beats) & (beats < noise.stop)).any()


@pytest.mark.parametrize("seconds", [7, 61])
def test_chunk_borders_change_nothing(seconds):
    signal = np.concatenate([spoiled(), np.full(30_000, np.nan), simulate(noise=0.2), spoiled()])
    recording = records.from_array(signal, 250)
    whole, chunked = scan(recording), scan(recording, chunk_seconds=seconds)
    np.testing.assert_array_equal(chunked.beats, whole.beats)
    assert chunked.unreadable == whole.unreadable


@pytest.mark.skipif(not MITDB.is_dir(), reason="needs $ECGJAX_DATA/mitdb")
@pytest.mark.parametrize("name", ["106", "108", "119", "208", "217"])
def test_real_records_as_wfdb_scores_them(name):
    recording = records.open_recording(MITDB / name)
    reference = records.read_beats(MITDB / name, "atr", 360)
    true = reference.samples[np.isin(reference.symbols, list(records.BEAT_SYMBOLS))]
    beats = detect_qrs(recording)
    result = wfdb.processing.compare_annotations(true, beats, 54)
    assert min(result.sensitivity, result.positive_predictivity) > 0.99
    inverted = records.from_array(-1000 * recording.read(0, recording.length), 360)
    np.testing.assert_array_equal(detect_qrs(inverted), beats)
    np.testing.assert_array_equal(detect_qrs(recording, chunk_seconds=100), beats)
