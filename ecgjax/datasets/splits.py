"""Train, validation and test sets as index sets over one dataset, and the protocol they follow."""

import dataclasses
from collections.abc import Iterable

import numpy as np

from ecgjax.config.fields import Split
from ecgjax.datasets import arrays, folds
from ecgjax.datasets.examples import UNKNOWN_PATIENT, Dataset, Examples
from ecgjax.datasets.sources.catalogue import DS1, DS2, MITDB_RECORDS
from ecgjax.errors import EcgjaxError, unknown

INTER_PATIENT, INTRA_PATIENT, UNKNOWN_PROTOCOL = "inter-patient", "intra-patient", "unknown"
_SHARED_BY_DS1_AND_DS2 = "mitdb/201"
_UNUSED, _TRAIN, _VALIDATION, _TEST = range(4)
_OFFICIAL_VALIDATION, _OFFICIAL_TEST = 9, 10  # As the authors of PTB-XL advise.


@dataclasses.dataclass(frozen=True)
class Splits:
    train: Examples
    validation: Examples
    test: Examples


def split(dataset: Dataset, how: Split) -> Splits:
    """Decides beat by beat, so all leads of a beat land on one side.

    Augmented copies join the training set, and only for records that lie wholly within it.
    """
    real = dataset.examples.take(dataset.examples.view >= 0)
    first, beat_of = real.beats()
    beats = real.take(first)
    if how.is_by_patient and how.rule == "shuffled":
        roster = _roster(dataset)
        side = _sides(roster, roster.examples, how)[beats.record]
    else:
        side = _sides(dataset, beats, how)
    if not how.validation_records and not _validates_on_patients(dataset, how):
        _validate_on_beats(beats, side, how)
    for role, name in ((_TRAIN, "training"), (_TEST, "test")):
        if not (side == role).any():
            raise EcgjaxError(f"This split of {dataset.name} leaves no {name} data.")
    sides = np.full(len(dataset.examples), _UNUSED)
    sides[dataset.examples.view >= 0] = side[beat_of]
    is_copy = dataset.examples.view < 0
    sides[is_copy & ~np.isin(dataset.examples.record, beats.record[side != _TRAIN])] = _TRAIN
    return Splits(*(dataset.examples.take(sides == role) for role in (_TRAIN, _VALIDATION, _TEST)))


def _roster(dataset: Dataset) -> Dataset:
    """One blank example for every record, even one that gave none: no label or setting shows."""
    records = (*dataset.records, *dataset.left_out)
    number, zeros = np.arange(len(records)), np.zeros(len(records), np.int32)
    return dataclasses.replace(
        dataset,
        records=records,
        patients=(*dataset.patients, *dataset.left_out.values()),
        examples=Examples({}, number, zeros, number, zeros, zeros),
        left_out={},
        official_folds=(*dataset.official_folds, *[0] * len(dataset.left_out)),
    )


def _sides(dataset: Dataset, units: Examples, how: Split) -> np.ndarray:
    """Each unit's side, but for validation data that is drawn beat by beat."""
    excluded = how.exclude_records
    if "mitdb" not in dataset.name.split("+"):
        # A recipe that leaves out some of MIT-BIH's records still runs on other data.
        absent = MITDB_RECORDS - {name.rpartition("/")[2] for name in dataset.records}
        excluded = tuple(name for name in excluded if name not in absent)
    is_excluded = in_records(dataset, units, excluded)
    side = np.where(is_excluded, _UNUSED, _TRAIN)
    _choose_test(dataset, units, side, how)
    side[is_excluded] = _UNUSED
    if how.validation_records:
        chosen = in_records(dataset, units, how.validation_records)
        if how.is_by_patient and (side[chosen] == _TEST).any():
            raise EcgjaxError("split.validation_records names a record of the test set.")
        side[chosen] = _VALIDATION
    elif how.validation_fraction and _validates_on_patients(dataset, how):
        _validate_on_patients(dataset, units, side, how)
    return side


