"""Detection and unreadable stretches, on a simulated ECG whose beats are known."""

import os
import zlib
from pathlib import Path

import numpy as np
import pytest
import wfdb.processing

from ecgjax import records
from ecgjax.qrs.detector import scan
from ecgjax.qrs.quality import Stretch
from ecgjax.qrs.rules import detect_qrs

MITDB = Path(os.environ.get("ECGJAX_DATA", "absent"), "mitdb")
# Offset (s), width (s) and height (mV) of each wave.
P_WAVE = [(-0.17, 0.025, 0.15)]
NORMAL = [*P_WAVE, (0, 0.011, 1.0), (0.03, 0.01, -0.25), (0.28, 0.05, 0.3)]
TALL_T = [*NORMAL[:-1], (0.3, 0.04, 2.0)]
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
    assert not found.doubtful.any()
    return found


@pytest.mark.parametrize("fs", [100, 128, 257, 360, 1000, 2000])
def test_beats_are_on_the_r_peak_at_any_rate_despite_hum_and_wander(fs):
    signal = simulate(fs=fs)
    time = np.arange(len(signal)) / fs
    assert_finds(BEATS, signal + np.sin(2 * time) + 0.1 * np.sin(2 * np.pi * 50 * time), fs)


@pytest.mark.parametrize(("gain", "offset"), [(-1, 0), (1e-3, 0), (1e6, 0), (200, 1024)])
def test_polarity_and_unit_change_nothing(gain, offset):
    signal = simulate(noise=0.05)
    plain, changed = (records.from_array(x, 250) for x in (signal, gain * signal + offset))
    np.testing.assert_array_equal(scan(changed).beats, scan(plain).beats)


@pytest.mark.parametrize(
    ("interval", "count", "waves"),
    [(2.0, 30, NORMAL), (0.28, 99, NORMAL), (0.3, 99, WIDE), (1.1, 50, TALL_T), (0.8, 4, NORMAL)],
    ids=["30 bpm", "214 bpm", "wide tachycardia", "tall T waves", "short strip"],
)
def test_rhythms(interval, count, waves):
    beats = 0.4 + interval * np.arange(count)
    assert_finds(beats, simulate(beats, waves=waves))


@pytest.mark.parametrize(
    ("interval", "coupling", "size", "every"),
    [(1.6, 0.45, 3, 1), (1.6, 0.3, 1, 1), (0.8, 0.28, 1, 5), (1.1, 0.45, 5, 4)],
    ids=["bigeminy", "bigeminy on the T wave", "R on T", "huge and interpolated"],
)
def test_ventricular_beats_are_found_and_not_doubted(interval, coupling, size, every):
    normal = 0.5 + interval * np.arange(40)
    ectopic = normal[:-1:every] + coupling
    if interval < 1:  # The next sinus beat finds the ventricles refractory.
        normal = np.delete(normal, np.s_[1::every])
    signal = simulate(normal)
    wide = size * simulate(ectopic, waves=WIDE, noise=0)
    signal[: len(wide)] += wide
    assert_finds(np.sort(np.r_[normal, ectopic]), signal, tolerance=0.02)


@pytest.mark.parametrize(("fs", "speed"), [(1000, 5), (2000, 8)])
def test_a_rodent_s_beats_are_counted(fs, speed):
    beats = 0.4 + 0.85 * np.arange(60)
    assert_finds(beats / speed, simulate(beats, fs / speed), fs)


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
    found = scan(records.from_array(np.zeros((length, 2)), 360))
    assert (found.beats.shape, found.quality.shape) == ((0,), (0, 2))


