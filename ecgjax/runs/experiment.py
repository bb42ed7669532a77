"""From a config to its split data and a ready trainer, with no patient leaked."""

import dataclasses
import logging

from ecgjax.config import checking
from ecgjax.config import loading as configs
from ecgjax.config.combinations import check_combinations
from ecgjax.config.fields import Settings
from ecgjax.datasets import splits
from ecgjax.datasets.examples import Dataset, Examples
from ecgjax.dsp import pipeline
from ecgjax.errors import EcgjaxError
from ecgjax.inference.saved_model import Model, Provenance, load_model
from ecgjax.runs import assemble, data
from ecgjax.training.network import Network, Variables
from ecgjax.training.schedules import SCHEDULES
from ecgjax.training.trainer import Trainer

log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Experiment:
    dataset: Dataset
    splits: splits.Splits
    provenance: Provenance
    trainer: Trainer


def checked_settings(config: configs.ConfigLike) -> Settings:
    """Finds every mistake that can be found before the data is touched."""
    settings = configs.to_settings(config)
    check_combinations(settings)
    pipeline.input_shapes(settings.preprocess)
    Network.build(settings.model, num_classes=2)
    assemble.loss_function(settings.loss)
    checking.bind("schedule", settings.train.schedule, SCHEDULES)
    return settings


def set_up(settings: Settings) -> Experiment:
    source = load_model(settings.train.init_from) if settings.train.init_from else None
    dataset = data.load_dataset(settings)
    sets = splits.split(dataset, settings.split)
    if not len(sets.validation) and settings.train.select != "last":
        raise EcgjaxError("This split leaves no validation data. Raise split.validation_fraction.")
    provenance = _provenance(dataset, sets, source.provenance if source else Provenance())
    if settings.split.is_by_patient and splits.patients_are_known(dataset):
        _refuse_leak(dataset, sets.test, provenance)
    trainer = assemble.make_trainer(
        settings, sets.train, len(dataset.classes), _weights(source, dataset)
    )
    return Experiment(dataset, sets, provenance, trainer)


def _weights(source: Model | None, dataset: Dataset) -> Variables | None:
    if source is None or source.classes == dataset.classes:
        return source.variables if source else None
    log.info("The classes differ from those of train.init_from, so the head starts afresh.")
    params = {name: layer for name, layer in source.variables["params"].items() if name != "head"}
    return {**source.variables, "params": params}


def _provenance(dataset: Dataset, sets: splits.Splits, earlier: Provenance) -> Provenance:
    patients, records = set(earlier.patients), set(earlier.records)
    for examples in (sets.train, sets.validation):
        patients |= dataset.patients_in(examples)
        records |= splits.qualified_records(dataset, examples)
    simulated = dataset.simulated or earlier.simulated
    return Provenance(dataset.name, simulated, tuple(sorted(patients)), tuple(sorted(records)))


def _refuse_leak(dataset: Dataset, test: Examples, seen: Provenance) -> None:
    shared, _ = splits.shared_patients(dataset, test, set(seen.patients), set(seen.records))
    if shared:
        raise EcgjaxError(
            f"This split is meant to be inter-patient, but patient {', '.join(sorted(shared)[:5])} "
            "is in the test set and also in the training data (train.init_from's included). "
            "Keep each patient's records on one side."
        )
