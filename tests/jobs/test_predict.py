import dataclasses

import numpy as np
import pytest

import ecgjax
from ecgjax import cli
from ecgjax.config.fields import Crop
from ecgjax.evaluation.multi_label import fit_thresholds
from ecgjax.inference.saved_model import save_model
from ecgjax.records.standard_leads import STANDARD
from ecgjax.system import environment
from tests.support import needs, read_csv, tiny_config
from tests.twelve_leads import HAS_12_LEAD_MODEL, LABELS, ecg, model, write


def directly(signal, seed=0):
    """Of 10 s at 100 Hz, without any of `predict`."""
    return model(seed).predict((signal - signal.mean(0))[None])[0]


def test_every_form_of_one_ecg_gets_its_probabilities(tmp_path, caplog):
    signal, eight = ecg(), [0, 1, *range(6, 12)]
    dead, gapped = signal.copy(), signal.copy()
    dead[:, 1], gapped[100:103] = 0, np.nan
    write(tmp_path / "plain.csv", signal)
    write(tmp_path / "slow.csv", ecg(fs=250), fs=250)
    write(tmp_path / "turned.csv", signal[:, ::-1], [f"Lead {x.upper()}" for x in STANDARD[::-1]])
    write(tmp_path / "eight.csv", signal[:, eight], np.take(STANDARD, eight))
    write(tmp_path / "dead.csv", dead)
    write(tmp_path / "gapped.csv", gapped)
    write(tmp_path / "padded.csv", np.pad(signal, ((400, 400), (0, 0))))
    np.save(tmp_path / "unnamed.npy", signal.T)
    table = ecgjax.predict(tmp_path, model=model(), fs=500)
    assert (len(table.records), table.classes, table.failed) == (8, LABELS, {})
    np.testing.assert_allclose(table.probabilities, [directly(ecg(fs=100))] * 8, atol=2e-3)
    assert (
        np.abs(directly(ecg(fs=100) * (np.arange(12) != 1)) - table.probabilities[0]).max() > 0.01
    )
    assert "dead.csv: Flat or absent, and derived from the other limb leads: lead II" in caplog.text


def test_microvolts_and_an_absent_chest_lead_are_told(tmp_path, caplog):
    path = write(tmp_path / "a.csv", 1000 * ecg(fs=100)[:, :11], STANDARD[:11], 100)
    found = ecgjax.predict(path, model=model(), unit="uV").probabilities[0]
    np.testing.assert_allclose(found, directly(ecg(fs=100) * (np.arange(12) < 11)), atol=1e-4)
    assert "taken as zero: lead V6" in caplog.text
    assert "--unit=uV" not in caplog.text
    ecgjax.predict(path, model=model())
    assert "--unit=uV" in caplog.text


def test_a_long_recording_is_read_whole_and_a_short_one_without_padding(tmp_path):
    parts = [ecg(fs=100) * gain for gain in (1, 0.5, 2)]
    write(tmp_path / "a.csv", np.concatenate(parts), fs=100)
    write(tmp_path / "b.csv", short := ecg(2.5, 100), fs=100)
    write(tmp_path / "c.csv", half := short[:125], fs=100)
    found = ecgjax.predict(tmp_path, model=model()).probabilities
    bare = dataclasses.replace(model(), crop=Crop(), array_shapes={"signal": (250, 12)})
    windows = np.array([short, np.tile(half, (2, 1))])
    expected = bare.predict(windows - windows.mean(1, keepdims=True))
    np.testing.assert_allclose(
        found, [np.mean(list(map(directly, parts)), 0), *expected], atol=1e-4
    )


