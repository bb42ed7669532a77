import os
from pathlib import Path

import numpy as np
import pytest
import wfdb

from ecgjax import records
from ecgjax.errors import EcgjaxError

FORMATS = Path(os.environ.get("ECGJAX_DATA", "absent"), "formats")


def write(folder, name, digital, *, form="16", names=("II",), gain=200.0):
    count = len(names)
    wfdb.wrsamp(
        name, 250, ["mV"] * count, list(names), d_signal=np.reshape(digital, (-1, count)),
        fmt=[form] * count, adc_gain=[gain] * count, baseline=[3] * count, write_dir=str(folder),
    )  # fmt: skip
    return folder / name


def by_hand(folder, header, content=bytes(4000)):
    (folder / "r.hea").write_text(header, encoding="utf-8")
    (folder / "r.dat").write_bytes(content)
    return folder / "r"


def whole(path, **options):
    recording = records.open_recording(path, **options)
    return recording.read(0, recording.length)


def assert_reads_as_wfdb(path):
    rng = np.random.default_rng(0)
    for i, expected in enumerate(wfdb.rdrecord(str(path), smooth_frames=False).e_p_signal):
        recording = records.open_recording(path, leads=[f"#{i}"])
        assert recording.length == len(expected)
        for a, b in [(0, len(expected)), (5, 5), *np.sort(rng.integers(0, len(expected), (9, 2)))]:
            np.testing.assert_allclose(recording.read(a, b)[:, 0], expected[a:b], rtol=1e-6)


@pytest.mark.parametrize("form", [8, 16, 24, 32, 61, 80, 160, 212, 310, 311])
@pytest.mark.parametrize("count", [1, 3])
def test_random_bytes_unpack_as_in_wfdb(tmp_path, monkeypatch, form, count):
    monkeypatch.setattr("ecgjax.records.formats.wfdb.signals._BLOCK_VALUES", 50)
    content = np.random.default_rng(form).integers(0, 256, 4000, np.uint8)
    if form == 310:
        content[0::2] &= 0xFE  # Bits that the format leaves unused.
    if form == 311:
        content[3::4] &= 0x3F
    lines = "".join(f"r.dat {form} 100(7) 0 0 5 0 0 s{i}\n" for i in range(count))
    assert_reads_as_wfdb(by_hand(tmp_path, f"r {count} 250 301\n{lines}", content.tobytes()))


@pytest.mark.parametrize("form", ["508", "516", "524"])
def test_flac_reads_as_in_wfdb_and_is_refused_when_cut(tmp_path, form):
    digital = np.random.default_rng(0).integers(-128, 128, 20_000)
    path = write(tmp_path, "r", digital, form=form, names=("I", "II"))
    assert_reads_as_wfdb(path)
    os.truncate(tmp_path / "r.dat", 5000)
    with pytest.raises(EcgjaxError, match="truncated"):
        whole(path)


@pytest.mark.skipif(not FORMATS.is_dir(), reason="needs $ECGJAX_DATA/formats")
@pytest.mark.parametrize(
    "name",
    [
        "041s/041s",
        "310derive",
        "a103l",
        "a103l-no-len",
        "flacformats",
        "test01_00s",
        "test01_00s_frame",
        "test01_00s_skew",
    ],
)
def test_real_odd_records_read_as_in_wfdb(name):
    assert_reads_as_wfdb(FORMATS / name)


@pytest.mark.parametrize(
    "line",
    [
        "r 1 250 4 2014-05-08 05:05:15",
        "r 1 250 4 1999",
        "d/r.mat 1 250/1000(0) 4",
        "r 1 250 0",
        "r 1",
    ],
)
@pytest.mark.parametrize("gain", ["200", "0", "0.2/uV", "0,2/µV", "2e5(0)/V"])
def test_odd_headers_and_units_give_millivolts(tmp_path, line, gain):
    digital = np.array([200, -100, -32768, 0], "<i2")
    path = by_hand(tmp_path, f"{line}\nr.dat 16 {gain}\n", digital.tobytes())
    np.testing.assert_allclose(whole(path)[:, 0], [1, -0.5, np.nan, 0], rtol=1e-6)


