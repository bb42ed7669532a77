"""Records that are unreadable, blank or in another unit never pass in silence."""

import tracemalloc

import numpy as np
import pytest

import ecgjax
from ecgjax import EcgjaxError
from ecgjax.datasets import inspection
from tests.datasets.strips import (
    LENGTH,
    dataset_of,
    signals_of,
    strip,
    strip_config,
    write_strips,
)
from tests.records.samples import write_wfdb

MISSING = -32.768  # In mV, what WFDB's format 16 stores for no sample.


def note_on(dataset, words):
    (note,) = (note for note in dataset.notes if words in note)
    return note


def blanked(number, where, value=0.0):
    signal = strip(number)
    signal[where] = value
    return signal


def test_blank_and_padded_records_are_counted_and_named_at_every_start(tmp_path, caplog):
    faulty = {
        "r01": blanked(1, np.s_[:], 0.5),
        "r02": blanked(2, np.s_[:], MISSING),
        "r03": blanked(3, np.s_[60:], MISSING),
        "r04": strip(4)[:50],
        "r05": blanked(5, np.s_[100:]),
        "r06": blanked(6, np.s_[:, 1]),
        "r07": blanked(7, np.s_[10:20, 0], MISSING),
        "r08": np.tile(strip(8), (3, 1)),
        "r09": blanked(9, np.s_[400:]),  # Mostly signal.
    }
    ward = write_strips(tmp_path / "ward", 12, **faulty)
    expected = {
        inspection.NO_SIGNAL: ("2 records", "r01 (flat), r02 (missing)"),
        inspection.MOSTLY_MISSING: ("1 record", "r03 (90%)"),
        inspection.MOSTLY_PADDING: ("2 records", "r04 (0.5 s), r05 (1 s)"),
        inspection.DEAD_LEAD: ("1 record", "r06 (II)"),
        inspection.GAPS: ("1 record", "r07 (0.1 s of I)"),
        inspection.CUT: ("1 record", "r08 (18 s)"),
    }
    for _ in ("built", "from the cache"):
        caplog.clear()
        dataset = dataset_of(ward)
        for fault, (count, names) in expected.items():
            assert note_on(dataset, fault).startswith(f"{count} of ward {fault}: {names}.")
            assert (names in caplog.text) == (fault in inspection.GRAVE)
    assert "r01" not in str(dataset_of(ward, split__exclude_records=("r01",)).notes)


def test_so_are_blank_rows_of_arrays(tmp_path):
    signal = [strip(0), blanked(1, np.s_[:]), blanked(2, np.s_[100:]), strip(3)]
    np.savez(tmp_path / "a.npz", signal=signal, label=[0, 1, 0, 1])
    dataset = dataset_of(tmp_path / "a.npz")
    assert f"1 row of a {inspection.NO_SIGNAL}: 1." in note_on(dataset, "no signal")
    assert f"1 row of a {inspection.MOSTLY_PADDING}: 2." in note_on(dataset, "padding")


def test_a_few_unreadable_records_are_left_out_until_they_are_mended(tmp_path, caplog):
    ward = write_strips(tmp_path / "ward", 12, r01=strip(1)[:0])
    (ward / "r04.hea").write_text("r04 two")
    (ward / "r07.dat").unlink()
    dataset = dataset_of(ward)
    assert "3 unreadable records: r01, r04, r07" in caplog.text
    assert list(dataset.left_out) == ["r01", "r04", "r07"]
    kept = [strip(n) for n in range(12) if n not in (1, 4, 7)]
    np.testing.assert_allclose(dataset.examples.inputs()["signal"], kept, atol=1e-5)
    (ward / "r09.dat").write_bytes(b"")
    with pytest.raises(EcgjaxError, match=r"r01\.hea holds no samples.*4 of the 12 records"):
        dataset_of(ward)
    assert len(dataset_of(ward, split__exclude_records=("r09",)).records) == 8
    np.testing.assert_allclose(
        signals_of(write_strips(ward, 12)), [*map(strip, range(12))], atol=1e-5
    )


def test_where_no_record_has_a_lead_their_own_are_listed_with_the_flag(tmp_path):
    ward = write_strips(tmp_path / "ward", 2)
    with pytest.raises(EcgjaxError, match=r"no lead V1.*#1 'II'.*--config\.preprocess\.leads="):
        dataset_of(ward, preprocess__leads=("I", "V1"))


def test_microvolts_are_doubted_and_their_unit_mends_them(tmp_path, caplog):
    ward, other = (write_strips(tmp_path / name, 4) for name in ("ward", "other"))
    for number in range(4):
        for suffix in ("hea", "dat"):
            (other / f"r0{number}.{suffix}").unlink()
        microvolts = 1000 * strip(number + 4)
        np.savetxt(other / f"r0{number}.csv", microvolts, "%.0f", ",", header="I,II", comments="")
    dataset_of(other, data__fs=100.0)
    assert "--config.data.unit=uV" in caplog.text
    dataset_of(ward, other, data__fs=100.0)
    assert "times those of ward" in caplog.text
    caplog.clear()
    joined = signals_of(ward, other, data__fs=100.0, data__unit="uV")
    np.testing.assert_allclose(joined, [*map(strip, range(8))], atol=1e-5)
    assert not caplog.text


def test_one_record_in_another_unit_is_named(tmp_path):
    ward = write_strips(tmp_path / "ward", 6)
    (ward / "r02.hea").write_text((ward / "r02.hea").read_text().replace("1000/mV", "1/mV"))
    assert "another unit: r02 (" in note_on(dataset_of(ward), "1 record of ward far from")


@pytest.mark.parametrize(("rows", "cause"), [(4, "but 'label' has 4"), (2**16, "would expand")])
def test_a_small_npz_is_refused_before_it_expands(tmp_path, monkeypatch, rows, cause):
    monkeypatch.setattr("ecgjax.datasets.array_files._HARMLESS_BYTES", 2**20)
    signal = np.zeros((2**16, 2**8), np.int8)
    np.savez_compressed(tmp_path / "a.npz", signal=signal, label=np.zeros(rows, np.int8))
    config, prepare = strip_config(tmp_path / "a.npz"), ecgjax.prepare
    tracemalloc.start()
    try:
        with pytest.raises(EcgjaxError, match=cause):
            prepare(config)
        assert tracemalloc.get_traced_memory()[1] < signal.nbytes / 8
    finally:
        tracemalloc.stop()


def test_one_signal_in_two_formats_is_one_patients(tmp_path, caplog):
    ward = write_strips(tmp_path / "ward", 6)
    write_wfdb(ward / "r03", strip(0)[:, ::-1], ("II", "I"))
    for suffix in ("hea", "dat"):
        (ward / f"r05.{suffix}").unlink()
    np.savetxt(ward / "r05.csv", strip(2), "%.3f", ",", header="I,II", comments="")
    ecgjax.prepare(strip_config(ward, data__fs=100.0))
    assert "r00 = r03, r02 = r05" in caplog.text


def test_arrays_from_load_data_fed_back_keep_their_sides(tmp_path):
    config = strip_config(write_strips(tmp_path / "ward", 30))
    first = ecgjax.load_data(config)
    joined = {key: np.concatenate([each[key] for each in first.values()]) for key in first["test"]}
    assert joined["signal"].shape == (30, LENGTH, 2)
    for side, again in ecgjax.load_data(config, data=joined).items():
        assert sorted(again["record"]) == sorted(first[side]["record"])
