"""Any bytes give a recording or an EcgjaxError. ECGJAX_FUZZ=N tries N times as many."""

import contextlib
import gzip
import io
import os
import re

import edfio
import numpy as np
import pytest

from ecgjax import records
from ecgjax.errors import EcgjaxError
from tests.records import samples
from tests.records.samples import MICROVOLTS, MILLIVOLTS, rows

EFFORT = int(os.environ.get("ECGJAX_FUZZ", "1"))
WORDS = [b"", b"e999", b"inf", b"nan", b"9" * 30, b"\xff" * 4, b"\xff\xff\xff\x7f", bytes(4)]
WORDS += [bytes([letter]) for letter in b"\"',;:.-#!=[{/(x+~\t\n\r 019\1\x0e\x0f\xb5"]
VARIABLES = {"ecg": MILLIVOLTS, "t": np.arange(600) / 250, "leads": ["II"], "units": "mV"}
STRUNG = {"data": MILLIVOLTS, "datastart": 1, "dataend": 600, "samplerate": 250, "titles": ["I"]}


def short(text):
    return "".join(text.splitlines(keepends=True)[:50]).encode()


def npy():
    np.save(file := io.BytesIO(), MILLIVOLTS)
    return file.getvalue()


def edf():
    signals = [edfio.EdfSignal(MILLIVOLTS, 100, label="ECG", physical_dimension="mV")]
    content = edfio.Edf(signals, annotations=[edfio.EdfAnnotation(0, None, "a")]).to_bytes()
    return content.replace(b"EDF+C", b"EDF+D")


SEEDS = {
    "bare.txt": short(rows(lambda i, x: f"{x}" if i % 9 else "!")),
    "timed.csv": short("time_ms,ecg\n0,0\n" + rows(lambda i, x: f"{4 * i},{x}")),
    "clock.csv": short("t;II\n" + rows(lambda i, x: f"0:{i // 3 / 80:06.3f};{x}")),
    "apple.csv": short("Sample Rate,512 hertz\nLead,Lead I\nUnit,µV\n" + rows(lambda i, x: f"{x}")),
    "opensignals.txt": short(
        samples.opensignals([samples.bitalino(["ECG"])], lambda i, x: f"{i % 16}\t0\t0\t0\t0\t{x}")
    ),
    "labchart.txt": short(samples.labchart(lambda i, x: f"{i / 250}\t1\t{x}")) * 2,
    "biopac.txt": short(samples.biopac("sec\tCH1\tCH2\n\t600\t600\n", lambda i, x: f"{i}\t1\t{x}")),
    "openbci.txt": short(samples.openbci("Sample Index, EXG 0\n", lambda i, x: f"{i}, {x}")),
    "withings.csv": samples.withings(MICROVOLTS[:200], MICROVOLTS[:200]).encode(),
    "packed.csv.gz": gzip.compress(short(rows(lambda i, x: f"{x}")), mtime=0),
    "kardia.atc": samples.atc(ecg=MICROVOLTS[:99], ecg2=MICROVOLTS[:99]),
    "4.mat": samples.mat(STRUNG | {"data": MILLIVOLTS[:9]}, "4"),
    "5.mat": samples.mat({"s": {"fs": 250, "c": np.array(["I"], object)}} | VARIABLES, "5"),
    "7.mat": samples.mat(VARIABLES, "7"),
    "r.npz": samples.npz({"x": MICROVOLTS[:20], "isi": 4, "isi_units": "ms"}),
    "r.npy": npy(),
    "r.edf": edf(),
    "r.hea": b"r 2 250 100\nr.dat 212x2:1+3 200(3)/mV 12 0 1 2 0 II\nr.dat 212 1e2 12 0 1 2 0 V\n",
    "r.beats.csv": short("sample,time_s,label\n" + rows(lambda i, x: f"{250 * i + 250},{i + 1},N")),
    "rdann.atr": short(rows(lambda i, x: f"  0:{i:06.3f} {250 * i:6}  V  0 0 0")),
    "r.atr": b"\0X\x17\xfc## time resolution: 250\0\0\xec\xff\xff\xff\xff\1\0"
    + b"\xc8\4" * 9
    + b"\0\0",
}


def damaged(content, rng):
    """Most damage goes near the start, where the headers are."""
    content = bytearray(content)
    for _ in range(rng.integers(1, 5)):
        at, word = int(len(content) * rng.random() ** 2), WORDS[rng.integers(len(WORDS))]
        removed = rng.choice([len(word), len(word), 0, rng.integers(40)])
        content[at : at + removed] = word
    return content[: rng.integers(len(content) + 1)] if rng.random() < 0.15 else content


def read(path, fs):
    if re.search(r"beats|atr", path.name):
        return records.read_annotations(path, fs).samples
    recording = records.open_recording(path, leads="auto|#0", fs=fs)
    start = max(recording.length - 5000, 0)
    signal = recording.read(start, recording.length)
    assert (signal.shape, signal.dtype) == ((recording.length - start, 1), np.float32)
    return signal


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SEEDS)
def test_damage_gives_a_recording_or_a_refusal(tmp_path, name):
    rng, path = np.random.default_rng(EFFORT), tmp_path / name
    (tmp_path / "r.dat").write_bytes(bytes(4000))
    path.write_bytes(SEEDS[name])
    assert len(read(path, 250))
    for trial in range(60 * EFFORT):
        path.write_bytes(damaged(SEEDS[name], rng))
        with contextlib.suppress(EcgjaxError):
            read(path, 250 if trial % 3 else None)
