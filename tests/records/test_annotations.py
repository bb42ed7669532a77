import contextlib
import os
from pathlib import Path

import numpy as np
import pytest
import wfdb

from ecgjax import records
from ecgjax.errors import EcgjaxError
from ecgjax.records.symbols import SYMBOL_OF_CODE

MITDB = Path(os.environ.get("ECGJAX_DATA", "absent"), "mitdb")


@pytest.mark.parametrize("count", [0, 1, 500])
def test_wfdb_reads_what_is_written(tmp_path, count):
    rng = np.random.default_rng(count)
    samples = rng.choice([0, 1, 1023, 1024, 70_000, 2**31 + 5], count).cumsum() + 1
    symbols = rng.choice(list(SYMBOL_OF_CODE.values()), count)
    records.write_annotations(tmp_path / "a b.c.pred", samples, symbols, 129.94)
    theirs = wfdb.rdann(str(tmp_path / "a b.c"), "pred")
    ours = records.read_annotations(tmp_path / "a b.c.pred")
    assert theirs.sample.tolist() == ours.samples.tolist() == samples.tolist()
    assert theirs.symbol == ours.symbols.tolist() == symbols.tolist()
    assert theirs.fs == ours.fs == 129.94


def test_what_wfdb_writes_is_read_with_the_rate_of_its_header(tmp_path):
    samples, notes, other = np.array([0, 5, 90_000]), ["(AFIB", "", "even"], np.array([0, 1, 2])
    wfdb.wrann(
        "r", "atr", samples, ["+", "N", "V"], other, other, other, notes, write_dir=str(tmp_path)
    )
    found = records.read_annotations(tmp_path / "r.atr")
    assert (found.samples.tolist(), found.notes.tolist()) == (samples.tolist(), notes)
    assert found.fs is None
    (tmp_path / "r.hea").write_text("r 0 128\n")
    assert records.read_annotations(tmp_path / "r.atr").fs == 128


def test_a_time_resolution_may_have_an_exponent(tmp_path):
    records.write_annotations(tmp_path / "r.atr", [2_000_000], ["N"], 12345)
    content = (tmp_path / "r.atr").read_bytes()
    (tmp_path / "r.atr").write_bytes(content.replace(b"12345", b"1e+06"))
    assert records.read_beats(tmp_path / "r.edf", "atr", 250).samples.tolist() == [500]


def test_cut_and_foreign_files_are_refused(tmp_path):
    path = tmp_path / "r.atr"
    records.write_annotations(path, [5, 5000], ["N", "V"], 360)
    content = path.read_bytes()
    for bad in [b"<html>Not found</html>\n", *(content[:size] for size in range(len(content)))]:
        path.write_bytes(bad)
        with pytest.raises(EcgjaxError, match=r"r\.atr"):
            records.read_annotations(path)
    rng = np.random.default_rng(0)
    for _ in range(300):
        path.write_bytes(rng.bytes(12) + bytes(4))
        with contextlib.suppress(EcgjaxError):
            assert (np.diff(records.read_annotations(path).samples) >= 0).all()


@pytest.mark.parametrize(("samples", "symbols"), [([2, 1], "NN"), ([1], "NN"), ([1], "Z")])
def test_invalid_beats_are_not_written(tmp_path, samples, symbols):
    with pytest.raises(EcgjaxError):
        records.write_annotations(tmp_path / "r.pred", samples, list(symbols), 360)
    assert not list(tmp_path.iterdir())


def test_symbols_outside_a_map_have_no_class():
    assert records.class_indices(list("Nj+VB"), records.CLASS_MAPS["aami"]).tolist() == [
        0,
        0,
        -1,
        2,
        -1,
    ]
    assert set("".join(records.CLASS_MAPS["bxb"].values())) == records.BEAT_SYMBOLS


@pytest.mark.skipif(not MITDB.is_dir(), reason="needs $ECGJAX_DATA/mitdb")
def test_mit_bih_has_its_published_beat_counts():
    paths = records.find_recordings(MITDB)
    symbols = np.concatenate([records.read_beats(path, "atr", 360).symbols for path in paths])
    classes = records.class_indices(symbols, records.CLASS_MAPS["aami"])
    assert np.isin(symbols, list(records.BEAT_SYMBOLS)).sum() == 109_494
    assert np.bincount(classes[classes >= 0]).tolist() == [90_631, 2781, 7236, 803, 8043]