def in_records(dataset: Dataset, examples: Examples, names: Iterable[str]) -> np.ndarray:
    """Which examples are in the named records. A name may have its database's in front."""
    spellings: dict[str, list[int]] = {}
    for number, record in enumerate((*dataset.records, *dataset.left_out)):
        database, _, bare = dataset.qualified(record).partition("/")
        for spelling in (bare, f"{database}/{bare}", f"{database}/*"):
            found = spellings.setdefault(spelling, [])
            if number < len(dataset.records):
                found.append(number)
    numbers = []
    for name in names:
        if name not in spellings:
            raise unknown(f"record of {dataset.name}:", name, dataset.records)
        if len(spellings[name]) > 1 and not name.endswith("*"):
            raise EcgjaxError(f"Several databases have a record {name}. Write DATABASE/{name}.")
        numbers += spellings[name]
    return np.isin(examples.record, numbers)


def _choose_test(dataset: Dataset, units: Examples, side: np.ndarray, how: Split) -> None:
    pool = np.flatnonzero(side == _TRAIN)
    if how.kind.endswith("_folds") and not how.fold < how.folds > 1:
        raise EcgjaxError(
            f"split.fold={how.fold} is not among folds 0 to {how.folds - 1} (2 at least)."
        )
    if how.kind == "beats":
        side[pool[_share(units.take(pool), how.test_fraction, how.seed, at_least=1)]] = _TEST
    elif how.kind == "beat_folds":
        side[pool[_beat_folds(units.take(pool), how) == how.fold]] = _TEST
    elif how.kind == "patient_folds":
        dealt = _patient_folds(dataset, units.take(pool), how.folds, how.seed, how.rule)
        side[pool[dealt == how.fold]] = _TEST
    elif how.kind == "official":
        side[_official_folds(dataset, units) == _OFFICIAL_TEST] = _TEST
    else:
        train, test = _record_lists(dataset, how)
        if train:
            side[~in_records(dataset, units, train)] = _UNUSED
        is_test = in_records(dataset, units, test)
        if both := dataset.records_in(units.take(is_test & in_records(dataset, units, train))):
            raise EcgjaxError(f"Record {both[0]} is in both split.train_records and test_records.")
        side[is_test] = _TEST


def _record_lists(dataset: Dataset, how: Split) -> tuple[list[str], list[str]]:
    if how.kind == "records":
        return list(how.train_records), list(how.test_records)
    if "mitdb" not in dataset.name.split("+"):
        instead = "patient_folds" if patients_are_known(dataset) else "beats"
        raise EcgjaxError(f"split.kind=ds1_ds2 is for mitdb. For {dataset.name} use {instead}.")
    ds1, ds2 = ([f"mitdb/{name}" for name in names] for names in (DS1, DS2))
    return [*ds1, *how.train_records], ds2


def _official_folds(dataset: Dataset, units: Examples) -> np.ndarray:
    if not any(dataset.official_folds):
        raise EcgjaxError(f"{dataset.name} has no official folds. Use split.kind=patient_folds.")
    return np.array(dataset.official_folds)[units.record]


def _validates_on_patients(dataset: Dataset, how: Split) -> bool:
    return how.is_by_patient and how.validate_on == "auto" and patients_are_known(dataset)


def _validate_on_patients(dataset: Dataset, units: Examples, side: np.ndarray, how: Split) -> None:
    if not len(pool := np.flatnonzero(side == _TRAIN)):
        return
    training = units.take(pool)
    if how.kind == "official":
        chosen = _official_folds(dataset, training) == _OFFICIAL_VALIDATION
    else:
        count = max(min(round(1 / how.validation_fraction), len(dataset.patients_in(training))), 2)
        chosen = _patient_folds(dataset, training, count, how.seed + 1, how.rule) == 0
    side[pool[chosen]] = _VALIDATION


def _validate_on_beats(beats: Examples, side: np.ndarray, how: Split) -> None:
    pool = np.flatnonzero(side == _TRAIN)
    at_least = int(how.rule == "shuffled")  # Runs under the other rule have gone without.
    chosen = _share(beats.take(pool), how.validation_fraction, how.seed + 1, at_least)
    side[pool[chosen]] = _VALIDATION


