"""Whether a score is of new patients. That is read off the data, never taken from a config."""

import dataclasses
from typing import NamedTuple

from ecgjax.datasets import splits
from ecgjax.datasets.examples import UNKNOWN_PATIENT, Dataset, Examples
from ecgjax.errors import EcgjaxError

INTER_PATIENT, INTRA_PATIENT, UNKNOWN = "inter-patient", "intra-patient", "unknown"
_SHARED_BY_DS1_AND_DS2 = "mitdb/201"


@dataclasses.dataclass(frozen=True)
class Seen:
    """What a model has met, in training or validation. Names have their database's in front."""

    patients: tuple[str, ...] = ()
    records: tuple[str, ...] = ()


class Protocol(NamedTuple):
    name: str
    notes: list[str]


def seen_in(dataset: Dataset, *sets: Examples, earlier: Seen | None = None) -> Seen:
    """`earlier` is what the model that training starts from has met."""
    earlier = earlier or Seen()
    patients, records = set(earlier.patients), set(earlier.records)
    for examples in sets:
        patients |= dataset.patients_in(examples)
        records |= _qualified_records(dataset, examples)
    return Seen(tuple(sorted(patients)), tuple(sorted(records)))


def of(dataset: Dataset, test: Examples, seen: Seen) -> Protocol:
    """The protocol of a score on `test` by a model that has met `seen`."""
    shared, notes = _shared_patients(dataset, test, seen)
    unnamed = {p for p in (*dataset.patients, *seen.patients) if p.endswith(f"/{UNKNOWN_PATIENT}")}
    # The Kaggle tables name nobody, but are known to scatter each patient's beats.
    if shared - unnamed or (not dataset.is_arrays and not splits.patients_are_known(dataset)):
        return Protocol(INTRA_PATIENT, notes)
    if unnamed:
        why = "Patients are not named, so the model may have trained on those it is scored on."
        return Protocol(UNKNOWN, [*notes, why])
    return Protocol(INTER_PATIENT, notes)


def refuse_leak(dataset: Dataset, test: Examples, seen: Seen, advice: str = "") -> None:
    """For a split that is meant to be by patient."""
    if splits.patients_are_known(dataset) and (shared := _shared_patients(dataset, test, seen)[0]):
        raise EcgjaxError(
            f"This split is meant to be inter-patient, but patient {', '.join(sorted(shared)[:5])} "
            "is in the test set and also in the training data (train.init_from's included). "
            f"Keep each patient's records on one side.{advice}"
        )


def _shared_patients(dataset: Dataset, test: Examples, seen: Seen) -> tuple[set[str], list[str]]:
    """The test patients that a model has met, and a note if the customary exception was made."""
    met = set(map(splits.plain_patient, seen.patients))
    shared = {
        patient for patient in dataset.patients_in(test) if splits.plain_patient(patient) in met
    }
    if _SHARED_BY_DS1_AND_DS2 in shared and not {"mitdb/201", "mitdb/202"}.intersection(
        _qualified_records(dataset, test), seen.records
    ):
        note = "Records 201 and 202 are one person's, on opposite sides as in the DS1/DS2 lists."
        return shared - {_SHARED_BY_DS1_AND_DS2}, [note]
    return shared, []


def _qualified_records(dataset: Dataset, examples: Examples) -> set[str]:
    return set(map(dataset.qualified, dataset.records_in(examples)))