CLEAN = simulate()
TIME = np.arange(len(CLEAN)) / 250
NOISE = np.random.default_rng(2).normal(size=len(TIME))
SECOND = simulate(waves=[(0.005, 0.01, 0.2), (0.035, 0.012, -0.8), (0.28, 0.05, 0.2)])
OTHER_SIGNALS = {
    "gap": NOISE * np.nan,
    "flat": 0 * NOISE,
    "loose": 0.01 * NOISE,
    "noise": 3 * NOISE,
    "counter": np.arange(len(TIME)) % 256,
    "sine": np.sin(8 * TIME),
    "pulse": simulate(waves=[(0.25, 0.07, 1), (0.42, 0.06, 0.4)], noise=0.002),
    "marker": 1.0 * (np.arange(len(TIME)) % 300 == 0),
}


@pytest.mark.parametrize("kind", OTHER_SIGNALS)
def test_a_column_that_is_no_ecg_does_not_matter(kind):
    found = assert_finds(BEATS, np.column_stack([OTHER_SIGNALS[kind], CLEAN]))
    assert found.quality[:, 0].max() == 0
    assert found.quality[:, 1].min() > 0.8


@pytest.mark.parametrize("kind", ["gap", "flat", "loose", "noise"])
def test_leads_that_fail_in_turn_cost_no_beat_and_make_none_early(kind):
    failing = np.column_stack([(TIME > 20) & (TIME < 35), (TIME > 60) & (TIME < 63)])
    leads = np.where(failing, OTHER_SIGNALS[kind][:, None], np.column_stack([CLEAN, SECOND]))
    found = assert_finds(BEATS, leads, tolerance=0.04)
    assert np.abs(np.diff(found.beats / 250 - BEATS)[BEATS[1:] < 25]).max() < 0.01
    during = (BEATS > 21) & (BEATS < 34)
    assert found.quality[during, 0].max() < 0.1 < 0.8 < found.quality[during, 1].min()


def test_twelve_leads_of_which_most_are_noisy():
    rng = np.random.default_rng(3)
    leads = np.column_stack([CLEAN, SECOND])[:7500] @ rng.normal(size=(2, 12))
    leads[:, :9] += 0.6 * rng.normal(size=(7500, 9))
    found = scan(records.from_array(leads, 250))
    np.testing.assert_allclose(found.beats / 250, BEATS[BEATS < 30], atol=0.05)


def test_a_second_heart_adds_no_beats():
    other = simulate(0.3 + 0.47 * np.arange(300))[: len(CLEAN)]
    assert assert_finds(BEATS, np.column_stack([CLEAN, other])).quality[:, 1].max() == 0


def test_beats_cut_by_an_end_or_a_gap_are_doubtful_unless_another_lead_has_them():
    peaks = np.rint(BEATS * 250).astype(int)
    leads = np.column_stack([CLEAN, SECOND])
    leads[peaks[20] + 8 : peaks[23] - 8, 0] = np.nan
    leads, peaks = leads[peaks[0] - 5 : peaks[40] + 10], peaks[:41] - peaks[0] + 5
    for count, cut in ((1, [0, 20, 21, 22, 23, 40]), (2, [0, 40])):
        found = scan(records.from_array(leads[:, :count], 250), peaks)
        np.testing.assert_array_equal(found.beats, peaks)
        assert np.flatnonzero(found.doubtful).tolist() == cut


LURCHES = np.interp(TIME, np.linspace(50, 52, 12), [0, 3, -2, 3, 2, -3, 1, -3, 3, -2, 2, 0])
ARTEFACTS = {
    "lurches": LURCHES,
    "shaking": 3 * np.sin(6 * np.pi * TIME) * (np.abs(TIME - 51) < 1),
    "settling": -4 * (TIME > 0) * np.exp(-TIME / 0.2),
    "step": 3 * (TIME > 50.3) * np.exp(-np.abs(TIME - 50.3) / 0.3),
}


@pytest.mark.parametrize("kind", ARTEFACTS)
def test_an_artefact_makes_no_beat_that_is_not_doubtful(kind):
    found = scan(records.from_array(CLEAN + ARTEFACTS[kind], 250))
    apart = np.abs(found.beats[~found.doubtful, None] / 250 - BEATS)
    assert apart.min(axis=1).max() < 0.02
    assert apart.min(axis=0)[np.abs(BEATS - 51) > 1.5].max() < 0.02
    assert abs(len(found.beats) - len(BEATS)) <= 3


