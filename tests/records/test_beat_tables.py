"""Beats and labels from a corrected .beats.csv, and from the text that rdann prints."""

import numpy as np
import pandas as pd
import pytest

import ecgjax
from ecgjax import records
from ecgjax.errors import EcgjaxError

SAMPLES = np.random.default_rng(0).integers(200, 400, 40).cumsum()
LABELS = list("NNVNSNNF" * 5)
HEADING = "sample,time_s,label,p_N,p_V\n"


def written(fs=360.0):
    columns = {"sample": SAMPLES, "time_s": (SAMPLES / fs).round(4), "label": LABELS}
    return pd.DataFrame(columns | {f"p_{name}": 0.2 for name in "NSVFQ"})


def beats(folder, text, fs=360, encoding="utf-8"):
    (folder / "r.beats.csv").write_bytes(text.encode(encoding))
    return records.read_beats(folder / "r.edf", "beats.csv", fs)


@pytest.mark.parametrize("seed", range(30))
def test_a_table_survives_a_spreadsheet(tmp_path, seed):
    rng = np.random.default_rng(seed)
    fs = rng.choice([129.94, 360, 1000])
    table = written(fs)
    table.loc[[3, 20], ["sample", "p_N"]] = np.nan
    table.loc[[5, 39], ["time_s", "p_N"]] = np.nan
    table.loc[[2, 3, 4], "label"] = ["v", " n", "s"]
    table = table.drop(7).sample(frac=1, random_state=seed)
    table["sample"] = table["sample"].astype(rng.choice(["Int64", "float"]))
    text = table[rng.permutation(table.columns)].to_csv(
        sep=rng.choice([",", ";", "\t", "|"]),
        decimal=rng.choice([".", ","]),
        index=bool(rng.integers(2)),
        quoting=int(rng.integers(2)),
        lineterminator=rng.choice(["\n", "\r\n", "\r"]),
    )
    text = rng.choice(["", "Checked on 3 May, time 10:30\n\n", "sep=;\n"]) + text + ",,,\n"
    found = beats(tmp_path, text, fs, rng.choice(["utf-8-sig", "utf-16", "cp1252"]))
    assert found.samples.tolist() == np.delete(SAMPLES, 7).tolist()
    assert found.symbols.tolist() == np.delete(LABELS, 7).tolist()
    assert records.read_annotations(tmp_path / "r.beats.csv").fs == pytest.approx(fs, rel=1e-5)


@pytest.mark.parametrize(
    "text",
    [
        'sample,time_s,label\n360,1,N\n"1,800",5,PVC\n',
        "Sample;Time (s);Label\n360;1,0;N\n1.800;5,0;V\n1.800;5,0;V\n",
        "sample,time_s,label\n360.000,1.000,N\n1800.000,5.000,V\n",
        "time_ms\tsymbol\n1000\tN\n5000\tV\n",
        "time,label\n0:01,N\n0:05.0,V\n",
        "sample time_s label p_N\n360 1 N 0.9\n 5.0 V\n",
        "360,N\n1800,V\n",
        "1,0;N\n5,0;V\n",
        "sample,time_s,label\n720,1,N\n1440,2,+\n3600,5,V\n",
    ],
)
def test_spellings_of_two_beats(tmp_path, text):
    found = beats(tmp_path, text)
    assert found.beats.tolist() == [360, 1800]
    assert found.symbols[[0, -1]].tolist() == ["N", "V"]


def test_a_beat_without_a_label_has_no_class_and_a_class_may_be_named(tmp_path):
    found = beats(tmp_path, "sample,time_s,label,p_well,p_ill\n360,1,ill,0,1\n,2.5\n1080,3,N\n")
    assert found.beats.tolist() == [360, 900, 1080]
    assert found.classes({"well": "N", "ill": "V"}).tolist() == [1, -1, 0]
    assert found.warnings == ("r.beats.csv gives no label to 1 of its beats.",)


@pytest.mark.parametrize(
    ("heading", "time"),
    [
        ("      Time   Sample #  Type  Sub Chan  Num\tAux\n", "    0:{s:06.3f} {n:8d}"),
        ("", "    0:{s:06.3f} {n:8d}"),
        (
            "   Time   Date   Sample #  Type  Sub Chan  Num\tAux\n",
            "[09:30:{s:06.3f} 01/02/2003] {n}",
        ),
        ("  Seconds   Minutes     Hours  Type  Sub Chan  Num\tAux\n", "{s:9.3f} {m:9.5f} {h:9.7f}"),
    ],
)
def test_what_rdann_prints(tmp_path, heading, time):
    symbols = ["+", "N", '"', "|", "[", "]", "f", "~", "/", "V"]
    notes = ["(AFIB", "", "lead off, 2 s", *[""] * 7]
    rows = [
        time.format(n=n, s=n / 360, m=n / 21_600, h=n / 1_296_000)
        + f"{symbol:>6}    0    0    0{note and chr(9)}{note}\n"
        for n, symbol, note in zip(SAMPLES.tolist(), symbols, notes, strict=False)
    ]
    (tmp_path / "100annotations.txt").write_text(heading + "".join(rows))
    (tmp_path / "100.csv").touch()
    found = records.read_beats(tmp_path / "100.csv", "annotations.txt", 360)
    assert found.samples.tolist() == SAMPLES[:10].tolist()
    assert (found.symbols.tolist(), found.notes.tolist()) == (symbols, notes)
    assert records.find_recordings(tmp_path, "annotations.txt") == [tmp_path / "100.csv"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (written().to_csv(index=False) + "360,7.5,V\n", "line 42.*not the same moment"),
        (HEADING + "360,1,N\n720,2,delete\n", "line 3.*no WFDB symbol"),
        (HEADING + "360,1,N\n,-2,N\n", "line 3.*from 0"),
        (HEADING + "360,1,N\n7x0,,N\n", "line 3.*sample number"),
        (HEADING + "360,1,N\n720,2,N\n,1,V\n", "lines 2 and 4.*two labels"),
        ("sample,time_s,label,p_N,p_A\n0,0,A,0,1\n21600,60,N,1,0\n", "windows"),
        ("time,ecg\n" + "".join(f"{i / 360},0.1\n" for i in range(99)), "each sample"),
        ("Not found\n", "no WFDB annotation file or table"),
    ],
    ids=range(8),
)
def test_refusals_name_the_line(tmp_path, text, cause):
    with pytest.raises(EcgjaxError, match=f"r.beats.csv.*{cause}"):
        beats(tmp_path, text)


@pytest.mark.parametrize("columns", [["sample", "time_s"], ["sample"], ["time_s"]])
def test_corrections_are_scored_against_the_model(tmp_path, columns):
    records.write_annotations(tmp_path / "a.b.pred", SAMPLES, LABELS, 360)
    table = written()[[*columns, "label"]].drop(0)
    table.loc[1, "label"] = "V"
    table.to_csv(tmp_path / "a.b.beats.csv", sep=";", decimal=",")
    result = ecgjax.score(tmp_path, tmp_path, reference_extension="beats.csv")
    assert result == ecgjax.score(tmp_path / "a.b.beats.csv", tmp_path)
    counts = result["records"]["a.b"]
    assert (counts["qrs"]["fp"], counts["V"]["tp"], counts["V"]["fn"]) == (1, 5, 1)
