"""A dataset is built once, in pieces, by any number of processes, and is read where it lies."""

import builtins
import io
import os
import pickle
import sys
import tracemalloc

import h5py
import numpy as np
import pytest

import ecgjax
from ecgjax.datasets import array_checks, cache, lazy
from ecgjax.datasets.blocks import Cutter
from ecgjax.dsp import filters
from tests.datasets.strips import dataset_of, signals_of, strip, strip_config, write_strips
from tests.records.samples import write_wfdb
from tests.support import shard_files

MINE = {"preprocess__filters": ({"name": "mine"},)}


@pytest.fixture(autouse=True)
def small_shards(own_cache, monkeypatch):
    monkeypatch.setattr(cache, "_RECORDS_A_SHARD", 4)
    yield
    filters.FILTERS.pop("mine", None)


@pytest.fixture
def ward(tmp_path):
    return write_strips(tmp_path / "ward", 14)


@pytest.fixture
def cut(monkeypatch):
    """The names of the records that this process has preprocessed."""
    names, blocks = [], Cutter.blocks
    monkeypatch.setattr(Cutter, "blocks", lambda *a: names.append(a[1].name) or blocks(*a))
    return names


def stamps(folder):
    return {x: (x.stat().st_ino, x.stat().st_mtime_ns) for x in folder.rglob("*") if x.is_file()}


def test_workers_write_the_bytes_of_one_process(ward, own_cache, tmp_path, monkeypatch, cut):
    ecgjax.register("filter", "mine", lambda signal, fs, gain=2: gain * signal)
    ecgjax.prepare(strip_config(ward, **MINE), jobs=2)
    assert not cut
    np.testing.assert_allclose(
        signals_of(ward, **MINE), [2 * strip(n) for n in range(14)], atol=1e-5
    )
    monkeypatch.setenv("ECGJAX_CACHE", str(tmp_path / "serial"))
    ecgjax.prepare(strip_config(ward, **MINE), jobs=1)
    assert len(shard_files(own_cache)) == 2 * 4
    assert shard_files(own_cache) == shard_files(tmp_path / "serial")


def test_an_interrupted_build_keeps_its_finished_shards(ward, cut, monkeypatch):
    def interrupted(cutter, source, tally, blocks=Cutter.blocks):
        if source.name == "r09":
            raise KeyboardInterrupt
        return blocks(cutter, source, tally)

    with monkeypatch.context() as patch:
        patch.setattr(Cutter, "blocks", interrupted)
        with pytest.raises(KeyboardInterrupt):
            ecgjax.prepare(strip_config(ward), jobs=1)
    cut.clear()
    np.testing.assert_allclose(signals_of(ward), [strip(n) for n in range(14)], atol=1e-5)
    assert cut == [f"r{n:02}" for n in range(8, 14)]


def test_a_terminal_shows_the_progress(ward, monkeypatch, caplog):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    caplog.set_level("INFO", "ecgjax")
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    ecgjax.prepare(strip_config(ward))
    assert "/14 [" in terminal.getvalue()


def test_only_new_or_changed_records_are_built(ward, cut):
    dataset_of(ward)
    cut.clear()
    assert dataset_of(ward, data__label_columns=("other",)).classes == ("X", "Y", "Z")
    assert dataset_of(ward, data__label_columns=("label", "other")).multi_label
    assert dataset_of(ward, data__labels=("X", "Z"), data__label_columns=("other",)).left_out
    dataset_of(ward, split__kind="beats", split__exclude_records=("r03",))
    (ward / "labels.csv").write_text("record,label\nr05,A\nr02,B\n")
    assert dataset_of(ward).examples.label.tolist() == [1, 0]
    assert not cut
    write_strips(ward, 16, first=14)
    write_wfdb(ward / "r01", strip(99), ("I", "II"))
    np.testing.assert_allclose(signals_of(ward), [*map(strip, (0, 99, *range(2, 16)))], atol=1e-5)
    assert cut == ["r01", "r14", "r15"]


def test_other_classes_of_beats_rebuild_nothing(database, cut):
    config = ecgjax.base_config()
    config.data.databases = (str(database),)
    counts = ecgjax.prepare(config, jobs=1)
    cut.clear()
    config.data.classes = {"normal": "N", "ectopic": "AV"}
    assert ecgjax.prepare(config) == {"normal": counts["N"], "ectopic": counts["S"] + counts["V"]}
    assert not cut


def test_a_second_start_opens_no_recording_and_writes_nothing(ward, own_cache, monkeypatch):
    for path in ward.iterdir():
        os.utime(path, (0, 0))
    expected, before, opened, real = signals_of(ward), stamps(own_cache), set(), open
    for module in (builtins, io):
        monkeypatch.setattr(module, "open", lambda x, *a, **k: opened.add(x) or real(x, *a, **k))
    np.testing.assert_array_equal(signals_of(ward), expected)
    assert {str(x) for x in opened if str(ward) in str(x)} == {str(ward / "labels.csv")}
    assert stamps(own_cache) == before


