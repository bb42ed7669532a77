"""Train, validation and test sets as index sets over one dataset."""

import collections
import dataclasses
from collections.abc import Sequence

import numpy as np

from ecgjax.config.fields import Split
from ecgjax.datasets import arrays, folds, twins
from ecgjax.datasets.examples import UNKNOWN_PATIENT, Dataset, Examples
from ecgjax.datasets.sources.catalogue import DS1, DS2, MITDB_RECORDS
from ecgjax.errors import EcgjaxError, unknown

_UNUSED, _TRAIN, _VALIDATION, _TEST = range(4)
_OFFICIAL_VALIDATION, _OFFICIAL_TEST = 9, 10  # As the authors of PTB-XL advise.
# With fewer patients, or fewer for each fold, chance would make the folds too uneven.
_FEWEST_BY_CHANCE, _FEWEST_A_FOLD = 50, 10


@dataclasses.dataclass(frozen=True)
class Splits:
    train: Examples
    validation: Examples
    test: Examples


def split(dataset: Dataset, how: Split) -> Splits:
    """Decides beat by beat, so all leads of a beat land on one side.

    Augmented copies join the training set, and only for records that lie wholly within it.
    """
    if how.excludes_last and how.is_by_patient:
        dataset = _with_twins_joined(dataset)
    real = dataset.examples.take(dataset.examples.view >= 0)
    first, beat_of = (_in_lasting_order(dataset, real) if how.excludes_last else real).beats()
    beats, roster = real.take(first), _roster(dataset)
    kept = ~in_records(roster, roster.examples, _excluded(roster, how))
    if how.is_by_patient and how.rule != "stratified":
        side = _sides(roster, roster.examples, kept, how)[beats.record]
    else:
        side = _sides(dataset, beats, kept[beats.record], how)
    if not how.validation_records and not _validates_on_patients(dataset, how):
        _validate_on_beats(beats, side, how)
    if how.excludes_last:
        side[~kept[beats.record] & ~in_records(dataset, beats, how.validation_records)] = _UNUSED
    if how.train_fraction < 1:
        _thin_training_set(dataset, beats, side, how)
    for role, name in ((_TRAIN, "training"), (_TEST, "test")):
        if not (side == role).any():
            raise EcgjaxError(f"This split of {dataset.name} leaves no {name} data.")
    sides = np.full(len(dataset.examples), _UNUSED)
    sides[dataset.examples.view >= 0] = side[beat_of]
    is_copy = dataset.examples.view < 0
    sides[is_copy & ~np.isin(dataset.examples.record, beats.record[side != _TRAIN])] = _TRAIN
    return Splits(*(dataset.examples.take(sides == role) for role in (_TRAIN, _VALIDATION, _TEST)))


def _with_twins_joined(dataset: Dataset) -> Dataset:
    alias = twins.aliases(dataset)
    return dataclasses.replace(
        dataset,
        patients=tuple(alias.get(patient, patient) for patient in dataset.patients),
        left_out={record: alias.get(each, each) for record, each in dataset.left_out.items()},
    )


def _in_lasting_order(dataset: Dataset, examples: Examples) -> Examples:
    """Numbered by name and first place, so that `load_data`'s arrays, fed back, are split alike."""
    record = np.unique(dataset.records, return_inverse=True)[1][examples.record]
    sample = (
        examples.sample if dataset.source_sample is None else dataset.source_sample[examples.row]
    )
    renumbered = dataclasses.replace(examples, record=record, sample=sample)
    # Rows of arrays may share a "sample" without being one beat.
    if dataset.source_sample is not None and len(renumbered.beats()[0]) < len(examples):
        return dataclasses.replace(examples, record=record)
    return renumbered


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


def _excluded(dataset: Dataset, how: Split) -> Sequence[str]:
    """A recipe that leaves out some of MIT-BIH's records still runs on other data."""
    if not how.exclude_records or "mitdb" in dataset.name.split("+"):
        return how.exclude_records
    absent = MITDB_RECORDS - {name.rpartition("/")[2] for name in dataset.records}
    return [name for name in how.exclude_records if name not in absent]


def _sides(dataset: Dataset, units: Examples, kept: np.ndarray, how: Split) -> np.ndarray:
    """Each unit's side, but for validation data that is drawn beat by beat."""
    is_dealt = kept | how.excludes_last
    side = np.where(is_dealt, _TRAIN, _UNUSED)
    _choose_test(dataset, units, kept, side, how)
    side[~is_dealt] = _UNUSED
    if how.validation_records:
        chosen = in_records(dataset, units, how.validation_records)
        if how.is_by_patient and (side[chosen & kept] == _TEST).any():
            raise EcgjaxError("split.validation_records names a record of the test set.")
        side[chosen] = _VALIDATION
    elif how.validation_fraction and _validates_on_patients(dataset, how):
        _validate_on_patients(dataset, units, kept, side, how)
    return side


def in_records(dataset: Dataset, examples: Examples, names: Sequence[str]) -> np.ndarray:
    """Which examples are in the named records. A name may have its database's in front."""
    wanted, spellings = set(names), collections.defaultdict(list)
    for number, record in enumerate((*dataset.records, *dataset.left_out) if wanted else ()):
        database, _, bare = (whole := dataset.qualified(record)).partition("/")
        for spelling in wanted.intersection((bare, whole, f"{database}/*")):
            spellings[spelling].append(number)
    numbers = []
    for name in names:
        if name not in spellings:
            raise unknown(f"record of {dataset.name}:", name, dataset.records)
        found = [number for number in spellings[name] if number < len(dataset.records)]
        if len(found) > 1 and not name.endswith("*"):
            raise EcgjaxError(f"Several databases have a record {name}. Write DATABASE/{name}.")
        numbers += found
    return np.isin(examples.record, numbers)


