import dataclasses

import numpy as np
import pytest

from ecgjax.config.fields import Split
from ecgjax.datasets import protocols, splits
from ecgjax.datasets.examples import Dataset, Examples

NAMES = tuple(f"r{i:02}" for i in range(24))
LISTED = Split(kind="records", test_records=NAMES[:4], validation_fraction=0)


def ward(signals=range(1, 25), name="ward", source="table"):
    """24 records of one example and one patient each. A signal of 0 is flat."""
    row = np.arange(24)
    return Dataset(
        name,
        ("a", "b"),
        NAMES,
        tuple(f"{name}/{record}" for record in NAMES),
        Examples({}, row, row % 2, row, 0 * row, 0 * row),
        digests=tuple(f"{2**63 + each:016x}" if each else "" for each in signals),
        patient_from=(source,) * 24,
    )


def protocol(dataset, how):
    sets = splits.split(dataset, how)
    return protocols.of(dataset, sets.test, protocols.seen_in(dataset, sets.train, sets.validation))


def test_named_patients_need_no_note_and_flat_records_are_no_copies():
    assert protocol(ward([0, 0, *range(1, 21), 0, 0]), LISTED) == ("inter-patient", [])


@pytest.mark.parametrize("as_rows", [False, True])
@pytest.mark.parametrize("fold", range(5))
def test_copies_of_a_signal_share_a_fold(fold, as_rows):
    signals, how = [*range(1, 13)] * 2, Split(kind="patient_folds", fold=fold)
    dataset = ward(signals)
    if as_rows:
        dataset = dataclasses.replace(dataset, digests=(), row_digests=np.array(signals, np.uint64))
    for side in vars(splits.split(dataset, how)).values():
        assert set(side.record) == set((side.record + 12) % 24)
    name, notes = protocol(dataset, how)
    assert name == "inter-patient"
    assert "r00 = r12" in notes[0]
    assert protocol(dataset, dataclasses.replace(how, rule="shuffled")).name == "intra-patient"


def test_a_copy_across_a_given_split_is_named():
    name, notes = protocol(ward([*range(1, 24), 3]), LISTED)
    assert name == "intra-patient"
    assert "records r02," in notes[0]


def test_a_renamed_folder_is_no_new_patients():
    seen = protocols.seen_in(first := ward(), first.examples)
    copy, other = ward(name="copy"), ward(range(31, 55), name="other", source="")
    assert protocols.of(copy, copy.examples, seen).name == "intra-patient"
    assert protocols.of(other, other.examples, seen) == ("inter-patient", [])


def test_nor_are_the_same_records_when_their_patients_are_named_otherwise():
    dataset = dataclasses.replace(ward(), digests=())
    seen = protocols.Seen(patients=("ward/7",), records=("ward/r03",))
    assert protocols.of(dataset, dataset.examples, seen).name == "intra-patient"


@pytest.mark.parametrize("blank", [0, 9])
def test_a_blank_patient_on_either_side_leaves_the_protocol_unknown(blank):
    sources = tuple("blank" if i == blank else "table" for i in range(24))
    dataset = dataclasses.replace(ward(), patient_from=sources)
    name, notes = protocol(dataset, LISTED)
    assert (name, NAMES[blank] in notes[0]) == ("unknown", True)
    without = dataclasses.replace(LISTED, exclude_records=(NAMES[blank],))
    assert protocol(dataset, without).name == "inter-patient"


def test_where_nothing_names_the_patients_the_assumption_is_stated():
    name, notes = protocol(ward(source=""), LISTED)
    assert name == "inter-patient"
    assert "assumption that no two records of ward are one person's" in notes[0]
