"""EDF, BDF, NumPy's and MATLAB's files, and the beat tables."""

import io
import struct
import zipfile

import edfio
import numpy as np
import pandas as pd
import pytest
import scipy.sparse

from ecgjax import records
from ecgjax.errors import EcgjaxError
from tests.records.samples import mat, npz, opened, whole

WAVE = np.random.default_rng(0).normal(0, 300, 1000)


def edf_bytes(kind=edfio.Edf, signal=edfio.EdfSignal):
    signals = [
        signal(WAVE[:400], 100, label="EEG Fpz", physical_dimension="uV"),
        signal(WAVE, 250, label="EKG", physical_dimension="uV"),
    ]
    return kind(signals, annotations=[edfio.EdfAnnotation(0, None, "start")]).to_bytes()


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


def test_a_cut_edf_is_read_with_a_warning_unless_most_of_it_is_lost(tmp_path):
    content = edf_bytes()
    assert opened(tmp_path / "r.edf", content[:236] + b"-1      " + content[244:-9]).length == 750
    recording = opened(tmp_path / "r.edf", content[:-1])
    np.testing.assert_allclose(whole(recording), WAVE[:750] / 1000, atol=1e-4)
    assert "r.edf promises 4 data records but holds 3" in recording.warnings[0]
    for size in (10, 300, 2000):
        with pytest.raises(EcgjaxError, match=r"r\.edf.*truncated"):
            opened(tmp_path / "r.edf", content[:size])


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


TIMES, RATE = np.arange(1000) / 250, {"fs": 250}
LAYOUTS = {
    "one array": ({"x": WAVE}, RATE),
    "a rate beside it": ({"signal": WAVE[:, None], "Fs": 250, "rr": WAVE[:5]}, {}),
    "times beside it": ({"t": TIMES, "y": WAVE}, {}),
    "a counter and a flag": ({"n": np.arange(1000), "f": 1 * (WAVE > 500), "y": WAVE}, RATE),
    "a name": ({"resp": -WAVE, "ecg": WAVE, "sampling_rate": 250.0}, {}),
    "a row a lead": ({"val": np.array([-WAVE, WAVE])}, RATE | {"leads": "#1"}),
    "named leads": ({"data": np.c_[-WAVE, WAVE], "leads": ["V5", "II"], "fs": 250}, {}),
    "a unit": ({"data": WAVE * 1000, "units": "uV", "fs": 250}, {}),
    "Biopac's": (
        {"data": np.c_[-WAVE, WAVE / 1000], "labels": ["RSP100C", "ECG100C"], "isi": 4}
        | {"units": ["Volts", "Volts"], "isi_units": "ms", "start_sample": 0},
        {},
    ),
    "LabChart's": (
        {"data": np.r_[WAVE[:100], WAVE * 1000], "datastart": [[1], [101]], "unittext": ["V", "µV"]}
        | {"dataend": [[100], [1100]], "samplerate": [[25], [250]], "unittextmap": [[1], [2]]}
        | {"titles": ["Pulse", "ECG"]},
        {},
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("kind", ["npz", "4", "5", "7"])
def test_the_signal_and_rate_are_found_among_named_arrays(tmp_path, layout, kind):
    variables, options = LAYOUTS[layout]
    content = npz(variables) if kind == "npz" else mat(variables, kind)
    recording = opened(tmp_path / ("r.npz" if kind == "npz" else "r.mat"), content, **options)
    assert (recording.fs, recording.warnings) == (250, ())
    np.testing.assert_allclose(whole(recording), WAVE, rtol=1e-5)


def test_matlab_structs_and_cells_are_opened_and_the_rest_is_passed_over(tmp_path):
    record = {"data": np.c_[-WAVE, WAVE], "leads": np.array(["I", "II"], object), "fs": 250}
    others = {"z": WAVE * 1j, "sparse": scipy.sparse.eye(2000), "empty": [], "note": "Jane Roe"}
    recording = opened(tmp_path / "r.mat", mat({"rec": record, **others}, "7"))
    assert (recording.fs, recording.leads) == (250, ("II",))
    np.testing.assert_allclose(whole(recording), WAVE, rtol=1e-6)


def test_a_big_endian_matrix_with_a_missing_sample(tmp_path):
    content = struct.pack(">5i4s3h", 1030, 1, 3, 0, 4, b"val", 7, -32768, -9)
    recording = opened(tmp_path / "r.mat", content, fs=250)
    np.testing.assert_array_equal(whole(recording), [7, np.nan, -9])


def boastful_npz():
    member, archive = io.BytesIO(), io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
    np.lib.format.write_array_header_1_0(member, header)
    with zipfile.ZipFile(archive, "w") as file:
        file.writestr("x.npy", member.getvalue())
    return archive.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("r.mat", lambda: b"MATLAB 7.3 MAT-file".ljust(600, b"\0"), "-v7"),
        ("r.mat", lambda: mat({"x": WAVE}, "4")[:-9], "truncated"),
        ("r.mat", lambda: mat({"x": WAVE}, "7")[:-9], "truncated"),
        ("r.mat", lambda: mat({"x": np.zeros(2**25 + 8, "u1")}, "7"), "unpacks to more"),
        ("r.npz", lambda: npz({"x": np.zeros(2**25 + 8, "u1")}), "unpacks to more"),
        ("r.npz", lambda: npz({"x": np.array([{}] * 200)}), "no recording"),
        ("r.npz", lambda: npz({"signal": np.ones((200, 9, 2)), "label": WAVE}), "no recording"),
        ("r.npz", lambda: npz({"a": WAVE, "b": -WAVE}), "--lead"),
        ("r.npz", boastful_npz, "truncated"),
    ],
    ids=range(9),
)
def test_refusals_of_named_arrays(tmp_path, name, content, cause):
    with pytest.raises(EcgjaxError, match=f"{name}.*{cause}"):
        opened(tmp_path / name, content(), fs=250)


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
