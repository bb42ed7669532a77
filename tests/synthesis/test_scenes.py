import dataclasses
import itertools

import numpy as np
import pytest
import scipy
import wfdb

import ecgjax
from ecgjax import records
from ecgjax.config.loading import to_settings
from ecgjax.datasets import blocks, materials
from ecgjax.datasets.sources import finding
from ecgjax.synthesis import real_rhythms, rhythms, scenes, shapes
from ecgjax.synthesis.recorded import Recorded
from ecgjax.synthesis.simulator import simulate_patient

NAMES = ("nstdb", "nsrdb", "afdb", "challenge-2017")


def write(path, signal, fs):
    path.parent.mkdir(parents=True, exist_ok=True)
    two = {"units": ["mV"] * 2, "sig_name": ["ECG1", "ECG2"], "fmt": ["16"] * 2}
    wfdb.wrsamp(path.name, fs, p_signal=signal, write_dir=str(path.parent), **two)


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    """Small simulated stand-ins for the four databases."""
    root, rng = tmp_path_factory.mktemp("material"), np.random.default_rng(0)
    for kind in ("em", "ma", "bw"):
        noise = rng.normal(size=(700 * 100, 2))
        noise[600 * 100 :] *= 30 if kind == "em" else 1
        write(root / "nstdb" / kind, noise, 100)
    beats = np.cumsum(rng.integers(70, 90, 2000))
    for folder in ("nsrdb", "afdb"):
        write(root / folder / "1", rng.normal(size=(9, 2)), 100)
    records.write_annotations(root / "nsrdb/1.atr", beats, ["N"] * 2000, 100)
    records.write_annotations(root / "afdb/1.qrs", beats, ["N"] * 2000, 100)
    marks = {"samples": beats[[100, 300]], "symbols": ["+", "+"], "notes": ["(AFIB", "(N"]}
    records.write_annotations(root / "afdb/1.atr", fs=100, **marks)
    for number in range(1, 11):
        paced = simulate_patient(number, 30, 100, paced=True).signal  # An even rhythm.
        write(root / f"challenge-2017/training2017/A{number:05d}", paced, 100)
    rows = (f"A{number:05d},{'A' if number == 2 else 'N'}\n" for number in range(1, 11))
    (root / "challenge-2017/REFERENCE-v3.csv").write_text("".join(rows))
    return root


@pytest.fixture
def material(data, monkeypatch):
    monkeypatch.setenv("ECGJAX_DATA", str(data))
    return materials.gather(NAMES, 128.0)


def test_training_hears_nothing_that_is_kept_for_testing(material):
    assert [int(path.stem[1:]) for path in material.paths["challenge-2017"]] == [3, 4, 7, 8, 9]
    assert material.noise["em"].shape == (600 * 128, 2)
    assert np.abs(material.noise["em"]).max() < 8
    assert len(material.af_intervals) == 199


def test_a_database_without_records_is_named(tmp_path, monkeypatch):
    (tmp_path / "nsrdb").mkdir()
    (tmp_path / "nsrdb" / "RECORDS").touch()
    monkeypatch.setenv("ECGJAX_DATA", str(tmp_path))
    with pytest.raises(ecgjax.EcgjaxError, match="nsrdb has no usable records"):
        materials.gather(["nsrdb"], 128.0)


def test_real_rhythms_stay_plausible_and_write_s_beats_early(material):
    table, early = real_rhythms.episodes(material), []
    for seed in range(150):
        rng = np.random.default_rng(seed)
        times = np.cumsum(rng.normal(rng.uniform(0.6, 1.2), 0.01, rng.integers(20, 400)))
        score = rhythms.compose(rng, times, np.full(len(times), "N"), table, has_v=True)
        assert 0.22 < score.interval.min() <= score.interval.max() < 8, seed
        early += (score.interval < 0.95 * score.sinus)[score.kind == "S"].tolist()
    assert np.mean(early) > 0.95


def test_each_scene_is_a_sequence_of_its_own_and_always_the_same(material, database):
    settings, (known, folder) = to_settings("shipped"), finding.locate(str(database))
    source = finding.list_sources(known, folder, settings.data)[0]
    cutter = blocks.Cutter(known, settings.data, settings.preprocess, 1, material)
    first, again, other = (
        list(dataclasses.replace(cutter, copy=copy).blocks(source, blocks.Tally()))
        for copy in (1, 1, 2)
    )
    views = [block["view"] for block in first + other]
    assert max(views) < 0
    assert len(set(views)) == len(views) == 8
    assert all(np.isfinite(x).all() for block in first for x in block["inputs"].values())
    sums = [
        [block["inputs"]["signal"].tobytes() for block in copy] for copy in (first, again, other)
    ]
    assert sums[0] == sums[1] != sums[2]


@pytest.mark.parametrize("classes", [("N", "S", "V", "F", "Q"), ("N", "V"), ("sick", "well")])
def test_scenes_need_no_recordings_and_no_particular_classes(database, classes):
    path = database / "sim000.hea"
    recording = records.open_recording(path)
    peaks = records.read_beats(path, "atr", recording.fs).beats
    record = ("a", path, recording, peaks, np.zeros(len(peaks), int), classes)
    for copy in range(8):
        for scene, beats, labels in scenes.of_record(*record, copy, Recorded({}, 128.0)):
            assert np.isfinite(scene.read(0, scene.length)).all()
            assert (np.diff(beats, prepend=-1, append=scene.length) > 0).all()
            assert 0 <= labels.min() <= labels.max() < len(classes)


def test_a_changing_pace_moves_the_beats_and_their_t_waves_together():
    peaks = np.arange(100, 12_000, 128)
    lead = sum(
        size * scipy.ndimage.gaussian_filter1d(1.0 * np.isin(np.arange(12_100), peaks + lag), 3)
        for size, lag in ((1, 0), (-1, 40))
    )
    paced, moved = shapes.at_changing_pace(np.random.default_rng(0), lead, peaks, 128.0)
    assert (paced[moved] > 0.9 * lead.max()).all()
    to_t_wave = [paced[a:b].argmin() for a, b in itertools.pairwise(moved)]
    assert np.ptp(np.diff(moved)) > 20
    assert np.corrcoef(to_t_wave, np.diff(moved))[0, 1] > 0.9