def test_segments_keep_their_gains_and_leave_gaps(tmp_path):
    write(tmp_path, "a", [103] * 4, gain=100.0)
    write(tmp_path, "b", [0, 103] * 3, names=("V", "II"), gain=50.0)
    (tmp_path / "l.hea").write_text("l 2 250 0\n~ 0 1 0 0 0 0 0 II\n~ 0 1 0 0 0 0 0 V\n")
    (tmp_path / "m.hea").write_text("m/4 2 250 9\nl 0\na 4\n~ 2\nb 3\n")
    signal = whole(tmp_path / "m", leads=["II", "V"])
    np.testing.assert_allclose(signal[:, 0], [1, 1, 1, 1, np.nan, np.nan, 2, 2, 2])
    assert np.isnan(signal[:6, 1]).all()
    assert records.find_recordings(tmp_path) == [tmp_path / "m.hea"]


def test_segments_of_a_fixed_layout_join_by_position(tmp_path):
    write(tmp_path, "a", [203, 403] * 2, names=("MLII", "V5"))
    write(tmp_path, "b", [603, 803] * 2, names=("ECG1", "MLII"))
    (tmp_path / "m.hea").write_text("m/2 2 250 4\na 2\nb 2\n")
    signal = whole(tmp_path / "m", leads=["MLII", "V5"])
    np.testing.assert_allclose(signal, [[1, 2], [1, 2], [3, 4], [3, 4]])


def test_several_samples_a_frame_set_the_rate_of_signal_and_beats(tmp_path):
    frames = np.array([[0, 1, 0], [2, 3, 2], [4, 5, 4]], "<i2")
    path = by_hand(tmp_path, "r 2 100 3\nr.dat 16x2 1\nr.dat 16 1\n", frames.tobytes())
    recording = records.open_recording(path, leads=["#0", "#1"])
    assert recording.fs == 200
    np.testing.assert_array_equal(recording.read(0, 5), np.arange(5).repeat(2).reshape(5, 2))
    wfdb.wrann("r", "atr", np.array([1, 2]), ["N", "V"], write_dir=str(tmp_path))
    records.write_annotations(tmp_path / "r.fine", [3], ["N"], 200)
    assert records.read_beats(path, "atr", 200).samples.tolist() == [2, 4]
    assert records.read_beats(path, "fine", 200).samples.tolist() == [3]


@pytest.mark.parametrize(
    ("names", "leads", "chosen"),
    [
        (["V5", "MLII"], None, ("MLII",)),
        (["V5", "MLII"], ["ii", "other"], ("MLII", "V5")),
        (["V5", "V2"], ["II|auto", "other"], ("V5", "V2")),
        (["EEG C3", "Resp", "EKG"], None, ("EKG",)),
        (["Lead III", "Lead I", "Lead II"], None, ("Lead II",)),
        (["ECG I", "ECG II"], ["II", "#0"], ("ECG II", "ECG I")),
        (["PLETH", "chest"], None, ("chest",)),
        (["V1-V2", "V4-V5"], ["auto", "other"], ("V1-V2", "V4-V5")),
        (["V1-V2", "V5"], None, ("V5",)),
    ],
)
def test_leads_are_found_by_name(tmp_path, names, leads, chosen):
    path = write(tmp_path, "r", np.zeros(12, int), names=names)
    assert records.open_recording(path, leads=leads).leads == chosen


@pytest.mark.parametrize(
    ("names", "named", "chosen"),
    [
        (["V5", "Resp", "MLII", "ABP"], None, ("MLII", "V5")),
        (["V1-V2", "V4-V5"], None, ("V1-V2", "V4-V5")),
        (["PLETH", "chest"], None, ("chest",)),
        (["I", "II", "V1"], "v1", ("V1",)),
        (["I", "II", "V1"], "V1, #0", ("V1", "I")),
        (["tape 4, signal 0", "b"], "tape 4, signal 0", ("tape 4, signal 0",)),
        (["a", "PLETH", "b"], "all", ("a", "b")),
    ],
)
def test_every_lead_is_opened_unless_some_are_named(tmp_path, names, named, chosen):
    path = write(tmp_path, "r", np.zeros(12, int), names=names)
    assert records.open_every_lead(path, named=named).leads == chosen


