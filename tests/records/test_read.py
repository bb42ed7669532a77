"""`ecgjax.read`, with units, the standard leads and HDF5."""

import sys

import h5py
import numpy as np
import pytest

import ecgjax
from ecgjax import EcgjaxError, records
from tests.records import samples
from tests.records.samples import TWELVE, twelve_leads, write_wfdb

SIGNAL = twelve_leads()


def columns(order):
    return SIGNAL[:, [TWELVE.index(name) for name in order]]


def save_h5(path, attributes=(), **datasets):
    with h5py.File(path, "w") as file:
        file.update(datasets)
        file.attrs.update(attributes)
    return path


def test_it_gives_the_ecg_leads_in_the_order_of_the_file(tmp_path):
    write_wfdb(tmp_path / "r", SIGNAL[:, :3], ("V1", "Resp", "II"), fs=250)
    ecg = ecgjax.read(tmp_path / "r")
    assert (ecg.fs, ecg.leads, ecg.signal.dtype) == (250, ("V1", "II"), np.float32)
    np.testing.assert_allclose(ecg.signal, SIGNAL[:, [0, 2]], atol=6e-4)


@pytest.mark.parametrize(
    ("unit", "gain", "zero"),
    [("uV", 1e3, 0), ("V", 1e-3, 0), ("5µV", 200, 0), ("200(1024)/mV", 200, 1024)],
)
def test_a_wrong_unit_is_doubted_and_the_right_one_gives_millivolts(tmp_path, unit, gain, zero):
    np.save(path := tmp_path / "r.npy", SIGNAL[:, 1] * gain + zero)
    assert "where an ECG spans about 1" in ecgjax.read(path, 250).warnings[0]
    ecg = ecgjax.read(path, 250, unit=unit)
    np.testing.assert_allclose(ecg.signal[:, 0], SIGNAL[:, 1], atol=1e-5)
    assert not ecg.warnings


def test_a_unit_that_the_file_states_wins(tmp_path):
    np.savetxt(path := tmp_path / "r.csv", SIGNAL[:, 1], header="II (mV)", comments="")
    np.testing.assert_allclose(ecgjax.read(path, 250, unit="uV").signal[:, 0], SIGNAL[:, 1], 1e-6)
    with pytest.raises(EcgjaxError, match=r"Give it with fs=HZ"):
        ecgjax.read(path)


@pytest.mark.parametrize("unit", ["mmHg", "0/mV", "200", "uV/2"])
def test_an_unknown_unit_is_refused(unit):
    with pytest.raises(EcgjaxError, match="Unknown unit"):
        records.unit_scale(unit)


def test_the_typical_amplitude_ignores_offsets_gaps_flat_stretches_and_a_spike():
    wave = 7 + 0.6 * np.sin(np.arange(6000) * np.pi / 50)
    wave[:2000], wave[2000:4000], wave[4500] = 0, np.nan, 900
    assert records.typical_amplitude(wave, 100) == pytest.approx(1.2)
    assert np.isnan(records.typical_amplitude(wave[:4000], 100))


@pytest.mark.parametrize(
    "order",
    [
        TWELVE,
        (*TWELVE[:4], "aVF", "aVL", *TWELVE[6:]),
        (*TWELVE[:3], "aVL", "aVF", "aVR", *TWELVE[6:]),
        (*TWELVE[:2], *TWELVE[6:], *TWELVE[2:6]),
    ],
)
def test_twelve_unnamed_leads_are_named_by_how_they_add_up(tmp_path, order):
    rough = (columns(order) + np.arange(12)).round(2)
    (tmp_path / "r.mat").write_bytes(samples.mat({"ECG": {"age": 50, "data": rough.T}}, "5"))
    np.savetxt(tmp_path / "r.csv", rough, delimiter=",")
    assert ecgjax.read(tmp_path / "r.mat", 500).leads == order
    assert ecgjax.read(tmp_path / "r.csv", 500).leads == order
    assert ecgjax.read(tmp_path / "r.mat", 500, leads=["ECG.data[1]"]).leads == ("II",)
    assert records.open_recording(tmp_path / "r.mat", fs=500, infer=False).leads == ("ECG.data[0]",)


