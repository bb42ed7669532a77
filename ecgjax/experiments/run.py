"""One run: data, training, the saved model and its test scores."""

import dataclasses
import logging
import os
from typing import Any

from etils import epath

from ecgjax import config as configs
from ecgjax import environment, files, runtime, schema
from ecgjax.datasets import splits
from ecgjax.datasets.examples import Dataset, Examples
from ecgjax.dsp import pipeline
from ecgjax.errors import EcgjaxError
from ecgjax.evaluation import metrics
from ecgjax.experiments import assemble, data, evaluation
from ecgjax.experiments import workdir as workdirs
from ecgjax.inference.saved_model import Model, Provenance, load_model, save_model
from ecgjax.settings import Settings
from ecgjax.training import devices, predict
from ecgjax.training.checkpoints import Progress
from ecgjax.training.loop import Loop, Validate
from ecgjax.training.monitor import Monitor
from ecgjax.training.network import Network, Variables, count_parameters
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
    runtime.configure(environment.compile_cache())  # Before anything starts JAX's backend.
    settings = configs.to_settings(config)
    data.check_combinations(settings)
    pipeline.input_shapes(settings.preprocess)
    Network.build(settings.model, num_classes=2)
    assemble.loss_function(settings.loss)
    schema.bind("schedule", settings.train.schedule, SCHEDULES)
    return settings


def set_up(settings: Settings) -> Experiment:
    source = load_model(settings.train.init_from) if settings.train.init_from else None
    dataset = data.load_dataset(settings)
    sets = splits.split(dataset, settings.split)
    if not len(sets.validation) and settings.train.select != "last":
        raise EcgjaxError("This split leaves no validation data. Raise split.validation_fraction.")
    provenance = _provenance(dataset, sets, source.provenance if source else Provenance())
    if splits.is_by_patient(settings.split) and splits.patients_are_known(dataset):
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


def _validator(network: Network, examples: Examples, num_classes: int) -> Validate:
    predictor = predict.Predictor(network)

    def validate(variables: Variables) -> dict[str, float]:
        if not len(examples):
            return {}
        beats, probabilities = predict.vote(examples, predictor(variables, examples))
        confusion = metrics.confusion_matrix(beats.label, probabilities.argmax(1), num_classes)
        return {"loss": metrics.log_loss(beats.label, probabilities), **metrics.headline(confusion)}

    return validate


def _monitor(settings: Settings, workdir: epath.Path) -> Monitor:
    recipe = configs.recipes_folder() / f"{settings.name}.py"
    hint = f"For minutes instead, stop it and run --config={settings.name}:quick."
    return Monitor(
        workdir,
        unit="strips" if pipeline.strip_seconds(settings.preprocess) else "beats",
        hint=hint if recipe.exists() and "quick" in configs.presets(recipe) else "",
    )


def _training_summary(
    settings: Settings, experiment: Experiment, variables: Variables, progress: Progress
) -> dict[str, Any]:
    select = settings.train.select
    return {
        "parameters": count_parameters(variables),
        "examples": len(experiment.splits.train),
        "epochs": len(progress.history),
        "selected_epoch": progress.best_epoch,
        "selected_by": "the last" if select == "last" else f"the best validation {select}",
        "seconds": progress.seconds,
        "devices": devices.describe(),
        "history": progress.history,
    }


def _announce(experiment: Experiment, workdir: epath.Path) -> None:
    sets = experiment.splits
    protocol, _ = evaluation.protocol(experiment.dataset, sets.test, experiment.provenance)
    sizes = ", ".join(f"{len(examples):,} {name}" for name, examples in vars(sets).items())
    log.info("%s split: %s. Training on %s in %s", protocol, sizes, devices.describe(), workdir)


def train(config: configs.ConfigLike, workdir: files.PathLike | None = None) -> dict[str, Any]:
    """Trains, or resumes, a run and scores it on its test set. Returns its metrics.json.

    Args:
        config: A config, or the name or path of one, with an optional ":preset".
        workdir: The run directory, local or gs://; by default `runs/<config name>`.
    """
    settings = data.with_available_data(checked_settings(config))
    folder = epath.Path(workdir or os.path.join("runs", settings.name))
    with workdirs.locked(folder):
        workdirs.check_same_run(folder, settings)
        experiment = set_up(settings)
        dataset, trainer, sets = experiment.dataset, experiment.trainer, experiment.splits
        workdirs.claim(folder, settings, dataset.fingerprint)
        _announce(experiment, folder)
        validate = _validator(trainer.step.network, sets.validation, len(dataset.classes))
        loop = Loop(trainer, validate, _monitor(settings, folder), folder / "checkpoints")
        variables, progress = loop.run()
        model = Model(
            dataset.classes, settings.preprocess, settings.model, experiment.provenance, variables
        )
        if devices.is_lead():
            save_model(model, folder / "model")
        training = _training_summary(settings, experiment, variables, progress)
        return evaluation.score_and_report(
            model, dataset, sets.test, folder, title=settings.name, subset="test", training=training
        )
