import dataclasses

import numpy as np
import pytest
from sklearn.model_selection import StratifiedGroupKFold

from ecgjax import EcgjaxError
from ecgjax.config.fields import Split
from ecgjax.datasets import imbalance, splits
from ecgjax.datasets.examples import Dataset, Examples


def random_dataset(seed, views=(0,)):
    """Twelve records of eight patients, with 100 beats each."""
    rng = np.random.default_rng(seed)
    labels = rng.choice(3, (12, 100), p=[0.85, 0.1, 0.05])
    view, record, sample = (
        grid.ravel() for grid in np.meshgrid(views, range(12), range(100), indexing="ij")
    )
    store = {"signal": rng.normal(size=(len(view), 4, 1)).astype(np.float32)}
    examples = Examples(store, np.arange(len(view)), labels[record, sample], record, sample, view)
    patients = tuple(f"db/{i % 8}" for i in range(12))
    return Dataset("db", ("N", "S", "V"), tuple(map(str, range(12))), patients, examples)


def beats(examples):
    return set(zip(examples.record.tolist(), examples.sample.tolist(), strict=True))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["beat_folds", "patient_folds"])
def test_folds_test_every_beat_once_and_share_nothing(kind, seed):
    dataset, tested = random_dataset(seed, views=(0, 1)), []
    for fold in range(4):
        sets = vars(splits.split(dataset, Split(kind=kind, folds=4, fold=fold, seed=seed))).values()
        assert all(map(len, sets))
        assert sum(len(beats(each)) for each in sets) == 1200
        if kind == "patient_folds":
            assert sum(len(dataset.patients_in(each)) for each in sets) == 8
        tested += list(sets)[2].row.tolist()
    assert sorted(tested) == list(range(2400))


def patients_by_side(dataset, how):
    return [dataset.patients_in(each) for each in vars(splits.split(dataset, how)).values()]


@pytest.mark.parametrize("seed", range(4))
def test_patient_folds_depend_on_no_label_and_no_count_of_beats(seed):
    how, other = Split(kind="patient_folds", folds=4, seed=seed), random_dataset(seed + 1)
    fewer = other.examples.take(other.examples.sample < 5 + 7 * other.examples.record)
    expected = patients_by_side(random_dataset(seed), how)
    assert patients_by_side(dataclasses.replace(other, examples=fewer), how) == expected
    assert patients_by_side(other, dataclasses.replace(how, seed=seed + 10)) != expected


def test_a_patient_who_gives_no_example_moves_nobody():
    whole, how = random_dataset(0), Split(kind="patient_folds", folds=3)
    without = dataclasses.replace(
        whole,
        records=whole.records[:7],
        patients=whole.patients[:7],
        examples=whole.examples.take(whole.examples.record < 7),
        left_out={"7": "db/7"},
    )
    expected = [side - {"db/7"} for side in patients_by_side(whole, how)]
    assert patients_by_side(without, how) == expected


def strips(numbers, prefix="db"):
    """A record of one example for each patient."""
    names, row = tuple(f"{n:04}" for n in numbers), np.arange(len(numbers))
    examples = Examples({}, row, np.array(numbers) % 2, row, 0 * row, 0 * row)
    return Dataset("db", ("a", "b"), names, tuple(f"{prefix}/{n}" for n in names), examples)


def records_by_side(dataset, how):
    return [set(dataset.records_in(each)) for each in vars(splits.split(dataset, how)).values()]


@pytest.mark.parametrize("rule", ["stable", "even"])
@pytest.mark.parametrize("size", [30, 200])
@pytest.mark.parametrize("kind", ["beats", "beat_folds", "patient_folds"])
def test_excluding_a_record_moves_no_other(kind, size, rule):
    dataset, how = strips(range(size)), Split(kind=kind, rule=rule)
    whole = records_by_side(dataset, how)
    for name in dataset.records[:30]:
        found = records_by_side(dataset, dataclasses.replace(how, exclude_records=(name,)))
        assert found == [side - {name} for side in whole]


def test_among_many_patients_each_keeps_a_side_whoever_else_is_there():
    how = Split(kind="patient_folds")
    whole, fewer = records_by_side(strips(range(2000)), how), strips(range(500, 700, 3))
    assert records_by_side(fewer, how) == [side & set(fewer.records) for side in whole]
    np.testing.assert_allclose(list(map(len, whole)), [1440, 160, 400], atol=45)


@pytest.mark.parametrize("size", [30, 200])
@pytest.mark.parametrize("kind", ["beats", "patient_folds"])
def test_the_same_records_as_arrays_in_another_order_get_the_same_sides(kind, size):
    again = strips(np.random.default_rng(0).permutation(size), "arrays/db")
    how = Split(kind=kind)
    assert records_by_side(again, how) == records_by_side(strips(range(size)), how)