def test_recordings_of_other_lengths_are_not_leads(tmp_path):
    noise = np.random.default_rng(0).normal(size=900)
    np.savez(tmp_path / "r.npz", ecg_rest=noise, ecg_run=noise[:800], ecg_chest=-noise, fs=100)
    assert records.open_every_lead(tmp_path / "r.npz").leads == ("ecg_rest", "ecg_chest")


@pytest.mark.parametrize(
    ("names", "leads"),
    [(["III", "V1"], ["II"]), (["a", "b"], None), (["PLETH"], None), (["II"], ["II", "other"])],
)
def test_a_lead_is_never_guessed(tmp_path, names, leads):
    with pytest.raises(records.MissingLead, match=f"{names[0]}.*--lead"):
        whole(write(tmp_path, "r", np.zeros(12, int), names=names), leads=leads)


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("", "empty"),
        ("<html>\n", "line 1"),
        ("r 2 250 10\nr.dat 16\n", "promises 2 signals"),
        ("r 1 250 99999999999999\nr.dat 16\n", "truncated"),
        ("r 1 250 10\nq.dat 16\n", "q.dat, which is missing"),
        ("r 1 250 10\nr.dat 17\n", "format 17"),
        ("r 1 1e9 10\nr.dat 16\n", "sampling rate"),
        ("r 5000 250 10\nr.dat 16\n", "limit"),
        ("r 1 250 99999999999999\n~ 0\n", "limits"),
        ("r 1 250 10\n../r.dat 16\n", "outside"),
        ("r/1 1 250 10\n../r 10\n", "outside"),
        ("r/1 1 250 10\nr 10\n", "segments itself"),
    ],
)
def test_bad_records_are_refused_with_the_cause(tmp_path, header, cause):
    with pytest.raises(EcgjaxError, match=f"r.hea.*{cause}"):
        whole(by_hand(tmp_path, header))


def test_a_record_is_found_by_any_of_its_names_and_listed_without_its_samples(tmp_path):
    by_hand(tmp_path, "r 1 250 10\nr.dat 16\n# patient 1\n")
    for name in ("r", "r.hea", "r.dat"):
        assert records.open_recording(tmp_path / name).name == "r"
    (tmp_path / "r.dat").unlink()
    assert records.source_files(tmp_path / "r") == [tmp_path / "r.hea", tmp_path / "r.dat"]
    assert records.header_comments(tmp_path / "r") == ["patient 1"]


def test_folders_list_their_recordings_and_nothing_else(tmp_path):
    (tmp_path / "sub").mkdir()
    for name in ("a.csv", "a.beats.csv", "a.pred", "README.txt", "._a.csv", "sub/b.EDF", "c.hea"):
        (tmp_path / name).touch()
    (tmp_path / "sub/up").symlink_to(tmp_path)
    assert [path.name for path in records.find_recordings(tmp_path)] == ["a.csv", "c.hea", "b.EDF"]
    (tmp_path / "RECORDS").write_text("c\r\n\r\nsub/\r\nd\r\n")
    assert [path.name for path in records.find_recordings(tmp_path)] == ["c.hea", "b.EDF", "d.hea"]
    (tmp_path / "RECORDS").write_text("../c\n")
    with pytest.raises(EcgjaxError, match=r"RECORDS.*outside"):
        records.find_recordings(tmp_path)


def test_arrays_are_recordings_except_beside_wfdb_records(tmp_path):
    for name in ("a.mat", "b.npz", "c.csv.gz", "d.atc", "e.tar.gz"):
        (tmp_path / name).touch()
    assert list(map(records.record_name, records.find_recordings(tmp_path))) == list("abcd")
    (tmp_path / "r.hea").touch()
    assert list(map(records.record_name, records.find_recordings(tmp_path))) == list("cdr")


@pytest.mark.parametrize("name", ["../a", "a/../../b", "/a", "C:a", "..\\a", "", ".", "a\0"])
def test_names_cannot_leave_their_folder(tmp_path, name):
    with pytest.raises(EcgjaxError, match="outside"):
        records.safe_join(tmp_path, name)
