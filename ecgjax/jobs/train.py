"""One run: data, training, the saved model and its test scores."""

import logging
import os
from typing import Any

from etils import epath

from ecgjax.config import loading as configs
from ecgjax.config.fields import Settings
from ecgjax.datasets.examples import Examples
from ecgjax.dsp import pipeline
from ecgjax.evaluation import metrics
from ecgjax.inference.saved_model import Model, save_model
from ecgjax.runs import data, directory, results
from ecgjax.runs.experiment import Experiment, checked_settings, set_up
from ecgjax.system import files
from ecgjax.training import devices, predict
from ecgjax.training.checkpoints import Progress
from ecgjax.training.loop import Loop, Validate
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
    protocol, _ = results.protocol(experiment.dataset, sets.test, experiment.provenance)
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
    with directory.locked(folder):
        directory.check_same_run(folder, settings)
        experiment = set_up(settings)
        dataset, trainer, sets = experiment.dataset, experiment.trainer, experiment.splits
        directory.claim(folder, settings, dataset.fingerprint)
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
        return results.score_and_report(
            model, dataset, sets.test, folder, title=settings.name, subset="test", training=training
        )