def test_seconds_of_artefact_without_beats_are_not_a_pause():
    signal = np.where(np.abs(TIME - 51) < 3, LURCHES + np.roll(LURCHES, 500), CLEAN)
    signal += np.roll(LURCHES, -500)
    found = scan(records.from_array(signal, 250))
    marks = np.sort(np.r_[found.beats, *(np.arange(*s[:2]) for s in found.unreadable)])
    assert np.diff(marks).max() < 2.5 * 250
    assert all(47 * 250 < start < stop < 55 * 250 for start, stop, _ in found.unreadable)


def test_given_beats_are_judged_as_found_ones():
    recording = records.from_array(np.column_stack([CLEAN + LURCHES, SECOND - LURCHES]), 250)
    found = scan(recording)
    given = scan(recording, found.beats, chunk_seconds=40)
    assert found.doubtful.any()
    np.testing.assert_array_equal(given.doubtful, found.doubtful)
    np.testing.assert_allclose(given.quality, found.quality, atol=1e-4)


def spoiled():
    signal = simulate() + 2
    signal[2500:4000], signal[7000:8000], signal[10_001] = np.nan, -5, np.nan
    signal[15_000:20_000] = 2 + np.random.default_rng(0).normal(0, 0.5, 5000)
    return signal


def test_spoiled_stretches_are_marked_and_the_beats_around_them_kept():
    recording = records.from_array(spoiled(), 250)
    found = scan(recording)
    beats, (gap, flat, noise) = found.beats, found.unreadable
    assert (gap, flat) == ((2500, 4000, "gap"), (7000, 8000, "flat"))
    np.testing.assert_allclose(noise[:2], (15_000, 20_000), atol=500)
    true = BEATS[BEATS < 55] * 250
    true = true[((true < 2500) | (true > 4000)) & ((true < 7000) | (true > 8000))]
    np.testing.assert_allclose(beats[beats < 55 * 250], true, atol=2)
    assert not ((noise.start <= beats) & (beats < noise.stop)).any()


@pytest.mark.parametrize("seconds", [23, 61])
def test_chunk_borders_change_nothing(seconds):
    signal = np.concatenate([spoiled(), np.full(30_000, np.nan), simulate(noise=0.2), spoiled()])
    recording = records.from_array(signal, 250)
    whole, chunked = scan(recording), scan(recording, chunk_seconds=seconds)
    np.testing.assert_array_equal(chunked.beats, whole.beats)
    assert chunked.unreadable == whole.unreadable


def test_the_detector_of_stored_runs_finds_what_it_did_when_released():
    tall = simulate(waves=TALL_T)
    signal = np.concatenate([spoiled(), simulate(noise=0.3), tall, CLEAN + LURCHES])
    beats = detect_qrs(records.from_array(np.column_stack([signal, signal[::-1]]), 250))
    assert (len(beats), zlib.crc32(beats.astype("<i8"))) == (589, 1583384810)


@pytest.mark.skipif(not MITDB.is_dir(), reason="needs $ECGJAX_DATA/mitdb")
@pytest.mark.parametrize("name", ["108", "208", "217"])
def test_real_records_as_wfdb_scores_them(name):
    recording = records.open_recording(MITDB / name)
    reference = records.read_beats(MITDB / name, "atr", 360)
    true = reference.samples[np.isin(reference.symbols, list(records.BEAT_SYMBOLS))]
    beats = scan(recording).beats
    result = wfdb.processing.compare_annotations(true, beats, 54)
    assert min(result.sensitivity, result.positive_predictivity) > 0.99
    inverted = records.from_array(-1000 * recording.read(0, recording.length), 360)
    np.testing.assert_array_equal(scan(inverted).beats, beats)
    np.testing.assert_array_equal(scan(recording, chunk_seconds=400).beats, beats)