def test_an_edit_that_keeps_a_files_size_and_date_is_noticed(ward):
    signals_of(ward)
    was = (ward / "r00.dat").stat()
    (ward / "r00.dat").write_bytes((ward / "r01.dat").read_bytes())
    os.utime(ward / "r00.dat", ns=(was.st_atime_ns, was.st_mtime_ns))
    np.testing.assert_allclose(signals_of(ward)[0], strip(1), atol=1e-5)


def test_a_row_that_rots_is_rebuilt_when_it_is_read(ward, own_cache, caplog):
    examples = dataset_of(ward).examples
    path = next(own_cache.rglob("*.signal"))
    path.write_bytes(bytes(path.stat().st_size))
    np.testing.assert_allclose(
        examples.inputs()["signal"], [strip(n) for n in range(14)], atol=1e-5
    )
    assert "a checksum is wrong" in caplog.text


@pytest.mark.parametrize(
    "cell",
    [
        "def mine(signal, fs): return signal * {}",
        "def mine(signal, fs, gain={}): return signal * gain",
        "def mine(signal, fs, *, gain={}): return signal * gain",
        "GAIN = {}\ndef mine(signal, fs): return signal * GAIN",
        "TAPS = np.array([{}.0])\ndef mine(signal, fs): return signal * TAPS[0]",
        "def gain(): return {}\ndef mine(signal, fs): return signal * gain()",
        "mine = (lambda gain: lambda signal, fs: signal * gain)({})",
        "mine = functools.partial(lambda signal, fs, gain: signal * gain, gain={})",
        "class Mine:\n def __call__(self, signal, fs): return signal * self.gain\n"
        "mine = Mine(); mine.gain = {}",
    ],
)
def test_a_filter_that_is_edited_at_a_prompt_is_not_served_from_the_cache(tmp_path, cut, cell):
    ward = write_strips(tmp_path / "ward", 2)
    for gain in (2, 3, 2):
        prompt = {"__name__": "__main__"}
        exec(f"import functools, numpy as np\n{cell.format(gain)}", prompt)
        ecgjax.register("filter", "mine", prompt["mine"])
        np.testing.assert_allclose(signals_of(ward, **MINE)[1], gain * strip(1), atol=1e-5)
    assert len(cut) == 2 * 2


def test_load_data_leaves_what_is_over_the_limit_on_disk(ward):
    held, streamed = (ecgjax.load_data(strip_config(ward, train__memory_mb=mb)) for mb in (9, 0))
    signal, expected = streamed["train"]["signal"], held["train"]["signal"]
    assert (type(signal), type(expected)) == (lazy.LazyArray, np.ndarray)
    for key in (3, -1, [4, 0, 4], slice(None, None, -2), (slice(1, 3), 5), np.array([[1], [0]])):
        np.testing.assert_array_equal(signal[key], expected[key])
    np.testing.assert_array_equal(2 * signal - signal, expected)
    assert signal[[4, 0]].ctypes.data % 64 == 0  # Or JAX would copy each batch again.
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(signal)), expected)


def save_hdf5(path, compression=None, **arrays):
    with h5py.File(path, "w") as file:
        for key, values in arrays.items():
            file.create_dataset(key, data=values, compression=compression)


@pytest.mark.parametrize(
    ("name", "save", "copies"),
    [
        ("a.npz", np.savez, 0),
        ("a.npz", np.savez_compressed, 1),
        ("a.h5", save_hdf5, 0),
        ("a.h5", lambda path, **arrays: save_hdf5(path, "lzf", **arrays), 1),
    ],
)
def test_a_large_file_of_arrays_is_streamed(tmp_path, own_cache, monkeypatch, name, save, copies):
    monkeypatch.setattr(array_checks, "_SMALL_BYTES", 2**16)
    monkeypatch.setattr(lazy, "_VALUES_PER_PIECE", 2**14)
    number = np.arange(400)
    signal = np.random.default_rng(0).integers(-500, 500, (400, 2000, 2), np.int16)
    arrays = {"signal": signal, "label": number % 2, "patient": number // 4, "sample": number}
    save(tmp_path / name, **arrays)
    config = strip_config(tmp_path / name, train__memory_mb=0, data__unit="uV")
    in_memory = ecgjax.load_data(config, data=arrays)["test"]
    ecgjax.prepare(config)
    before = stamps(own_cache)
    tracemalloc.start()
    try:
        test = ecgjax.load_data(config)["test"]
        rows = test["signal"][[5, 1]]
        assert tracemalloc.get_traced_memory()[1] < signal.nbytes / 4
    finally:
        tracemalloc.stop()
    np.testing.assert_array_equal(test["sample"], in_memory["sample"])
    np.testing.assert_allclose(rows, signal[test["sample"][[5, 1]]] / 1000, atol=1e-5)
    assert stamps(own_cache) == before
    assert len(list(own_cache.rglob("*.signal"))) == copies
    save(tmp_path / name, **arrays | {"signal": -signal})
    np.testing.assert_array_equal(ecgjax.load_data(config)["test"]["signal"][[5, 1]], -rows)