@pytest.mark.parametrize(
    ("kind", "rule", "size"),
    [("beats", "stable", 200), ("patient_folds", "even", 200), ("patient_folds", "stable", 49)],
)
def test_where_a_new_rule_gives_the_split_of_published_results(kind, rule, size):
    new, old = (Split(kind=kind, rule=each) for each in (rule, "shuffled"))
    assert records_by_side(strips(range(size)), new) == records_by_side(strips(range(size)), old)


def test_no_fold_is_empty_however_many_records_are_excluded():
    dataset, tested = strips(range(60)), []
    for fold in range(5):
        how = Split(kind="patient_folds", fold=fold, exclude_records=dataset.records[6:])
        sides = records_by_side(dataset, how)
        assert all(sides)
        tested += sides[2]
    assert sorted(tested) == list(dataset.records[:6])


def test_the_stratified_rule_is_scikit_learns():
    dataset = random_dataset(0)
    label, patient = dataset.examples.label, dataset.patient_of(dataset.examples)
    dealt = StratifiedGroupKFold(4, shuffle=True, random_state=3).split(label, label, patient)
    for fold, (_, rows) in enumerate(dealt):
        how = Split(kind="patient_folds", rule="stratified", folds=4, fold=fold, seed=3)
        np.testing.assert_array_equal(splits.split(dataset, how).test.row, rows)


@pytest.mark.parametrize("rule", ["stable", "shuffled", "stratified"])
@pytest.mark.parametrize("kind", ["beats", "beat_folds", "patient_folds"])
@pytest.mark.parametrize("classes", [2, 4])
def test_twenty_records_of_one_example_give_three_sets(rule, kind, classes):
    number, names = np.arange(20), tuple(map(str, range(20)))
    examples = Examples({}, number, number % classes, number, 0 * number, 0 * number)
    dataset = Dataset("db", tuple("abcd"), names, tuple(f"db/{n}" for n in names), examples)
    sets = splits.split(dataset, Split(kind=kind, rule=rule))
    assert len(sets.train) + len(sets.validation) + len(sets.test) == 20
    assert 3 <= len(sets.test) <= 5
    assert len(sets.validation) or (rule == "stratified" and kind != "patient_folds")


def test_a_beat_split_is_stratified():
    dataset = random_dataset(0)
    test = splits.split(dataset, Split(test_fraction=0.2)).test
    np.testing.assert_allclose(
        dataset.class_counts(test), 0.2 * dataset.class_counts(dataset.examples), atol=0.5
    )


def test_augmented_copies_reach_training_alone():
    dataset = random_dataset(0, views=(0, -1, -2))
    sets = splits.split(dataset, Split(kind="patient_folds", folds=4))
    assert not sets.test.view.any()
    assert not sets.validation.view.any()
    assert beats(sets.train.take(sets.train.view < 0)) == beats(
        sets.train.take(sets.train.view == 0)
    )


def test_record_lists():
    dataset = random_dataset(0)
    how = Split(
        kind="records", test_records=("db/7",), validation_records=("6",), exclude_records=("5",)
    )
    found = [dataset.records_in(each) for each in vars(splits.split(dataset, how)).values()]
    assert found == [["0", "1", "2", "3", "4", "8", "9", "10", "11"], ["6"], ["7"]]


@pytest.mark.parametrize(
    ("how", "message"),
    [
        (Split(kind="records", train_records=("1", "2"), test_records=("2",)), "in both"),
        (Split(kind="records", test_records=("111",)), "Did you mean '11'"),
        (Split(kind="records"), "no test data"),
        (Split(kind="patient_folds", folds=9), "too few"),
        (Split(kind="beat_folds", fold=5), "not among folds 0 to 4"),
        (Split(kind="ds1_ds2"), "is for mitdb"),
    ],
)
def test_impossible_splits_are_refused(how, message):
    with pytest.raises(EcgjaxError, match=message):
        splits.split(random_dataset(0), how)


def test_smote_evens_the_classes_at_the_same_size_within_each_class():
    examples = random_dataset(0).examples
    examples.store["signal"][:] += 100 * examples.label[:, None, None]
    resampled = imbalance.smote(examples, seed=0)
    assert np.bincount(resampled.label).tolist() == [400] * 3
    signal = resampled.inputs()["signal"]
    assert (np.round(signal[:, 0, 0] / 100) == resampled.label).all()
    assert len(np.unique(signal, axis=0)) > 1190


def test_balanced_sampling_gives_each_class_an_equal_share():
    examples = random_dataset(0).examples
    chances = imbalance.sampling_probabilities(examples, power=1, by_record=False)
    np.testing.assert_allclose(np.bincount(examples.label, chances), 1 / 3)