def test_a_bad_file_costs_only_its_own_row(tmp_path, capsys):
    save_model(model(), tmp_path / "model")
    folder, gains = tmp_path / "in", np.linspace(0.5, 2, 36)  # More than are run at once.
    for i, gain in enumerate(gains):
        write(folder / "xy"[i % 2] / f"{i // 2:02}.csv", ecg(fs=100) * gain, fs=100)
    write(folder / "x" / "=alone.csv", ecg(fs=100), fs=100)
    write(folder / "x" / "05 flat.csv", np.zeros((1000, 12)), fs=100)
    write(folder / "x" / "05 limbs.csv", ecg(fs=100)[:, :6], STANDARD[:6], 100)
    (folder / "x" / "05 cut.hea").write_text("cut 12 500 5000\n")
    out = folder / "table.csv"
    for _ in range(2):  # The table is no input the second time.
        assert cli.main(["predict", str(folder), f"--out={out}", f"--model={tmp_path}"]) == 1
        complaints = [x for x in capsys.readouterr().err.splitlines() if x.startswith("Left out")]
        assert len(complaints) == 3
    assert all(map(str.__contains__, complaints, ("05 cut.hea", "05 flat.csv", "05 limbs.csv")))
    rows = {row.pop("record"): list(map(float, row.values())) for row in read_csv(out)}
    assert (len(rows), "'=alone" in rows) == (37, True)
    for i, gain in enumerate(gains):
        expected = directly(ecg(fs=100) * gain)
        np.testing.assert_allclose(rows[f"{'xy'[i % 2]}/{i // 2:02}"], expected, atol=1e-4)


def test_mistakes_are_refused_and_overwrite_nothing(tmp_path, run):
    path = write(tmp_path / "a.csv", ecg(fs=100), fs=100)
    other = dataclasses.replace(model(), classes=("A", "NORM", "SR"))
    for options, message in (
        ({"model": run}, "labels beats"),
        ({"model": [model(), other]}, "cannot be averaged"),
        ({"model": model(), "out": path}, "among the inputs"),
        ({"model": model(), "save_model": run}, "holds a run"),
    ):
        with pytest.raises(ecgjax.EcgjaxError, match=message):
            ecgjax.predict(path, **options)
    with pytest.raises(ecgjax.EcgjaxError, match="no such file"):
        ecgjax.predict(tmp_path / "b.csv", tmp_path / "table.csv", model=model())
    assert list(tmp_path.iterdir()) == [path]


def test_several_models_are_averaged_and_saved_as_one(tmp_path):
    path = write(tmp_path / "a.csv", signal := ecg(fs=100), fs=100)
    mean = (directly(signal) + directly(signal, 1)) / 2
    table = ecgjax.predict(path, model=[model(), model(1)], save_model=tmp_path / "both")
    both = ecgjax.load_model(tmp_path / "both")
    for found in (table, ecgjax.predict(path, model=both)):
        np.testing.assert_allclose(found.probabilities[0], mean, atol=1e-4)
    assert both.provenance.patients == ("ward/0", "ward/1")
    assert both.thresholds == pytest.approx([0.3] * 3)
    runtime = pytest.importorskip("onnxruntime")
    exported = ecgjax.export(tmp_path / "both", formats=["onnx"]) / "model.onnx"
    strip = (signal - signal.mean(0))[None].astype(np.float32)
    (found,) = runtime.InferenceSession(str(exported)).run(None, {"signal": strip})
    np.testing.assert_allclose(found[0], mean, atol=1e-4)


def test_an_average_of_runs_keeps_their_split_and_fits_its_own_thresholds(tmp_path):
    rng = np.random.default_rng(0)
    label = rng.random((200, 3)) < 0.4
    np.savez(tmp_path / "x.npz", signal=rng.normal(size=(200, 64, 3)) + label[:, None], label=label)
    runs = [tmp_path / name for name in "ab"]
    for seed, run in enumerate(runs):
        ecgjax.train(tiny_config(tmp_path / "x.npz", train__epochs=1, seed=seed), run)
    assert cli.main(["predict", f"--model={runs[0]},{runs[1]}", f"--save-model={tmp_path}/ab"]) == 0
    found = ecgjax.evaluate(tmp_path / "ab", split="validation", out=tmp_path / "scored")
    rows = [int(row["sample"]) for row in read_csv(tmp_path / "scored" / "predictions.csv")]
    signal = np.load(tmp_path / "x.npz")["signal"][rows]
    mean = np.mean([ecgjax.load_model(run).predict(signal) for run in runs], 0)
    expected = fit_thresholds(label[rows], mean)
    assert list(found["thresholds"].values()) == pytest.approx(expected, abs=1e-4)


@needs("ludb")
@pytest.mark.skipif(not HAS_12_LEAD_MODEL, reason="needs the shipped 12-lead model")
def test_the_shipped_model_tells_fibrillation_from_sinus_rhythm():
    folder = environment.data_folder() / "ludb" / "data"
    table = ecgjax.predict([folder / "1.hea", folder / "38.hea"])
    sinus, fibrillation = table.probabilities[:, table.classes.index("AFIB")]
    assert sinus < 0.1 < fibrillation
