"""One run: data, training, the saved model and its test scores."""

import contextlib
import dataclasses
import json
import logging
import os
from collections.abc import Callable
from typing import Any

import jax
from etils import epath

from ecgjax import runtime
from ecgjax.config import loading as configs
from ecgjax.config.fields import Settings
from ecgjax.datasets import protocols
from ecgjax.dsp import pipeline
from ecgjax.inference.saved_model import save_model
from ecgjax.kernels.native import library
from ecgjax.network.network import Variables, count_parameters
from ecgjax.parallel import devices, gpu_options, hosts
from ecgjax.runs import corrections, directory, results
from ecgjax.runs.data import Arrays, with_available_data
from ecgjax.runs.experiment import Experiment, checked_settings, set_up
from ecgjax.system import environment, files
from ecgjax.training.checkpoints import Progress
from ecgjax.training.loop import Callback, Loop
from ecgjax.training.monitor import Monitor

log = logging.getLogger(__name__)


def train(
    config: configs.ConfigLike,
    workdir: files.PathLike | None = None,
    *,
    data: Arrays | None = None,
    callback: Callback | None = None,
) -> dict[str, Any]:
    """Trains, or resumes, a run and scores it on its test set.

    Args:
        config: A config, or the name or path of one, with an optional ":preset".
        workdir: The run directory, local or gs://; by default `runs/<config name>`.
        data: Arrays to train on instead of the config's databases: "signal" and "label", and
            optionally "patient", "rr" and "fs".
        callback: Called after each epoch with a dict of its "epoch", "loss" and scores, such as
            "validation_macro_f1". If it returns True, the training ends and the run is scored.
            If it raises, the epoch is saved and the exception passes on to the caller.

    Returns:
        The run's metrics.json.

    Example:
        >>> config = ecgjax.load_config("runs/demo/config.json")  # Or a recipe's name.
        >>> config.split.kind = "patient_folds"
        >>> metrics = ecgjax.train(config, "runs/first", callback=lambda epoch: True)
        >>> metrics["protocol"], metrics["training"]["epochs"]
        ('inter-patient', 1)
    """
    with hosts.together():
        settings, folder = _settings_and_folder(config, workdir, data)
        repeatable = gpu_options.deterministic(settings.train.deterministic)
        with _locked_by_lead(folder) as check_lock, repeatable:
            hosts.on_lead(lambda: directory.check_same_run(folder, settings))
            experiment = set_up(settings, data)
            dataset, sets = experiment.dataset, experiment.splits
            _require_same_on_all_hosts(experiment)
            hosts.on_lead(lambda: directory.claim(folder, settings, dataset.fingerprint))
            _announce(experiment, folder)
            variables, progress = Loop(
                experiment.trainer,
                experiment.validator,
                _monitor(experiment, folder),
                folder / "checkpoints",
                lower_is_better=experiment.validator.selects_by_error,
                callback=callback,
                before_saving=check_lock,
            ).run()
            model = experiment.saved_model(variables)
            hosts.on_lead(lambda: save_model(model, folder / "model"))
            summary = _training_summary(experiment, variables, progress)
            return results.score_and_report(
                model,
                dataset,
                getattr(sets, settings.train.score_on),
                folder,
                title=settings.name,
                subset=settings.train.score_on,
                training=summary,
                temperature=settings.loss.temperature,
            )


def _settings_and_folder(
    config: configs.ConfigLike, workdir: files.PathLike | None, data: Arrays | None
) -> tuple[Settings, epath.Path]:
    """A run that an earlier release began keeps the values and the rules that it had."""

    def folder_of(settings: Settings) -> epath.Path:
        return epath.Path(workdir or os.path.join("runs", settings.name))

    def stored_fields() -> dict[str, Any] | None:
        stored = directory.read_settings(folder_of(configs.parse(loaded)))
        return dataclasses.asdict(stored) if stored else None

    loaded = configs.load_config(config) if isinstance(config, str | os.PathLike) else config
    fields = hosts.on_lead(stored_fields)  # The other hosts may not see the directory.
    stored = configs.parse(fields) if fields else None
    settings = checked_settings(loaded, stored)
    settings = with_available_data(settings, data)
    folder = folder_of(settings)
    inherited = hosts.on_lead(lambda: directory.inherited(folder))
    if (
        corrections.are_due(inherited)
        and stored
        and (later := corrections.predated(stored, settings))
    ):
        log.warning("%s", corrections.describe(later))
        settings = configs.parse(corrections.reverted(dataclasses.asdict(settings), later))
    return directory.inheriting(settings, inherited), folder


def _locked_by_lead(folder: epath.Path) -> contextlib.AbstractContextManager[Callable[[], None]]:
    return directory.locked(folder) if devices.is_lead() else contextlib.nullcontext(lambda: None)


def _require_same_on_all_hosts(experiment: Experiment) -> None:
    fields = _as_json(experiment.settings)
    del fields["name"], fields["data"]["databases"], fields["train"]["init_from"]  # Paths may vary.
    facts = {"their records": experiment.dataset.fingerprint, "JAX's version": jax.__version__}
    hosts.require_same({f"config.{name}": value for name, value in fields.items()} | facts)


def _as_json(settings: Settings) -> dict[str, Any]:
    return json.loads(json.dumps(dataclasses.asdict(settings)))


def _kernels(settings: Settings) -> str | None:
    """What runs the layers on a CPU."""
    if not devices.on_cpu():
        return None
    if settings.train.dtype != "float32":
        return "XLA's operations (the native kernels take float32 only)"
    return library.status().description


def _announce(experiment: Experiment, workdir: epath.Path) -> None:
    sets = experiment.splits
    protocol, _ = protocols.of(experiment.dataset, sets.test, experiment.provenance)
    sizes = ", ".join(f"{len(examples):,} {name}" for name, examples in vars(sets).items())
    log.info("%s split: %s. Training on %s in %s", protocol, sizes, devices.describe(), workdir)
    if kernels := _kernels(experiment.settings):
        log.info("Using %s.", kernels)
        if library.status().is_loaded:
            trainer, shapes = experiment.trainer, experiment.dataset.input_shapes
            log.info("%s", trainer.step.network.coverage(devices.fetch(trainer.variables), shapes))
        if runtime.would_be_faster():
            log.info("To train faster, call ecgjax.runtime.configure() before importing JAX.")


def _monitor(experiment: Experiment, workdir: epath.Path) -> Monitor:
    settings = experiment.settings
    recipe = configs.recipes_folder() / f"{settings.name}.py"
    hint = f"For minutes instead, stop it and run --config={settings.name}:quick."
    unit = "strips" if pipeline.strip_seconds(settings.preprocess) else "beats"
    return Monitor(
        workdir,
        unit="examples" if experiment.dataset.is_arrays else unit,
        hint=hint if recipe.exists() and "quick" in configs.presets(recipe) else "",
        is_lead=devices.is_lead(),
    )


def _training_summary(
    experiment: Experiment, variables: Variables, progress: Progress
) -> dict[str, Any]:
    settings = experiment.settings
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
        "kernels": _kernels(settings),
        "versions": environment.versions(),
        "settings": _as_json(settings),  # So that what `train` returns equals what it stores.
        "history": progress.history,
    }
