import numpy as np
import pytest

from ecgjax import EcgjaxError
from ecgjax.config.fields import Split
from ecgjax.datasets import arrays, protocols, splits

SIGNAL = np.random.default_rng(0).normal(size=(12, 20))


@pytest.mark.parametrize(
    ("given", "classes", "labels"),
    [
        ({"label": [0, 10, 2] * 4}, ("0", "2", "10"), [0, 2, 1]),
        ({"label": np.array([[1.0], [0.0], [1.0]] * 4)}, ("0", "1"), [1, 0, 1]),
        ({"label": [True, False, True] * 4}, ("0", "1"), [1, 0, 1]),
        ({"label": [b"V", b"N", b"V"] * 4}, ("N", "V"), [1, 0, 1]),
        ({"label": [0, 2, 1] * 4, "classes": ["N", "S", "V"]}, ("N", "S", "V"), [0, 2, 1]),
        ({"label": np.eye(3)[[2, 0, 1] * 4]}, ("0", "1", "2"), [2, 0, 1]),
        ({"label": [[1, 1], [0, 0], [0, 1]] * 4}, ("0", "1"), [[1, 1], [0, 0], [0, 1]]),
    ],
)
def test_labels_as_people_hold_them(given, classes, labels, tmp_path):
    np.savez(tmp_path / "mine.npz", signal=SIGNAL, fs=250, **given)
    dataset = arrays.from_files([str(tmp_path / "mine.npz")])
    assert (dataset.classes, dataset.fs) == (classes, 250)
    assert dataset.examples.label[:3].tolist() == labels
    np.testing.assert_array_equal(dataset.examples.inputs()["signal"][..., 0], np.float32(SIGNAL))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"label": [0, 1]}, "12 rows, but 'label' has 2"),
        ({"label": np.linspace(0, 1, 12)}, "whole numbers"),
        ({"signal": np.where(np.arange(12)[:, None] == 7, np.nan, SIGNAL)}, "row 7 .* NaN"),
        ({"signal": np.zeros((12, 2, 99))}, "leads last"),
        ({"signal": np.zeros(12)}, "a row for each example"),
        ({"patient": np.array([None] * 12)}, "Python objects"),
        ({"patient": [np.nan] * 12}, "row 0 has no 'patient'"),
        ({"fs": -1}, "positive rate"),
    ],
)
def test_mistakes_name_the_file_and_the_cause(change, message, tmp_path):
    np.savez(tmp_path / "mine.npz", **{"signal": SIGNAL, "label": [0, 1] * 6} | change)
    with pytest.raises(EcgjaxError, match=f"mine.npz.*{message}"):
        arrays.from_files([str(tmp_path / "mine.npz")])


def test_other_names_and_other_files_are_refused(tmp_path):
    with pytest.raises(EcgjaxError, match="no 'signal' among X, y"):
        arrays.from_memory({"X": SIGNAL, "y": [0, 1] * 6})
    (tmp_path / "cut.npz").write_bytes(b"PK\x03\x04")
    with pytest.raises(EcgjaxError, match=r"Cannot read .*cut\.npz"):
        arrays.from_files([str(tmp_path / "cut.npz")])


@pytest.mark.parametrize(
    ("patients", "expected"),
    [(None, "unknown"), ((0, 12), "inter-patient"), ((0, 11), "intra-patient")],
)
def test_the_protocol_of_two_files_is_read_off_their_patients(tmp_path, patients, expected):
    for i, name in enumerate(["a", "b"]):
        who = {"patient": patients[i] + np.arange(12)} if patients else {}
        np.savez(tmp_path / name, signal=SIGNAL + i / 7, label=[0, 1] * 6, **who)
    dataset = arrays.from_files([str(tmp_path / "a.npz"), str(tmp_path / "b.npz")])
    sets = splits.split(
        dataset, Split(kind="records", test_records=("b/*",), validation_fraction=0)
    )
    assert sets.test.row.tolist() == list(range(12, 24))
    assert protocols.of(dataset, sets.test, protocols.seen_in(dataset, sets.train)).name == expected


def test_patients_saved_from_a_database_are_still_its_patients():
    dataset = arrays.from_memory({"signal": SIGNAL, "label": [0, 1] * 6, "patient": ["db/1"] * 12})
    assert (
        protocols.of(dataset, dataset.examples, protocols.Seen(("db/1",))).name == "intra-patient"
    )
    assert (
        protocols.of(dataset, dataset.examples, protocols.Seen(("db/2",))).name == "inter-patient"
    )


def test_labels_can_be_chosen_and_merged():
    dataset = arrays.from_memory({"signal": SIGNAL, "label": list("NAVQ") * 3}, ["early=a|v", "N"])
    assert dataset.classes == ("early", "N")
    assert dataset.examples.label.tolist() == [1, 0, 0] * 3
    assert sum(dataset.dropped.values()) == 3
