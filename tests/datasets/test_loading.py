import collections
import shutil

import numpy as np
import pytest
import wfdb
from scipy.io import savemat

import ecgjax
from ecgjax import records
from ecgjax.config.fields import Data, Preprocessing, Split
from ecgjax.config.loading import to_settings
from ecgjax.datasets import combining, protocols, splits
from ecgjax.datasets.sources import finding
from ecgjax.synthesis.simulator import simulate_patient
from tests.support import needs


def load(folder, preprocessing=None, **data):
    return combining.load(Data(databases=(str(folder),), **data), preprocessing or Preprocessing())


def write_record(folder, name, leads, fs, comments=(), annotate=True, seed=0):
    patient = simulate_patient(seed, 20, fs)
    signal = patient.signal[:, [int(lead.upper() != "II") for lead in leads]]
    folder.mkdir(parents=True, exist_ok=True)
    wfdb.wrsamp(
        name,
        fs,
        ["mV"] * len(leads),
        leads,
        signal,
        fmt=["16"] * len(leads),
        comments=list(comments),
        write_dir=str(folder),
    )
    if annotate:
        wfdb.wrann(name, "atr", patient.samples, list(patient.symbols), write_dir=str(folder))
    return patient


@pytest.fixture
def copy(database, tmp_path):
    return shutil.copytree(database, tmp_path / "ward")


def test_counts_equal_what_wfdb_reads(database):
    symbols = collections.Counter()
    for header in database.glob("*.hea"):
        symbols.update(wfdb.rdann(str(header.with_suffix("")), "atr").symbol)
    dataset = load(database)
    assert dataset.class_counts(dataset.examples).tolist() == [symbols[s] for s in "NAVF/"]
    assert min(symbols[s] for s in "NAVF/") > 0
    assert dataset.simulated
    assert not dataset.dropped


@pytest.mark.parametrize(
    "options", [{"classes": {"V": "V", "N": "N"}}, {"trim_beats": 2}, {"peaks": "local_maxima"}]
)
def test_every_beat_is_kept_or_counted_as_dropped(database, options):
    dataset = load(database, **options)
    assert dataset.dropped
    assert len(dataset.examples) + sum(dataset.dropped.values()) == len(load(database).examples)


def test_changed_files_are_never_served_from_the_cache(copy):
    before = load(copy)
    records.write_annotations(copy / "sim000.atr", [400, 800, 800, 10**7], list("VVVV"), 360)
    after = load(copy)
    assert (after.examples.record == 0).sum() == 2
    assert after.dropped == {"outside the signal": 1, "annotated twice": 1}
    samples = np.fromfile(copy / "sim000.dat", np.int16)
    samples[2 * 790 : 2 * 810] = -32768
    samples.tofile(copy / "sim000.dat")
    assert load(copy).dropped["in a gap of the signal"] == 1
    assert after.fingerprint != before.fingerprint


def test_beats_labelled_in_a_table_equal_those_of_a_wfdb_file(database, copy):
    for path in copy.glob("*.atr"):
        beats = wfdb.rdann(str(path.with_suffix("")), "atr")
        rows = (f"{at};{symbol}\n" for at, symbol in zip(beats.sample, beats.symbol, strict=True))
        path.with_suffix(".beats.csv").write_text("sample;label\n" + "".join(rows))
        path.unlink()
    found, expected = load(copy, annotator="beats.csv"), load(database).examples
    np.testing.assert_array_equal(found.examples.label, expected.label)
    np.testing.assert_array_equal(found.examples.sample, expected.sample)
    (copy / "sim000.beats.csv").write_text("sample;label\n400;V\n800;V\n")
    corrected = load(copy, annotator="beats.csv").examples
    assert corrected.label[corrected.record == 0].tolist() == [2, 2]


def test_incart_leads_are_chosen_by_name_and_patients_span_records(tmp_path):
    leads = ["I", "II", "III", "AVR", "AVL", "AVF", *(f"V{i}" for i in range(1, 7))]
    for i in reversed(range(6)):
        comments = ["<age>: 60", f"patient {i // 2}"]
        patient = write_record(tmp_path / "incartdb", f"I0{i}", leads, 257, comments, seed=i)
    dataset = load(
        tmp_path / "incartdb", Preprocessing(fs=257.0, segmenter={"name": "fixed_window"})
    )
    assert dataset.patients == tuple(f"incartdb/{i // 2}" for i in range(6))
    np.testing.assert_allclose(
        dataset.examples.inputs()["signal"][:9, 90, 0],
        patient.signal[patient.samples[:9], 0],
        atol=1e-3,
    )
    for fold in range(3):
        sets = splits.split(dataset, Split(kind="patient_folds", folds=3, fold=fold))
        assert [len(dataset.records_in(each)) for each in vars(sets).values()] == [2, 2, 2]


def test_a_folder_of_text_files_gives_the_same_beats_once_it_has_a_rate(database, tmp_path):
    signal = wfdb.rdrecord(str(database / "sim000")).p_signal
    np.savetxt(tmp_path / "a.csv", signal[:, ::-1], delimiter=";", header="V1;II", comments="")
    shutil.copy(database / "sim000.atr", tmp_path / "a.atr")
    with pytest.raises(ecgjax.EcgjaxError, match=r"--config\.data\.fs=HZ"):
        load(tmp_path)
    expected = load(database).examples
    found = load(tmp_path, fs=360.0).examples.inputs()["signal"]
    np.testing.assert_allclose(found, expected.inputs(expected.record == 0)["signal"], atol=1e-5)


