"""Saves several models as one, whose probabilities are the mean of theirs."""

import base64
import dataclasses
import logging
import os
import statistics
from collections.abc import Sequence
from typing import Any

import numpy as np
from etils import epath

from ecgjax.errors import EcgjaxError, some
from ecgjax.evaluation import calibration, multi_label
from ecgjax.evaluation.predictions import as_matrix
from ecgjax.inference.saved_model import Provenance, SavedModel, load_model, save_model
from ecgjax.network import ensemble
from ecgjax.runs import directory
from ecgjax.runs.selection import select_examples
from ecgjax.system import files
from ecgjax.training import predict

Source = SavedModel | files.PathLike

log = logging.getLogger(__name__)


def title(source: Source) -> str:
    return "A model" if isinstance(source, SavedModel) else os.fspath(source)


def require_same_labels(sources: Sequence[Source], models: Sequence[SavedModel]) -> None:
    for source, model in zip(sources, models, strict=True):
        lone = sorted(set(model.classes) ^ set(models[0].classes))
        if lone or model.target is not models[0].target:
            what = f"the label {some(lone)}" if lone else "several labels an example"
            raise EcgjaxError(
                f"{title(sources[0])} and {title(source)} cannot be averaged, as only one has "
                f"{what}. Give models of one task."
            )


def save(sources: Sequence[Source], folder: files.PathLike) -> None:
    """Runs of one split pass it on, so that `evaluate` takes `folder` as it takes them."""
    target = epath.Path(folder)
    if (target / "checkpoints").exists() or (
        (target / "model").exists() and not load_model(target).is_ensemble
    ):
        raise EcgjaxError(f"{folder} holds a run, which would be lost. Use another --save-model.")
    models = [each if isinstance(each, SavedModel) else load_model(each) for each in sources]
    require_same_labels(sources, models)
    _require_same_inputs(sources, models)
    model, run = average(models), _run_of_shared_split(sources)
    if len(models) > 1 and model.classes and not model.is_number:
        model = _refitted(model, run)
    config = (epath.Path(run) / "config.json").read_bytes() if run else None
    save_model(model, target / "model")
    if config:
        files.write_bytes(target / "config.json", config)
    else:
        (target / "config.json").unlink(missing_ok=True)
    log.info("Model: %s", folder)


def _require_same_inputs(sources: Sequence[Source], models: Sequence[SavedModel]) -> None:
    def facts(model: SavedModel) -> dict[str, object]:
        return {
            "preprocessing": (model.from_arrays or model.preprocessing, model.input_shapes),
            "order of labels": model.classes,
            "auxiliary labels": [(k, task.classes) for k, task in model.auxiliary.items()],
            "input columns": model.input_columns,
            "context of beats": model.network.context,
        }

    for source, model in zip(sources, models, strict=True):
        if other := [name for name, x in facts(model).items() if x != facts(models[0])[name]]:
            raise EcgjaxError(
                f"{title(sources[0])} and {title(source)} differ in their {other[0]}, so they "
                "cannot be saved as one model. Leave out --save-model to average them all the same."
            )


def average(models: Sequence[SavedModel]) -> SavedModel:
    """It has seen all that any member has. Its thresholds are the means of theirs."""
    if len(models) == 1:
        return models[0]
    members = [member for model in models for member in model.members]
    origins = [model.provenance for model in models]
    digests = np.unique(np.concatenate([each.digests() for each in origins]))
    provenance = Provenance(
        patients=tuple(sorted({name for each in origins for name in each.patients})),
        records=tuple(sorted({name for each in origins for name in each.records})),
        signals=base64.b64encode(digests.astype(">u8").tobytes()).decode(),
        dataset="+".join(dict.fromkeys(n for each in origins for n in each.dataset.split("+"))),
        simulated=any(each.simulated for each in origins),
    )

    def mean(thresholds: Sequence[tuple[float, ...]]) -> tuple[float, ...]:
        return tuple(map(statistics.fmean, zip(*thresholds, strict=True)))

    tasks = {
        name: dataclasses.replace(
            task, thresholds=mean([m.auxiliary[name].thresholds for m in members]), temperature=None
        )
        for name, task in models[0].auxiliary.items()
    }
    return dataclasses.replace(
        models[0],
        architecture=ensemble.describe([(each.architecture, each.crop) for each in members]),
        variables=ensemble.joined([each.variables for each in members]),
        provenance=provenance,
        thresholds=mean([each.thresholds for each in members]),
        temperature=None,
        auxiliary=tasks,
    )


def _run_of_shared_split(sources: Sequence[Source]) -> files.PathLike | None:
    """The first, if all are runs with the same sets: then none has trained on the others' tests."""
    runs = [source for source in sources if not isinstance(source, SavedModel)]
    settings = [directory.read_settings(run) for run in runs]
    sets = [
        (each.data, each.split, directory.data_fingerprint(run))
        for run, each in zip(runs, settings, strict=True)
        if each
    ]
    return runs[0] if len(sets) == len(sources) and all(x == sets[0] for x in sets) else None


def _refitted(model: SavedModel, run: files.PathLike | None) -> SavedModel:
    """An average is less sure than its members, so their thresholds and temperatures misfit it."""
    try:
        if run is None:
            raise EcgjaxError("The models are not runs of one split.")
        fitted = _fitted(model, run, ())
        tasks = {
            name: dataclasses.replace(task, **_fitted(model, run, (name,)))
            for name, task in model.auxiliary.items()
        }
    except EcgjaxError as error:
        log.warning(
            "The average has no temperature, and any thresholds are the means of its members', "
            "since it has no validation data. %s",
            error,
        )
        return model
    return dataclasses.replace(model, **fitted, auxiliary=tasks)


def _fitted(model: SavedModel, run: files.PathLike, columns: Sequence[str]) -> dict[str, Any]:
    _, dataset, examples, _ = select_examples(run, "validation", (), (), label_columns=columns)
    if directory.data_fingerprint(run) not in ("", dataset.fingerprint) and not columns:
        raise EcgjaxError(f"The data of {dataset.name} has changed since the training.")
    model = model.for_task(columns[0], dataset.classes) if columns else model
    each_lead = model.predict_examples(examples)
    examples, probabilities = predict.vote(examples, each_lead, model.preprocessing.vote)
    truth, several = as_matrix(examples.label, model.classes), model.multi_label
    return {
        "thresholds": multi_label.fit_thresholds(truth, probabilities) if several else (),
        "temperature": calibration.fit_temperature(truth, probabilities, several),
    }
