"""Train, validation and test sets as index sets over one dataset, and the protocol they follow."""

import dataclasses
import warnings
from collections.abc import Iterable

import numpy as np
from sklearn.model_selection import StratifiedGroupKFold

from ecgjax.config.fields import Split
from ecgjax.datasets.catalogue import DS1, DS2, UNKNOWN_PATIENT
from ecgjax.datasets.examples import Dataset, Examples
from ecgjax.errors import EcgjaxError, unknown

INTER_PATIENT, INTRA_PATIENT, UNKNOWN_PROTOCOL = "inter-patient", "intra-patient", "unknown"
_SHARED_BY_DS1_AND_DS2 = "mitdb/201"
_UNUSED, _TRAIN, _VALIDATION, _TEST = range(4)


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
    side = np.where(in_records(dataset, beats, how.exclude_records), _UNUSED, _TRAIN)
    _choose_test(dataset, beats, side, how)
    _choose_validation(dataset, beats, side, how)
    for role, name in ((_TRAIN, "training"), (_TEST, "test")):
        if not (side == role).any():
            raise EcgjaxError(f"This split of {dataset.name} leaves no {name} data.")
    sides = np.full(len(dataset.examples), _UNUSED)
    sides[dataset.examples.view >= 0] = side[beat_of]
    is_copy = dataset.examples.view < 0
    sides[is_copy & ~np.isin(dataset.examples.record, beats.record[side != _TRAIN])] = _TRAIN
    return Splits(*(dataset.examples.take(sides == role) for role in (_TRAIN, _VALIDATION, _TEST)))


def in_records(dataset: Dataset, examples: Examples, names: Iterable[str]) -> np.ndarray:
    """Which examples are in the named records. A name may have its database's in front."""
    spellings: dict[str, list[int]] = {}
    for number, (record, patient) in enumerate(zip(dataset.records, dataset.patients, strict=True)):
        database = patient.split("/")[0]
        bare = record.removeprefix(f"{database}/")
        for spelling in (bare, f"{database}/{bare}", f"{database}/*"):
            spellings.setdefault(spelling, []).append(number)
    numbers = []
    for name in names:
        if name not in spellings:
            raise unknown(f"record of {dataset.name}:", name, dataset.records)
        if len(spellings[name]) > 1 and not name.endswith("*"):
            raise EcgjaxError(f"Several databases have a record {name}. Write DATABASE/{name}.")
        numbers += spellings[name]
    return np.isin(examples.record, numbers)


def _choose_test(dataset: Dataset, beats: Examples, side: np.ndarray, how: Split) -> None:
    pool = np.flatnonzero(side == _TRAIN)
    if how.kind.endswith("_folds") and not how.fold < how.folds > 1:
        raise EcgjaxError(
            f"split.fold={how.fold} is not among folds 0 to {how.folds - 1} (2 at least)."
        )
    if how.kind == "beats":
        side[pool[_ranks(beats.label[pool], how.seed) < how.test_fraction]] = _TEST
    elif how.kind == "beat_folds":
        fold = (_ranks(beats.label[pool], how.seed) * how.folds).astype(int)
        side[pool[fold == how.fold]] = _TEST
    elif how.kind == "patient_folds":
        side[pool[_patient_fold(dataset, beats.take(pool), how.folds, how.fold, how.seed)]] = _TEST
    else:
        train, test = _record_lists(dataset, how)
        if train:
            side[~in_records(dataset, beats, train)] = _UNUSED
        is_test = in_records(dataset, beats, test)
        if both := dataset.records_in(beats.take(is_test & in_records(dataset, beats, train))):
            raise EcgjaxError(f"Record {both[0]} is in both split.train_records and test_records.")
        side[is_test & ~in_records(dataset, beats, how.exclude_records)] = _TEST


def _record_lists(dataset: Dataset, how: Split) -> tuple[list[str], list[str]]:
    if how.kind == "records":
        return list(how.train_records), list(how.test_records)
    if "mitdb" not in dataset.name.split("+"):
        raise EcgjaxError(f"split.kind=ds1_ds2 is for mitdb. For {dataset.name} use patient_folds.")
    ds1, ds2 = ([f"mitdb/{name}" for name in names] for names in (DS1, DS2))
    return [*ds1, *how.train_records], ds2


def _choose_validation(dataset: Dataset, beats: Examples, side: np.ndarray, how: Split) -> None:
    if how.validation_records:
        chosen = in_records(dataset, beats, how.validation_records)
        if how.is_by_patient and (side[chosen] == _TEST).any():
            raise EcgjaxError("split.validation_records names a record of the test set.")
        side[chosen] = _VALIDATION
        return
    pool = np.flatnonzero(side == _TRAIN)
    if not how.validation_fraction or not len(pool):
        return
    training = beats.take(pool)
    if how.is_by_patient and how.validate_on == "auto" and patients_are_known(dataset):
        patients = len(dataset.patients_in(training))
        folds = max(min(round(1 / how.validation_fraction), patients), 2)
        chosen = _patient_fold(dataset, training, folds, 0, how.seed + 1)
    else:
        chosen = _ranks(training.label, how.seed + 1) < how.validation_fraction
    side[pool[chosen]] = _VALIDATION


def _ranks(labels: np.ndarray, seed: int) -> np.ndarray:
    """A random place in [0, 1) for each example, evenly spaced within its class.

    Any range of places is a stratified sample, even for a class of one, which scikit-learn refuses.
    """
    rng, ranks = np.random.default_rng(seed), np.empty(len(labels))
    for label in np.unique(labels):
        members = np.flatnonzero(labels == label)
        ranks[members] = (rng.permutation(len(members)) + 0.5) / len(members)
    return ranks


def _patient_fold(
    dataset: Dataset, beats: Examples, folds: int, fold: int, seed: int
) -> np.ndarray:
    patients = len(dataset.patients_in(beats))
    if patients < folds or not patients_are_known(dataset):
        known = patients if patients_are_known(dataset) else "no"
        raise EcgjaxError(
            f"{dataset.name} has {known} known patients left here, too few to share among {folds} "
            "sets. Use fewer split.folds, split.validate_on=beats, or split.kind=beats."
        )
    with warnings.catch_warnings(action="ignore"):  # About classes rarer than the folds.
        splitter = StratifiedGroupKFold(folds, shuffle=True, random_state=seed)
        held_out = list(splitter.split(beats.label, beats.label, dataset.patient_of(beats)))[fold][
            1
        ]
    return np.isin(np.arange(len(beats)), held_out)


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
    shared = dataset.patients_in(test) & seen_patients
    test_records = qualified_records(dataset, test)
    if _SHARED_BY_DS1_AND_DS2 in shared and not {"mitdb/201", "mitdb/202"} & (
        test_records & seen_records
    ):
        note = "Records 201 and 202 are one person's, on opposite sides as in the DS1/DS2 lists."
        return shared - {_SHARED_BY_DS1_AND_DS2}, [note]
    return shared, []


def qualified_records(dataset: Dataset, examples: Examples) -> set[str]:
    """Record names with their database's in front."""
    prefix = "" if "+" in dataset.name and "/" in dataset.records[0] else f"{dataset.name}/"
    return {prefix + name for name in dataset.records_in(examples)}