def test_a_record_without_the_lead_is_reported(tmp_path):
    write_record(tmp_path, "a", ["V1", "II"], 250)
    write_record(tmp_path, "b", ["V5"], 250)
    dataset = load(tmp_path, Preprocessing(leads=("II",)))
    assert dataset.records == ("a",)
    assert any(note.endswith("having no lead II: b.") for note in dataset.notes)


def test_ptb_beats_are_detected_and_take_their_records_diagnosis(tmp_path):
    for i, reason in enumerate(["Healthy control", "Myocardial infarction", "n/a"]):
        folder = tmp_path / "ptbdb" / f"patient00{i}"
        patient = write_record(
            folder, f"s{i}", ["i", "ii"], 1000, [f"Reason for admission: {reason}"], False
        )
    dataset = load(tmp_path / "ptbdb")
    assert dataset.patients == ("ptbdb/patient000", "ptbdb/patient001")
    assert dataset.class_counts(dataset.examples).tolist() == [len(patient.samples)] * 2


@needs("ptbdb")
def test_real_ptb_records_give_beats_of_both_classes():
    dataset = load("ptbdb")
    assert dataset.classes == ("normal", "abnormal")
    assert dataset.class_counts(dataset.examples).min() > 100
    assert np.bincount(dataset.examples.record).min() > 25  # The shortest lasts 32 s.


def test_cinc_recordings_are_strips(tmp_path):
    folder = tmp_path / "challenge-2017" / "training2017"
    folder.mkdir(parents=True)
    for name, length in (("A00227", 3000), ("A01176", 18286)):
        savemat(
            folder / f"{name}.mat", {"val": np.arange(length, dtype=np.int16)[None]}, format="4"
        )
        (folder / f"{name}.hea").write_text(
            f"{name} 1 300 {length}\n{name}.mat 16+24 1000/mV 16 0 0 0 0 ECG\n"
        )
    (folder.parent / "REFERENCE-v3.csv").write_text("A00227,~\nA01176,A\n")
    dataset = load(folder.parent, to_settings("dense_ecg_af").preprocess)
    assert dataset.examples.label.tolist() == [3, 1]
    assert np.count_nonzero(dataset.examples.inputs()["signal"], axis=(1, 2)).tolist() == [
        3000,
        18000,
    ]
    assert len(set(dataset.patients)) == 1


def test_kaggle_tables_cannot_be_split_by_patient(tmp_path, monkeypatch):
    table = np.column_stack([np.random.default_rng(0).random((50, 187)), np.arange(50) % 5])
    (tmp_path / "kaggle").mkdir()
    for name in ("mitbih_train", "mitbih_test"):
        np.savetxt(tmp_path / "kaggle" / f"{name}.csv", table, delimiter=",")
    monkeypatch.setenv("ECGJAX_DATA", str(tmp_path))
    dataset = load("kaggle_mitbih")
    test = splits.split(dataset, Split(kind="records", test_records=("mitbih_test",))).test
    np.testing.assert_allclose(test.inputs()["signal"][..., 0], table[:, :187], atol=1e-6)
    with pytest.raises(ecgjax.EcgjaxError, match="no known patients"):
        splits.split(dataset, Split(kind="patient_folds"))


def test_databases_join_and_patients_can_be_named_by_pattern(database, tmp_path):
    other = shutil.copytree(database, tmp_path / "other")
    data = Data(databases=(str(database), str(other)), patient_pattern=r"(sim\d\d)\d")
    dataset = combining.load(data, Preprocessing())
    assert (dataset.name, dataset.records[10]) == ("ward+other", "other/sim000")
    assert set(dataset.patients) == {"ward/sim00", "other/sim00"}
    assert len(dataset.examples) == 2 * len(load(database).examples)


@needs("mitdb")
def test_mitdb_has_its_published_counts():
    dataset = load("mitdb")
    assert dataset.class_counts(dataset.examples).tolist() == [90631, 2781, 7236, 803, 8043]
    sets = splits.split(dataset, Split(kind="ds1_ds2", validation_fraction=0))
    assert dataset.class_counts(sets.train).tolist() == [45866, 944, 3788, 415, 8]
    assert dataset.class_counts(sets.test).tolist() == [44259, 1837, 3221, 388, 7]
    assert dataset.notes == ("Leads of mitdb: MLII; V5 in 102, 104.",)
    seen = protocols.seen_in(dataset, sets.train)
    name, notes = protocols.of(dataset, sets.test, seen)
    assert name == "inter-patient"
    assert "201 and 202" in notes[0]
    assert protocols.of(dataset, sets.train, seen).name == "intra-patient"


@needs("mitdb")
def test_the_thesis_split_has_its_published_counts():
    dataset = load("mitdb", trim_beats=1)
    test = splits.split(dataset, to_settings("dual_cnn_bilstm").split).test
    assert dataset.class_counts(test).tolist() == [19497, 1731, 2293, 26, 1800]


@needs("svdb")
def test_svdb_has_its_counts():
    dataset = load("svdb")
    if len(dataset.records) != 52:
        pytest.skip("these counts are of a 52-record copy")
    assert dataset.class_counts(dataset.examples).tolist() == [110500, 8393, 7625, 5, 53]
    assert sum(dataset.dropped.values()) == 1


@needs("challenge-2017")
def test_cinc_has_its_published_counts():
    listed = finding.survey(*finding.locate("challenge-2017"), Data()).sources
    counts = collections.Counter(source.label for source in listed)
    assert counts == {"N": 5076, "A": 758, "O": 2415, "~": 279}
    assert len({source.patient for source in listed}) == 8526