def _share(beats: Examples, fraction: float, seed: int, at_least: int) -> np.ndarray:
    """A stratified share. Where each class is too small to give any, the largest give some."""
    ranks = folds.class_ranks(beats.strata(), seed)
    chosen = ranks < fraction
    if fraction and at_least and len(beats) > 1 and not chosen.any():
        chosen[np.argsort(ranks, kind="stable")[: max(round(fraction * len(beats)), 1)]] = True
    return chosen


def _beat_folds(beats: Examples, how: Split) -> np.ndarray:
    ranks = folds.class_ranks(beats.strata(), how.seed)
    dealt = (ranks * how.folds).astype(int)
    if how.rule == "shuffled" and len(np.unique(dealt)) < how.folds:  # All classes are tiny.
        dealt[np.argsort(ranks, kind="stable")] = np.arange(len(beats)) * how.folds // len(beats)
    return dealt


def _patient_folds(
    dataset: Dataset, units: Examples, count: int, seed: int, rule: str
) -> np.ndarray:
    patients = len(dataset.patients_in(units))
    if not patients_are_known(dataset):
        name_them = "Give the arrays a 'patient', or use" if dataset.is_arrays else "Use"
        raise EcgjaxError(
            f"{dataset.name} has no known patients to split by. {name_them} split.kind=beats."
        )
    if patients < count:
        raise EcgjaxError(
            f"{dataset.name} has {patients} known patients left here, too few to share among "
            f"{count} sets. Use fewer split.folds, split.validate_on=beats, or split.kind=beats."
        )
    if rule == "stratified" and np.bincount(strata := units.strata()).max() >= count:
        return folds.stratified(strata, dataset.patient_of(units), count, seed)
    return folds.shuffled([dataset.patients[record] for record in units.record], count, seed)


def patients_are_known(dataset: Dataset) -> bool:
    return not any(patient.endswith(f"/{UNKNOWN_PATIENT}") for patient in dataset.patients)


def protocol(
    dataset: Dataset, test: Examples, seen_patients: set[str], seen_records: set[str]
) -> tuple[str, list[str]]:
    """The protocol of a score on `test` by a model that has seen these patients, and notes."""
    shared, notes = shared_patients(dataset, test, seen_patients, seen_records)
    unnamed = {p for p in (*dataset.patients, *seen_patients) if p.endswith(f"/{UNKNOWN_PATIENT}")}
    # The Kaggle tables name nobody, but are known to scatter each patient's beats.
    if shared - unnamed or (not dataset.is_arrays and not patients_are_known(dataset)):
        return INTRA_PATIENT, notes
    if unnamed:
        why = "Patients are not named, so the model may have trained on those it is scored on."
        return UNKNOWN_PROTOCOL, [*notes, why]
    return INTER_PATIENT, notes


def shared_patients(
    dataset: Dataset, test: Examples, seen_patients: set[str], seen_records: set[str]
) -> tuple[set[str], list[str]]:
    """The test patients that a model has seen, and a note if the customary exception was made."""
    # Arrays from `load_data` name their patients as the database does.
    seen = {patient.removeprefix(f"{arrays.NAME}/") for patient in seen_patients}
    shared = {p for p in dataset.patients_in(test) if p.removeprefix(f"{arrays.NAME}/") in seen}
    test_records = qualified_records(dataset, test)
    if _SHARED_BY_DS1_AND_DS2 in shared and not {"mitdb/201", "mitdb/202"} & (
        test_records & seen_records
    ):
        note = "Records 201 and 202 are one person's, on opposite sides as in the DS1/DS2 lists."
        return shared - {_SHARED_BY_DS1_AND_DS2}, [note]
    return shared, []


def qualified_records(dataset: Dataset, examples: Examples) -> set[str]:
    """Record names with their database's in front."""
    return set(map(dataset.qualified, dataset.records_in(examples)))
