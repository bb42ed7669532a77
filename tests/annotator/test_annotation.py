import dataclasses
import gzip
import html
import json
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import wfdb
from scipy.signal import resample_poly

import ecgjax
from ecgjax import cli
from ecgjax.annotator import holter
from ecgjax.config.loading import to_settings
from ecgjax.datasets.sources.catalogue import DS2
from ecgjax.dsp import pipeline
from ecgjax.inference.saved_model import SHIPPED, Provenance, SavedModel
from ecgjax.network.network import Network
from ecgjax.qrs.quality import Stretch
from ecgjax.synthesis.simulator import simulate_patient
from tests.support import needs, read_csv

PATIENT = simulate_patient(3, 300, 360)
LEAD = PATIENT.signal[:, 0]


@pytest.fixture(scope="module")
def plain():
    return ecgjax.annotate(LEAD, 360)


def test_the_shipped_model_is_small_and_has_not_seen_ds2():
    records = set(ecgjax.load_model().provenance.records)
    assert sum(path.stat().st_size for path in SHIPPED.iterdir()) < 5e6
    assert {"mitdb/101", "mitdb/217", "svdb/800"} <= records
    assert not records & {f"mitdb/{name}" for name in DS2}


def test_it_finds_and_labels_simulated_beats(plain):
    assert len(plain.samples) == len(PATIENT.samples)
    assert np.abs(plain.samples - PATIENT.samples).max() < 20
    for symbol, label in ("NN", "AS", "VV"):
        assert np.mean(plain.labels[PATIENT.symbols == symbol] == label) > 0.8


def test_polarity_gain_and_rate_do_not_matter(plain):
    assert ecgjax.annotate(1024 - 200 * LEAD, 360).labels.tolist() == plain.labels.tolist()
    for up, down, fs in ((25, 9, 1000), (13, 36, 130)):
        other = ecgjax.annotate(resample_poly(LEAD, up, down), fs)
        assert np.mean(other.labels == plain.labels) > 0.98


def test_chunk_borders_change_no_label(plain, monkeypatch):
    monkeypatch.setattr(pipeline, "CHUNK_SECONDS", 21.0)  # Under two contexts of beats.
    chunked = ecgjax.annotate(LEAD, 360)
    assert chunked.labels.tolist() == plain.labels.tolist()
    np.testing.assert_allclose(chunked.probabilities, plain.probabilities, atol=1e-3)


@pytest.mark.parametrize("beats", [None, PATIENT.samples])
def test_gaps_and_flat_stretches_are_marked_not_labelled(beats):
    broken = LEAD.copy()
    broken[20_000:30_000], broken[60_000:70_000] = np.nan, 0
    result = ecgjax.annotate(broken, 360, beats=beats)
    assert [each["reason"] for each in result.summary["unreadable"]] == ["gap", "flat"]
    assert np.all(np.abs(broken[result.samples]) > 0)
    assert result.summary["pauses"]["count"] == 0


@pytest.mark.parametrize(
    ("signal", "fs", "message"),
    [
        (LEAD[:500], 360, "labelling needs 3 s"),
        (np.zeros(9000), 360, "No heartbeats"),
        (np.full(9000, np.nan), 360, "No heartbeats"),
        (LEAD, None, "sampling rate"),
        (LEAD, float("nan"), "Hz"),
        (["a", "b"], 360, "numbers"),
    ],
)
def test_unusable_signals_are_refused(signal, fs, message):
    with pytest.raises(ecgjax.EcgjaxError, match=message):
        ecgjax.annotate(signal, fs)


def test_a_model_of_one_lead_refuses_two(run):
    with pytest.raises(ecgjax.EcgjaxError, match="takes 1 lead"):
        ecgjax.annotate(PATIENT.signal, 360, model=run)


def test_a_lead_that_fails_for_a_while_does_not_matter():
    both, broken = ecgjax.annotate(PATIENT.signal, 360), PATIENT.signal.copy()
    broken[10_000:30_000, 0], broken[40_000:60_000, 1] = np.nan, 0
    broken[70_000:90_000, 0] = np.random.default_rng(0).normal(size=20_000)
    result = ecgjax.annotate(broken, 360)
    assert len(result.samples) == len(PATIENT.samples)
    assert not result.summary["unreadable"]
    assert np.mean(result.labels == both.labels) > 0.98


