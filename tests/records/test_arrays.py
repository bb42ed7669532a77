"""EDF, BDF, .npy and the beat tables."""

import contextlib

import edfio
import numpy as np
import pandas as pd
import pytest

from ecgjax import records
from ecgjax.errors import EcgjaxError

WAVE = np.random.default_rng(0).normal(0, 300, 1000)


def edf_bytes(kind=edfio.Edf, signal=edfio.EdfSignal):
    signals = [
        signal(WAVE[:400], 100, label="EEG Fpz", physical_dimension="uV"),
        signal(WAVE, 250, label="EKG", physical_dimension="uV"),
    ]
    return kind(signals, annotations=[edfio.EdfAnnotation(0, None, "start")]).to_bytes()


def opened(path, content, **options):
    path.write_bytes(content)
    return records.open_recording(path, **options)


@pytest.mark.parametrize(
    ("name", "kinds", "reader"),
    [
        ("r.edf", (), edfio.read_edf),
        ("r.rec", (), edfio.read_edf),
        ("r.BDF", (edfio.Bdf, edfio.BdfSignal), edfio.read_bdf),
    ],
)
def test_edf_reads_as_in_edfio(tmp_path, name, kinds, reader):
    recording = opened(tmp_path / name, edf_bytes(*kinds))
    expected = reader(tmp_path / name).get_signal("EKG").data / 1000
    assert (recording.fs, recording.leads, recording.length) == (250, ("EKG",), 1000)
    for a, b in [(0, 1000), (249, 751), (250, 250), (1000, 1000)]:
        np.testing.assert_allclose(recording.read(a, b)[:, 0], expected[a:b], atol=1e-6)


def test_a_discontinuous_edf_has_gaps(tmp_path):
    content = edf_bytes().replace(b"EDF+C", b"EDF+D").replace(b"+3\x14\x14", b"+5\x14\x14")
    recording = opened(tmp_path / "r.edf", content)
    expected = np.insert(WAVE / 1000, 750, np.full(500, np.nan))
    np.testing.assert_allclose(recording.read(0, recording.length)[:, 0], expected, atol=1e-4)


def test_an_unfinished_edf_is_read_but_a_cut_one_is_refused(tmp_path):
    content = edf_bytes()
    assert opened(tmp_path / "r.edf", content[:236] + b"-1      " + content[244:-9]).length == 750
    for size in (10, 300, len(content) - 1):
        with pytest.raises(EcgjaxError, match=r"r\.edf.*truncated"):
            opened(tmp_path / "r.edf", content[:size])


def test_damaged_edf_headers_never_crash(tmp_path):
    rng, content = np.random.default_rng(0), edf_bytes().replace(b"EDF+C", b"EDF+D")
    for _ in range(400):
        damaged = np.frombuffer(content, np.uint8).copy()
        damaged[rng.integers(184, 1024, 4)] = rng.choice(list(b"09-.e \0\xb5"), 4)
        with contextlib.suppress(EcgjaxError):
            recording = opened(tmp_path / "r.edf", damaged.tobytes())
            recording.read(0, min(recording.length, 5000))


@pytest.mark.parametrize("array", [WAVE, WAVE[None], np.c_[WAVE, -WAVE], np.c_[WAVE, -WAVE].T])
def test_npy_is_read_along_its_longer_axis(tmp_path, array):
    np.save(tmp_path / "r.npy", array)
    recording = records.open_recording(tmp_path / "r.npy", leads=["#0"], fs=360)
    np.testing.assert_allclose(recording.read(3, 1000)[:, 0], WAVE[3:], rtol=1e-6)


@pytest.mark.parametrize(
    ("array", "fs", "cause"),
    [
        (WAVE, None, "--fs"),
        (WAVE, float("nan"), "--fs"),
        (np.c_[WAVE, WAVE], 360, "--lead"),
        (np.array([{}]), 360, "no .npy array of numbers"),
        (np.zeros((2, 3, 4)), 360, "shape"),
        (np.zeros(0), 360, "no s"),
    ],
)
def test_npy_refusals(tmp_path, array, fs, cause):
    np.save(tmp_path / "r.npy", array)
    with pytest.raises(EcgjaxError, match=cause):
        records.open_recording(tmp_path / "r.npy", fs=fs)


@pytest.mark.parametrize(
    "options",
    [{"header": False, "index": False}, {}, {"index": False}, {"sep": ";", "decimal": ","}],
)
def test_beat_tables_as_pandas_saves_them(tmp_path, options):
    beats, path = np.random.default_rng(0).random((5, 187)), tmp_path / "beats.csv"
    pd.DataFrame(np.c_[beats, np.arange(5)]).to_csv(path, **options)
    found, labels = records.read_beat_table(path)
    np.testing.assert_allclose(found, beats, rtol=1e-6)
    assert labels.tolist() == [0, 1, 2, 3, 4]
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(EcgjaxError, match="truncated"):
        records.read_beat_table(path)
