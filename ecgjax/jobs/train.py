"""One run: data, training, the saved model and its test scores."""

import dataclasses
import json
import logging
import os
from typing import Any

from etils import epath

from ecgjax.config import loading as configs
from ecgjax.config.fields import Settings
from ecgjax.datasets.examples import Dataset, Examples
from ecgjax.dsp import pipeline
from ecgjax.evaluation import metrics
from ecgjax.inference.saved_model import Model, save_model
from ecgjax.runs import directory, results
from ecgjax.runs.data import Arrays, with_available_data
from ecgjax.runs.experiment import Experiment, checked_settings, set_up
from ecgjax.system import environment, files
from ecgjax.training import devices, hosts, predict
from ecgjax.training.checkpoints import Progress
from ecgjax.training.loop import Callback, Loop, Validate
from ecgjax.training.monitor import Monitor
from ecgjax.training.network import Network, Variables, count_parameters

log = logging.getLogger(__name__)


def _validator(network: Network, examples: Examples, num_classes: int) -> Validate:
    predictor = predict.Predictor(network)

    def validate(variables: Variables) -> dict[str, float]:
        if not len(examples):
            return {}
        beats, probabilities = predict.vote(examples, predictor(variables, examples))
        confusion = metrics.confusion_matrix(beats.label, probabilities.argmax(1), num_classes)
        return {"loss": metrics.log_loss(beats.label, probabilities), **metrics.headline(confusion)}

    return validate


def _monitor(settings: Settings, dataset: Dataset, workdir: epath.Path) -> Monitor:
    recipe = configs.recipes_folder() / f"{settings.name}.py"
    hint = f"For minutes instead, stop it and run --config={settings.name}:quick."
    unit = "strips" if pipeline.strip_seconds(settings.preprocess) else "beats"
    return Monitor(
        workdir,
        unit="examples" if dataset.is_arrays else unit,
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
        "stopped_by_callback": progress.stopped,
        "seed": settings.seed,
        "init_from": settings.train.init_from,
        "devices": devices.describe(),
        "versions": environment.versions(),
        # Through JSON, so that what `train` returns equals what it stores.
        "settings": json.loads(json.dumps(dataclasses.asdict(settings))),
        "history": progress.history,
    }


def _announce(experiment: Experiment, workdir: epath.Path) -> None:
    sets = experiment.splits
    protocol, _ = results.protocol(experiment.dataset, sets.test, experiment.provenance)
    sizes = ", ".join(f"{len(examples):,} {name}" for name, examples in vars(sets).items())
    log.info("%s split: %s. Training on %s in %s", protocol, sizes, devices.describe(), workdir)


def train(
    config: configs.ConfigLike,
    workdir: files.PathLike | None = None,
    *,
    data: Arrays | None = None,
    callback: Callback | None = None,
) -> dict[str, Any]:
    """Trains, or resumes, a run and scores it on its test set. Returns its metrics.json.

    Args:
        config: A config, or the name or path of one, with an optional ":preset".
        workdir: The run directory, local or gs://; by default `runs/<config name>`.
    """
    settings = with_available_data(checked_settings(config), data)
    folder = epath.Path(workdir or os.path.join("runs", settings.name))
    with hosts.together(), directory.locked(folder):
        directory.check_same_run(folder, settings)
        experiment = set_up(settings) if data is None else set_up(settings, data)
        dataset, trainer, sets = experiment.dataset, experiment.trainer, experiment.splits
        directory.claim(folder, settings, dataset.fingerprint)
        _announce(experiment, folder)
        validate = _validator(trainer.step.network, sets.validation, len(dataset.classes))
        monitor = _monitor(settings, dataset, folder)
        loop = Loop(trainer, validate, monitor, folder / "checkpoints", callback=callback)
        variables, progress = loop.run()
        model = Model(
            dataset.classes, settings.preprocess, settings.model, experiment.provenance, variables
        )
        if devices.is_lead():
            save_model(model, folder / "model")
        training = _training_summary(settings, experiment, variables, progress)
        return results.score_and_report(
            model, dataset, sets.test, folder, title=settings.name, subset="test", training=training
        )