def test_the_summary_and_the_terminal_call_asystole_unreliable(tmp_path, capsys):
    stopped = LEAD[: 40 * 360].copy()
    start, stop = PATIENT.samples[[20, 30]] + 170
    noise = np.random.default_rng(0).normal(0, 0.005, stop - start)
    stopped[start:stop] = np.linspace(stopped[start], stopped[stop], stop - start) + noise
    np.savetxt(tmp_path / "x.txt", stopped)
    assert cli.main(["annotate", str(tmp_path / "x.txt"), "--fs=360", f"--out={tmp_path}"]) == 0
    assert re.search(r"asystole \d+ s \(unreliable\)", capsys.readouterr().out)
    summary = json.loads((tmp_path / "x.json").read_text())
    assert summary["unreliable_rhythms"] == ["SVT", "asystole"]


def test_beats_within_fibrillation_bound_no_pause():
    beats = np.array([0, 1, 5, 9, 14, 15])  # As a model of one's own leaves them.
    rhythm = holter.Rhythm.of(beats, np.full(6, "N"), [Stretch(2, 13, "VF")], 1)
    assert holter.pauses(rhythm) == {"count": 0, "longest_interval_s": 1.0}


TIMES = np.arange(7500) / 250
NO_ECG = {
    "sine": np.sin(2 * np.pi * 1.3 * TIMES),
    "counter": np.arange(7500) % 256,
    "pulse": np.exp(-(((TIMES % 0.8 - 0.25) / 0.1) ** 2))
    + 0.4 * np.exp(-(((TIMES % 0.8 - 0.5) / 0.12) ** 2)),
}


@pytest.mark.parametrize("kind", NO_ECG)
def test_what_is_no_ecg_gets_a_warning_and_no_call(kind, tmp_path, capsys):
    np.savetxt(tmp_path / "x.txt", NO_ECG[kind])
    assert cli.main(["annotate", str(tmp_path / "x.txt"), "--fs=250", f"--out={tmp_path}"]) == 0
    summary = json.loads((tmp_path / "x.json").read_text())
    warning = summary["warnings"][-1]
    assert kind in warning
    assert warning in capsys.readouterr().err
    assert warning in html.unescape((tmp_path / "x.html").read_text("utf-8"))
    assert summary["counts"]["Q"] == summary["beats"]
    assert (summary["episodes"], summary["af_burden"]) == ([], None)


def test_a_saved_run_gives_what_it_gave_in_training(run, database):
    rows = [row for row in read_csv(run / "predictions.csv") if row["record"] == "sim001"]
    result = ecgjax.annotate(database / "sim001", model=run, beats="atr")
    found = result.probabilities[
        np.searchsorted(result.samples, [int(row["sample"]) for row in rows])
    ]
    np.testing.assert_allclose(
        found, np.array([list(row.values())[4:] for row in rows], float), atol=1e-6
    )


@pytest.fixture(scope="module")
def rhythm_model():
    preprocessing = to_settings("dense_ecg_af").preprocess
    architecture = {"name": "dense_ecg_af", "width": 2, "depths": (1,)}
    variables = Network.build(architecture, 4).init(0, pipeline.input_shapes(preprocessing))
    return SavedModel(tuple("NAO~"), preprocessing, architecture, Provenance(), variables)


def test_a_rhythm_model_labels_windows(tmp_path, rhythm_model):
    ecgjax.annotate(LEAD[: 125 * 360], 360, model=rhythm_model).save(tmp_path)
    assert [row["time_s"] for row in read_csv(tmp_path / "signal.beats.csv")] == ["0.0", "60.0"]


def test_a_window_may_have_several_labels(tmp_path, rhythm_model):
    model = dataclasses.replace(rhythm_model, thresholds=(0.0, 1.1, 0.0, 1.1))
    result = ecgjax.annotate(LEAD[: 125 * 360], 360, model=model)
    result.save(tmp_path)
    assert [row["label"] for row in read_csv(tmp_path / "signal.beats.csv")] == ["N|O"] * 2
    assert result.summary["counts"] == {"N": 2, "A": 0, "O": 2, "~": 0}


def test_a_model_of_arrays_is_refused(rhythm_model):
    model = dataclasses.replace(rhythm_model, array_shapes={"signal": (187, 1)})
    with pytest.raises(ecgjax.EcgjaxError, match=r"trained on arrays.*predict"):
        ecgjax.annotate(LEAD, 360, model=model)


def test_warnings_reach_the_terminal_the_json_and_the_page(tmp_path, capsys):
    rows = "".join(f"{i / 360:.4f},{x:.3f}\n" for i, x in enumerate(LEAD[:10_800]))
    (tmp_path / "<b>.csv.gz").write_bytes(gzip.compress(f"t,ecg\n{rows}30.0".encode()))
    assert cli.main(["annotate", str(tmp_path), f"--out={tmp_path / 'out'}"]) == 0
    (warning,) = json.loads((tmp_path / "out/<b>.json").read_text())["warnings"]
    assert "last row of <b>.csv.gz" in warning
    assert capsys.readouterr().err.count(warning) == 1
    assert html.escape(warning) in (tmp_path / "out/<b>.html").read_text("utf-8")