def _choose_test(
    dataset: Dataset, units: Examples, kept: np.ndarray, side: np.ndarray, how: Split
) -> None:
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
        side[pool[_patient_folds(dataset, units.take(pool), kept[pool], how) == how.fold]] = _TEST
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


def _validate_on_patients(
    dataset: Dataset, units: Examples, kept: np.ndarray, side: np.ndarray, how: Split
) -> None:
    if not kept[pool := np.flatnonzero(side == _TRAIN)].any():
        return
    training = units.take(pool)
    if how.kind == "official":
        chosen = _official_folds(dataset, training) == _OFFICIAL_VALIDATION
    else:
        chosen = _patient_folds(dataset, training, kept[pool], how, to_validate=True) == 0
    side[pool[chosen]] = _VALIDATION


def _validate_on_beats(beats: Examples, side: np.ndarray, how: Split) -> None:
    pool = np.flatnonzero(side == _TRAIN)
    at_least = int(how.rule != "stratified")  # Runs under that rule have gone without.
    chosen = _share(beats.take(pool), how.validation_fraction, how.seed + 1, at_least)
    side[pool[chosen]] = _VALIDATION


def _thin_training_set(dataset: Dataset, beats: Examples, side: np.ndarray, how: Split) -> None:
    """Keeps the first patients of one fixed order, so a smaller share lies within a larger."""
    pool = np.flatnonzero(side == _TRAIN)
    whose = np.array(dataset.patients)[beats.record[pool]]
    if not patients_are_known(dataset):
        whose = np.char.add(np.array(dataset.records)[beats.record[pool]], "/")
        whose = np.char.add(whose, beats.sample[pool].astype(str))
    names, patient = np.unique(whose, return_inverse=True)
    places = folds.own_places(list(map(plain_patient, names.tolist())), how.seed + 2)
    kept = np.argsort(places, kind="stable")[: max(round(how.train_fraction * len(names)), 1)]
    side[pool[~np.isin(patient, kept)]] = _UNUSED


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
    if how.rule != "stratified" and len(np.unique(dealt)) < how.folds:  # All classes are tiny.
        dealt[np.argsort(ranks, kind="stable")] = np.arange(len(beats)) * how.folds // len(beats)
    return dealt


def _patient_folds(
    dataset: Dataset, units: Examples, kept: np.ndarray, how: Split, *, to_validate: bool = False
) -> np.ndarray:
    """Each unit's fold. `to_validate` makes two: 0 is the validation set, and 1 the rest."""
    numbers: dict[str, int] = {}
    each = (dataset.patients[record] for record in units.record.tolist())
    patient = np.array([numbers.setdefault(name, len(numbers)) for name in each], int)
    names = [plain_patient(name) if how.excludes_last else name for name in numbers]
    remaining, sets = np.unique(patient[kept]), 2 if to_validate else how.folds
    _require_patients(dataset, len(remaining), sets)
    count = max(min(round(1 / how.validation_fraction), len(names)), 2) if to_validate else sets
    seed = how.seed + to_validate
    if how.rule == "stratified" and np.bincount(strata := units.strata()).max() >= count:
        return folds.stratified(strata, dataset.patient_of(units), count, seed)
    fewest = max(_FEWEST_BY_CHANCE, _FEWEST_A_FOLD * how.folds * (how.kind == "patient_folds"))
    if how.rule == "stable" and len(set(dataset.patients)) >= fewest:
        per_fold = how.validation_fraction if to_validate else 1 / count
        fold_of = (folds.own_places(names, seed) / per_fold).astype(int)
    else:
        fold_of = folds.shuffled(names, count, seed)
    fold_of = fold_of.clip(max=sets - 1)
    remaining = remaining[np.argsort(np.array(names)[remaining], kind="stable")]
    fold_of[remaining] = folds.filled(fold_of[remaining], sets)
    return fold_of[patient]


def _require_patients(dataset: Dataset, patients: int, sets: int) -> None:
    if not patients_are_known(dataset):
        name_them = "Give the arrays a 'patient', or use" if dataset.is_arrays else "Use"
        raise EcgjaxError(
            f"{dataset.name} has no known patients to split by. {name_them} split.kind=beats."
        )
    if patients < sets:
        digests = list(filter(None, dataset.digests))
        has_copies = len(set(digests)) < len(digests)
        copies = " Records with the same signal count as one patient's." * has_copies
        raise EcgjaxError(
            f"{dataset.name} has {patients} known patients left here, too few to share among "
            f"{sets} sets.{copies} Use fewer split.folds, split.validate_on=beats, or "
            "split.kind=beats."
        )


def plain_patient(patient: str) -> str:
    """Arrays from `load_data` name their patients as the database does.

    >>> plain_patient("arrays/ward/7"), plain_patient("arrays/7")
    ('ward/7', 'arrays/7')
    """
    rest = patient.removeprefix(f"{arrays.NAME}/")
    return rest if "/" in rest else patient


def patients_are_known(dataset: Dataset) -> bool:
    return not any(patient.endswith(f"/{UNKNOWN_PATIENT}") for patient in dataset.patients)