def test_twelve_signals_that_do_not_add_up_need_their_names(tmp_path):
    np.save(path := tmp_path / "r.npy", SIGNAL[:, ::-1])
    with pytest.raises(records.MissingLead) as caught:
        records.open_recording(path, leads=["V6"], fs=500)
    assert "data.lead_names" in caught.value.lack
    named = records.open_recording(path, leads=["V6"], fs=500, names=TWELVE[::-1])
    np.testing.assert_allclose(samples.whole(named), SIGNAL[:, 11], 1e-6)
    with pytest.raises(EcgjaxError, match=r"12 signal.*lead_names has 2"):
        records.open_recording(path, fs=500, names=["I", "II"])


def test_four_limb_leads_are_derived_from_eight_stored_ones(tmp_path):
    stored = (*TWELVE[6:], "II", "I")
    write_wfdb(tmp_path / "r", columns(stored), stored)
    assert ecgjax.read(tmp_path / "r").leads == stored
    ecg = ecgjax.read(tmp_path / "r", leads=[name.upper() for name in TWELVE])
    np.testing.assert_allclose(ecg.signal, SIGNAL, atol=1.1e-3)
    assert "derived" in ecg.warnings[0]
    with pytest.raises(records.MissingLead, match="no lead 'III'"):
        records.open_recording(tmp_path / "r", leads=TWELVE, infer=False)


@pytest.mark.parametrize("stored", [("II", "III"), ("I", "III"), ("aVF", "aVL")])
def test_any_two_limb_leads_give_the_others(tmp_path, stored):
    write_wfdb(tmp_path / "r", columns(stored), [f"MDC_ECG_LEAD_{x.upper()}" for x in stored])
    ecg = ecgjax.read(tmp_path / "r", leads=TWELVE[:6])
    np.testing.assert_allclose(ecg.signal, SIGNAL[:, :6], atol=1.1e-3)


@pytest.mark.parametrize(
    ("signal", "header"),
    [
        (SIGNAL[:, :2] * 1000, {"units": ["uV", "uV"]}),
        ((SIGNAL[:, :2] * 2000 + 9).round(), {"units": "mV", "gain": [2000] * 2, "adczero": 9}),
    ],
)
def test_ecg_kit_describes_its_signal_in_a_struct(tmp_path, signal, header):
    variables = {"signal": signal, "header": {"freq": 500, "desc": ["V5", "II"]} | header}
    (tmp_path / "r.mat").write_bytes(samples.mat(variables, "7"))
    ecg = ecgjax.read(tmp_path / "r.mat")
    assert (ecg.fs, ecg.leads) == (500, ("V5", "II"))
    np.testing.assert_allclose(ecg.signal, SIGNAL[:, :2], atol=3e-4)


def test_an_hdf5_file_may_be_one_recording(tmp_path):
    described = {"fs": 250, "leads": ["I", "V1"], "unit": "uV"}
    ecg = ecgjax.read(save_h5(tmp_path / "r.h5", described, ecg=SIGNAL.T[:2] * 1000))
    assert (ecg.fs, ecg.leads) == (250, ("I", "V1"))
    np.testing.assert_allclose(ecg.signal, SIGNAL[:, :2], atol=1e-6)


@pytest.mark.parametrize("axes", [(0, 1, 2), (0, 2, 1)])
def test_a_recording_in_a_stack_is_named_as_in_a_folder(tmp_path, monkeypatch, axes):
    stack = np.stack([twelve_leads(seed) for seed in (1, 0, 2)]).transpose(axes)
    path = save_h5(tmp_path / "part0.hdf5", tracings=stack, exam_id=[30, 10, 20])
    assert records.find_recordings(tmp_path) == [path / "30", path / "10", path / "20"]
    np.testing.assert_allclose(ecgjax.read(path / "10", 400).signal, SIGNAL, atol=1e-6)
    assert records.source_files(path / "10") == [path]
    for name, message in {"": "holds 3 recordings. Name one", "11": "Unknown recording"}.items():
        with pytest.raises(EcgjaxError, match=message):
            ecgjax.read(path / name, 400)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(EcgjaxError, match="truncated"):
        ecgjax.read(path / "10", 400)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(EcgjaxError, match=r"pip install 'ecgjax\[hdf5]'"):
        ecgjax.read(path / "10", 400)