def test_a_corrected_table_gives_the_beats_and_is_never_overwritten(database, tmp_path, capsys):
    record, table = str(database / "sim000.hea"), tmp_path / "sim000.beats.csv"
    first = ecgjax.annotate(record)
    first.save(tmp_path)
    lines = table.read_text().splitlines()
    table.write_text(corrected := "\n".join([*lines[:5], *lines[6:], ",999,V"]))
    for beats in (table, str(tmp_path)):
        again = ecgjax.annotate(record, beats=beats)
        assert again.samples.tolist() == np.delete(first.samples, 4).tolist()
        assert "after the end" in again.summary["warnings"][0]
    assert cli.main(["annotate", record, f"--beats={table}", f"--out={tmp_path}"]) == 1
    assert "another folder" in capsys.readouterr().err
    assert table.read_text() == corrected


EXPORTS = Path(os.environ.get("ECGJAX_DATA", "absent"), "exports")
CASES = json.loads((EXPORTS / "cases.json").read_text()) if EXPORTS.is_dir() else [{"file": ""}]


@needs("exports")
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_exports_give_their_rate_duration_and_beats_and_no_false_call(case):
    flags = dict(flag[2:].split("=") for flag in case["flags"])
    fs = float(flags.pop("fs", 0)) or None
    found = ecgjax.annotate(EXPORTS / case["file"], fs, **flags).summary
    assert found["fs"] == case["fs"]
    assert found["duration_s"] == pytest.approx(case["seconds"], abs=5e-4)
    assert abs(found["beats"] - case["beats"]) <= (3 if "may hide" in case["why"] else 1)
    assert found["counts"]["S"] + found["counts"]["V"] <= case["max_ectopic"]
    assert not found["episodes"]
    assert any("adult" in each for each in found["warnings"]) == ("rodent" in case["file"])


def test_a_batch_goes_on_past_bad_files_and_overwrites_nothing(database, tmp_path, capsys):
    for folder, source in (("a", "sim000"), ("b", "sim001")):
        (tmp_path / folder).mkdir()
        lead = wfdb.rdrecord(str(database / source)).p_signal[:, 0]
        np.savetxt(tmp_path / folder / "<i>.csv", 1000 * lead, header="EKG [uV]", comments="")
    (tmp_path / "empty.edf").touch()
    for suffix in (".hea", ".dat"):
        shutil.copy(database / f"sim000{suffix}", tmp_path)
    inputs = [tmp_path / name for name in ("empty.edf", "a", "b", "sim000.hea", "sim000.dat")]
    out = tmp_path / "out"
    assert cli.main(["annotate", *map(str, inputs), f"--out={out}", "--fs=360"]) == 1
    printed = capsys.readouterr()
    assert "empty.edf is empty" in printed.err
    assert (printed.out.count("lead EKG"), printed.out.count("lead MLII")) == (2, 1)
    assert sorted(path.stem for path in out.glob("*.html")) == ["<i>", "<i>-2", "sim000"]
    assert "<i>" not in (out / "<i>.html").read_text("utf-8")

    rows, text_rows = read_csv(out / "sim000.beats.csv"), read_csv(out / "<i>.beats.csv")
    written = wfdb.rdann(str(out / "sim000"), "pred")
    for table in (rows, text_rows):
        assert [(int(row["sample"]), row["label"]) for row in table] == list(
            zip(written.sample, written.symbol, strict=True)
        )
    assert json.loads((out / "sim000.json").read_text())["counts"]["V"] == written.symbol.count("V")
    assert ecgjax.score(database / "sim000.atr", out / "sim000.pred")["gross"]["qrs"]["f1"] > 0.99


def test_a_name_in_an_export_reaches_no_output(tmp_path):
    head = "Name,Vorname Nachname\nGeburtstag,07.03.1961\nMessrate,360 Hertz\n\n"
    head += "Ableitung,Ableitung I\nEinheit,µV\n\n"
    values = "\n".join(f"{1000 * value:.3f}".replace(".", ",") for value in LEAD[:10_800])
    (tmp_path / "ecg.csv").write_text(head + values, "utf-8")
    ecgjax.annotate(tmp_path / "ecg.csv").save(tmp_path / "out")
    outputs = [path.read_bytes() for path in (tmp_path / "out").iterdir()]
    assert len(outputs) == 5
    assert not any(secret in output for output in outputs for secret in (b"Nachname", b"03.1961"))
