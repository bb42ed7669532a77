"""From a config to its split data and a ready trainer, with no patient leaked."""

import dataclasses

from ecgjax.config import checking
from ecgjax.config import loading as configs
from ecgjax.config.combinations import check_combinations
from ecgjax.config.fields import Settings
from ecgjax.config.values import check_values
from ecgjax.datasets import protocols, splits
from ecgjax.datasets.examples import Dataset
from ecgjax.dsp import pipeline
from ecgjax.errors import EcgjaxError, blaming
from ecgjax.inference import input_checks
from ecgjax.inference.saved_model import Provenance, SavedModel, load_model
from ecgjax.network import network, targets
from ecgjax.runs import assemble, auxiliary, implied, input_columns, validation
from ecgjax.runs.data import Arrays, load_dataset
from ecgjax.runs.warm_start import transfer
from ecgjax.training import augment, optimizers
from ecgjax.training.schedules import SCHEDULES
from ecgjax.training.trainer import Trainer


@dataclasses.dataclass(frozen=True)
class Experiment:
    settings: Settings
    dataset: Dataset
    splits: splits.Splits
    provenance: Provenance
    trainer: Trainer
    validator: validation.Validator
    columns: dict[str, auxiliary.Column]
    coding: dict[str, tuple[str, ...]]

    def saved_model(self, variables: network.Variables) -> SavedModel:
        """The model with these variables. Every host must call it, since it may predict."""
        own, *others = self.validator.fitted(variables, self.columns)
        return SavedModel(
            self.dataset.classes,
            self.settings.preprocess,
            self.settings.model,
            self.provenance,
            variables,
            own.thresholds,
            self.dataset.input_shapes if self.dataset.is_arrays else None,
            own.temperature,
            input_checks.amplitude(self.splits.train),
            self.settings.crop,
            dict(zip(self.columns, others, strict=True)),
            input_columns=self.coding,
            is_number=self.trainer.step.network.target is targets.NUMBER,
        )


def checked_settings(config: configs.ConfigLike, stored: Settings | None = None) -> Settings:
    """Finds every mistake that can be found before the data is touched.

    `stored` is the run that is being resumed, if any, whose values stand even if out of range.
    """
    settings = configs.parse(config)
    check_values(settings, stored)
    settings = implied.applied(settings)
    check_combinations(settings)
    with blaming("The preprocessing failed"):
        pipeline.input_shapes(settings.preprocess)
    network.constructor(settings.model)
    assemble.loss_function(settings.loss)
    optimizers.factory(settings.train)
    checking.bind("schedule", settings.train.schedule, SCHEDULES)
    for part in settings.augment.transforms:
        augment.transform(part)
    validation.requested_metrics(settings.train)
    return settings


def set_up(settings: Settings, data: Arrays | None = None) -> Experiment:
    """`data` holds arrays to train on instead of `data.databases`."""
    assemble.refuse_huge_model(settings)
    source = load_model(settings.train.init_from) if settings.train.init_from else None
    dataset, coding = input_columns.added(load_dataset(settings, arrays=data), settings.data, data)
    sets = splits.split(dataset, settings.split)
    needs_validation = settings.train.select != "last" or settings.train.score_on == "validation"
    if needs_validation and not len(sets.validation):
        raise EcgjaxError("This split leaves no validation data. Raise split.validation_fraction.")
    provenance = _provenance(dataset, sets, source.provenance if source else Provenance())
    if settings.split.is_by_patient:
        advice = " The data of train.init_from counts too: use that run's split, and its rule."
        protocols.refuse_leak(dataset, sets.test, provenance, advice if source else "")
    columns, variables = auxiliary.read(dataset, settings.data), None
    examples = auxiliary.appended(sets.train, columns)
    classes = len(dataset.classes) + sum(len(column.classes) for column in columns.values())
    outputs = targets.of(examples.label).outputs(classes)
    if source:
        fresh = assemble.fresh_variables(settings, examples, outputs)
        variables, notes = transfer(source, fresh, settings, dataset, outputs)
        dataset = dataclasses.replace(dataset, notes=(*dataset.notes, *notes))
    trainer = assemble.make_trainer(settings, examples, outputs, variables)
    validator = validation.Validator(trainer.step.network, sets, dataset, settings)
    return Experiment(settings, dataset, sets, provenance, trainer, validator, columns, coding)


def _provenance(dataset: Dataset, sets: splits.Splits, earlier: Provenance) -> Provenance:
    seen = protocols.seen_in(dataset, sets.train, sets.validation, earlier=earlier)
    simulated = dataset.simulated or earlier.simulated
    return Provenance(**vars(seen), dataset=dataset.name, simulated=simulated)
