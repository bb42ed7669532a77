"""The dataset that a config asks for, from its databases, or from arrays in files or in memory."""

import dataclasses
import logging
from collections.abc import Mapping

from numpy.typing import ArrayLike

from ecgjax.config.fields import Settings, Split
from ecgjax.config.loading import RELEASED
from ecgjax.datasets import arrays as own_arrays
from ecgjax.datasets import combining, notes, splits
from ecgjax.datasets.cache import Options
from ecgjax.datasets.examples import Dataset
from ecgjax.datasets.sources import finding, row_sets
from ecgjax.datasets.sources.catalogue import MITDB_RECORDS, Unavailable
from ecgjax.errors import EcgjaxError
from ecgjax.runs import implied, target_column

Arrays = Mapping[str, ArrayLike]
IN_MEMORY = "(arrays in memory)"  # What such a run's config.json has for a database.

log = logging.getLogger(__name__)


def with_available_data(settings: Settings, arrays: Arrays | None = None) -> Settings:
    """Swaps in `arrays`, or the simulator where the config allows it and real data is missing."""
    settings = implied.applied(settings)
    if arrays is not None:
        in_memory = dataclasses.replace(settings.data, databases=(IN_MEMORY,))
        return _for_arrays(
            implied.applied(dataclasses.replace(settings, data=in_memory)),
            own_arrays.names_in(arrays),
        )
    if _names_files(settings):
        return _for_arrays(settings, own_arrays.names_in(settings.data.databases[0]))
    if row_sets.find(settings.data):
        return _for_arrays(settings, {})
    try:
        for name in settings.data.databases:
            finding.locate(name, settings.data)
    except Unavailable as error:
        if not settings.data.simulate_if_missing:
            raise
        log.warning("%s Using simulated data instead.", str(error).split(" Ways forward")[0])
        split = Split(kind="patient_folds", rule=settings.split.rule, seed=settings.split.seed)
        return dataclasses.replace(
            settings,
            name=f"{settings.name}-simulated",
            data=dataclasses.replace(settings.data, databases=("simulated",)),
            split=split,
        )
    return settings


def _names_files(settings: Settings) -> bool:
    if IN_MEMORY in (names := settings.data.databases):
        raise EcgjaxError(
            "This run was trained on arrays in memory, which it does not keep. Pass them again as "
            "data=, or save them with np.savez and name that file as the database."
        )
    is_file = [own_arrays.is_file(name) for name in names]
    if any(is_file) and not all(is_file):
        raise EcgjaxError(
            f"data.databases {list(names)} mixes files of arrays, which are used as they are, with "
            "recordings. Use one kind; ecgjax.load_data turns recordings into arrays."
        )
    return any(is_file)


def _for_arrays(settings: Settings, names: Mapping[str, set[str]]) -> Settings:
    """A recipe's lists of MIT-BIH records mean nothing for arrays, so those get a plain split."""
    split = settings.split
    tested, own = set(split.test_records), names.get("record") or names.get("patient", set())
    if split.kind != "ds1_ds2" and not (tested and tested <= MITDB_RECORDS - own):
        return settings
    split = dataclasses.replace(
        split,
        kind="patient_folds" if "patient" in names else "beats",
        train_records=(),
        test_records=(),
        exclude_records=(),
    )
    log.warning("This recipe splits MIT-BIH's records. The arrays get split.kind=%s.", split.kind)
    return dataclasses.replace(settings, split=split)


def load_dataset(
    settings: Settings,
    *,
    arrays: Arrays | None = None,
    for_training: bool = True,
    jobs: int = 0,
    beam: str | None = None,
) -> Dataset:
    """`for_training` adds the training records' augmented copies, and checks the classes.

    `jobs` and `beam` are those of `cache.Options`.
    """
    data = settings.data
    if arrays is not None:
        dataset = own_arrays.from_memory(arrays, data.labels, data.unit, data.target)
    elif _names_files(settings):
        dataset = own_arrays.from_files(data.databases, data.labels, data.unit, data.target)
    elif tables := row_sets.find(data):
        named, places = row_sets.read(tables, data), list(map(str, tables))
        dataset = own_arrays.from_mappings(named, data.labels, data.unit, places=places)
    else:
        dataset = combining.load(
            settings.data,
            settings.preprocess,
            copies=settings.augment.record_copies if for_training else 0,
            copy_with=settings.augment.copy_with,
            to_copy=lambda found: found.records_in(splits.split(found, settings.split).train),
            options=Options(jobs, beam, settings.train.memory_mb, settings.split.exclude_records),
        )
    if dataset.is_arrays and for_training and settings.augment.record_copies:
        note = "augment.record_copies is not applied, since it needs whole recordings."
        dataset = dataclasses.replace(dataset, notes=(*dataset.notes, note))
    if data.target:
        dataset = target_column.labelled(dataset, data, arrays)
    elif for_training and (doubt := target_column.doubt(dataset)):
        dataset = dataclasses.replace(dataset, notes=(*dataset.notes, notes.Alarm(doubt)))
    _announce(dataset)
    if for_training and not data.target:
        _refuse_empty_classes(settings, dataset)
    return dataset


def fingerprint(settings: Settings, arrays: Arrays | None = None) -> str:
    """A hash of the contents of a config's data, as a run stores it. It seldom builds it."""
    is_plain = arrays is None and not settings.data.target and not _names_files(settings)
    if is_plain and not row_sets.find(settings.data):
        return combining.fingerprint(settings.data)
    return load_dataset(settings, arrays=arrays, for_training=False).fingerprint


def class_counts(dataset: Dataset) -> dict[str, int]:
    """Each beat or recording counts once, whatever its leads and copies."""
    counts = dataset.class_counts(dataset.examples.take(dataset.examples.view == 0))
    return dict(zip(dataset.classes, counts.tolist(), strict=True))


def _announce(dataset: Dataset) -> None:
    losses = [f"{count:,} {why}" for why, count in dataset.dropped.items()]
    losses += [notes.counted(len(dataset.left_out), "record")] * bool(dataset.left_out)
    log.info(
        "%s%s: %s%s examples (%s), %s dropped",
        dataset.name,
        " (simulated data)" if dataset.simulated else "",
        "" if dataset.is_arrays else f"{len(dataset.records):,} records, ",
        f"{(dataset.examples.view == 0).sum():,}",
        ", ".join(f"{name} {count:,}" for name, count in class_counts(dataset).items())
        or "no labels",
        ", ".join(losses) or "none",
    )
    for note in dataset.notes:
        if isinstance(note, notes.Alarm):
            log.warning("%s", note)


def _refuse_empty_classes(settings: Settings, dataset: Dataset) -> None:
    """Only classes that the user has defined: a small folder may well lack AAMI's F or Q."""
    data, counts = settings.data, class_counts(dataset)
    is_own = not isinstance(data.classes, str) and tuple(data.classes) == dataset.classes
    empty = [name for name, count in counts.items() if not count]
    # A run of 0.1.0 was allowed one, and must still resume.
    was_allowed = {"split.rule": settings.split.rule, "data.label_file": data.label_file}
    field = "data.rhythms" if data.rhythms else "data.labels" if data.labels else "data.classes"
    is_own = is_own or bool(data.labels or data.rhythms)
    if empty and is_own and not was_allowed.items() <= RELEASED.items():
        raise EcgjaxError(
            f"The class '{empty[0]}' of {field} has no examples in {dataset.name}. Correct it, "
            "or leave it out."
        )
    if len(counts) - len(empty) < 2 and not dataset.multi_label:
        log.warning("%s has examples of one class only, so its scores mean little.", dataset.name)
