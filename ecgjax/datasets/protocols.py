"""Whether a score is of new patients. That is read off the data, never taken from a config."""

import base64
import dataclasses
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ecgjax.datasets import splits, twins
from ecgjax.datasets.examples import UNKNOWN_PATIENT, Dataset, Examples
from ecgjax.errors import EcgjaxError, some

INTER_PATIENT, INTRA_PATIENT, UNKNOWN = "inter-patient", "intra-patient", "unknown"
_SHARED_BY_DS1_AND_DS2 = "mitdb/201"


@dataclasses.dataclass(frozen=True)
class Seen:
    """What a model has met, in training or validation. Names have their database's in front."""

    patients: tuple[str, ...] = ()
    records: tuple[str, ...] = ()
    signals: str = ""  # Their digests, of 8 bytes each, in Base64.

    def digests(self) -> np.ndarray:
        return np.frombuffer(base64.b64decode(self.signals), ">u8").astype(np.uint64)


class Protocol(NamedTuple):
    name: str
    notes: list[str]


def seen_in(dataset: Dataset, *sets: Examples, earlier: Seen | None = None) -> Seen:
    """`earlier` is what the model that training starts from has met."""
    earlier = earlier or Seen()
    patients, records, digests = set(earlier.patients), set(earlier.records), earlier.digests()
    for examples in sets:
        patients |= dataset.patients_in(examples)
        records |= _qualified_records(dataset, examples)
        digests = np.union1d(digests, twins.signals(dataset, examples))
    signals = base64.b64encode(digests[digests > 0].astype(">u8").tobytes()).decode()
    return Seen(tuple(sorted(patients)), tuple(sorted(records)), signals)


def of(dataset: Dataset, test: Examples, seen: Seen) -> Protocol:
    """The protocol of a score on `test` by a model that has met `seen`, and what it rests on."""
    shared, notes = _shared_patients(dataset, test, seen)
    unnamed = {p for p in (*dataset.patients, *seen.patients) if p.endswith(f"/{UNKNOWN_PATIENT}")}
    # The Kaggle tables name nobody, but are known to scatter each patient's beats.
    if (
        shared - unnamed
        or _shares_records(dataset, test, seen)
        or (not dataset.is_arrays and not splits.patients_are_known(dataset))
    ):
        return Protocol(INTRA_PATIENT, notes)
    if copies := _copies(dataset, test, seen):
        return Protocol(INTRA_PATIENT, [*notes, copies])
    if unnamed:
        why = "Patients are not named, so the model may have trained on those it is scored on."
        return Protocol(UNKNOWN, [*notes, why])
    if blanks := _blanks(dataset, test, seen):
        return Protocol(UNKNOWN, [*notes, blanks])
    return Protocol(INTER_PATIENT, [*notes, *_assumptions(dataset, test, seen)])


def _shares_records(dataset: Dataset, test: Examples, seen: Seen) -> bool:
    """Records tell where the patients are now named in another way than they were in training."""
    met = set(seen.records) if not dataset.is_arrays else set()
    own = zip(dataset.records, dataset.patients, strict=True)
    patients = {patient for record, patient in own if dataset.qualified(record) in met}
    return bool((patients - {_SHARED_BY_DS1_AND_DS2}) & dataset.patients_in(test))


def _copies(dataset: Dataset, test: Examples, seen: Seen) -> str:
    """A sentence on the test records that the model has met under another name, if any."""
    is_met = np.isin(twins.signals(dataset, test), seen.digests())
    if alias := twins.aliases(dataset):  # The copy may be of another record of that patient.
        met = {alias[patient] for patient in seen.patients if patient in alias}
        is_met |= np.array([alias.get(patient) in met for patient in dataset.patients])[test.record]
    if not is_met.any():
        return ""
    return (
        "The same signals are in the training data and in the scored records "
        f"{some(dataset.records_in(test.take(is_met)))}, or in others of their patients. Leave the "
        "copies out, or keep them together with split.kind=patient_folds and split.rule=stable."
    )


def _blanks(dataset: Dataset, test: Examples, seen: Seen) -> str:
    """A sentence on the records, of either side, whose patient may be anyone on the other."""
    if not (blank := [i for i, source in enumerate(dataset.patient_from) if source == "blank"]):
        return ""
    sides = set(seen.records), _qualified_records(dataset, test)
    on_both = _databases(sides[0]) & _databases(sides[1])
    names = [
        dataset.records[number]
        for number in blank
        if (name := dataset.qualified(dataset.records[number])).partition("/")[0] in on_both
        and any(name in side for side in sides)
    ]
    mend = "Name their patients, or leave them out with split.exclude_records."
    doubt = f"No patient is given for {some(names)}, so someone may be on both sides. {mend}"
    return doubt if names else ""


def _assumptions(dataset: Dataset, test: Examples, seen: Seen) -> Iterator[str]:
    unsourced = (
        dataset.qualified(dataset.records[number])
        for number in (np.unique(test.record).tolist() if dataset.patient_from else ())
        if not dataset.patient_from[number]
    )
    if databases := sorted(_databases(unsourced) & _databases(seen.records)):
        yield (
            f"The protocol is inter-patient only on the assumption that no two records of "
            f"{' or '.join(databases)} are one person's."
        )
    if pairs := twins.pairs(dataset):
        listed = some([f"{dataset.records[a]} = {dataset.records[b]}" for a, b in pairs], 3)
        yield f"Records with the same signal count as one patient's: {listed}."


def _databases(records: Iterable[str]) -> set[str]:
    return {record.partition("/")[0] for record in records}


def refuse_leak(dataset: Dataset, test: Examples, seen: Seen, advice: str = "") -> None:
    """For a split that is meant to be by patient."""
    if splits.patients_are_known(dataset) and (shared := _shared_patients(dataset, test, seen)[0]):
        raise EcgjaxError(
            f"This split is meant to be inter-patient, but has patient {some(sorted(shared))} "
            "in both the test set and the training data. "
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
