"""From settings and training examples to a ready trainer. All that is fitted is fitted here."""

import dataclasses
import functools
import inspect
import logging
import re
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from ecgjax import losses
from ecgjax.config.fields import Loss, Settings
from ecgjax.datasets import imbalance, lazy
from ecgjax.datasets.examples import Examples
from ecgjax.dsp import pipeline, scalers
from ecgjax.errors import EcgjaxError, blaming, lookup
from ecgjax.network import limits, targets
from ecgjax.network.network import Network, Shapes, Variables
from ecgjax.network.trees import flatten, matches, path_name
from ecgjax.training.steps import Step
from ecgjax.training.trainer import Trainer

_LARGEST_USUAL_OPTION = 512

log = logging.getLogger(__name__)


def make_trainer(
    settings: Settings, examples: Examples, num_classes: int, variables: Variables | None = None
) -> Trainer:
    """A trainer on `examples`, the training set, from `variables` or else from fresh ones."""
    network = _network(settings, examples, num_classes)
    if isinstance(alpha := settings.loss.alpha, tuple) and len(alpha) != num_classes:
        raise EcgjaxError(f"loss.alpha has {len(alpha)} values for {num_classes} classes.")
    loss = loss_function(settings.loss, network.target)
    variables = variables or _initial_variables(network, examples, settings)
    _check_freeze(settings.train.freeze, variables)
    if settings.sampling.kind == "smote":
        examples = imbalance.smote(examples, seed=settings.seed)
    weights = network.target.class_weights(
        examples.label, num_classes, settings.loss.class_weight_power
    )
    train, head = settings.train, frozenset[str]()
    if train.encoder_rate < 1:
        last = last_layer(settings, examples.input_shapes, num_classes, flatten(variables))
        head = frozenset(name.removeprefix("params/") for name in last)
    if not train.encoder_rate:  # A linear probe.
        all_but_head = f"^(?!({'|'.join(map(re.escape, sorted(head)))})$)"
        train = dataclasses.replace(train, freeze=all_but_head, freeze_statistics=True)
    step = Step(network, loss, train, settings.augment, head)
    state = step.initial_state(variables, weights, settings.seed)
    return Trainer(step, state, examples, settings.sampling)


def last_layer(
    settings: Settings, shapes: Shapes, outputs: int, variables: Mapping[str, Any]
) -> set[str]:
    """Of flat `variables`: the layer called "head", and all whose shape follows the classes."""
    wider = Network.build(settings.model, outputs + 1, crop=settings.crop).weight_shapes(shapes)
    return {
        name
        for name, x in variables.items()
        if name.startswith("params/head/") or wider.get(name, x.shape) != x.shape
    }


def refuse_huge_model(settings: Settings) -> None:
    """Spares a slip in a model's options the wait for the data. Every model is checked after it."""
    numbers = (x for x in jax.tree.leaves(settings.model) if isinstance(x, int))
    if max(numbers, default=0) <= _LARGEST_USUAL_OPTION:
        return
    try:
        Network.build(settings.model, 2).require_room(pipeline.input_shapes(settings.preprocess))
    except limits.TooLarge:
        raise
    except Exception:  # The data may be of other shapes.
        return


def fresh_variables(settings: Settings, examples: Examples, num_classes: int) -> Variables:
    return _initial_variables(_network(settings, examples, num_classes), examples, settings)


def loss_function(loss: Loss, target: targets.Target | None = None) -> targets.Loss:
    if (name := target.loss_name(loss.name) if target else loss.name) != loss.name:
        log.info("An example may have several labels, so the loss is %s.", name)
    function = lookup("loss", name, losses.LOSSES)
    if function is losses.sigmoid_focal and not all(
        0 < alpha < 1 for alpha in np.ravel(loss.alpha)
    ):
        raise EcgjaxError(
            f"With several labels, loss.alpha weights the positives and 1 - alpha the negatives, "
            f"so it must be between 0 and 1, not {loss.alpha}. 0.5 favours neither."
        )
    options = {"gamma": loss.gamma, "alpha": loss.alpha}
    if function in losses.LOSSES_WITHOUT_CLASSES:  # A user's own keeps its defaults for these.
        options = {"delta": loss.delta, "temperature": loss.temperature}
    taken = inspect.signature(function).parameters
    return functools.partial(function, **{k: v for k, v in options.items() if k in taken})


def _network(settings: Settings, examples: Examples, num_classes: int) -> Network:
    network = Network.build(
        settings.model,
        num_classes,
        settings.train.dtype,
        target=targets.of(examples.label),
        precision=settings.train.precision,
        crop=settings.crop,
    )
    if settings.crop.length > (length := examples.input_shapes["signal"][0]):
        raise EcgjaxError(f"crop.length must be at most the {length:,} samples of an example.")
    if bool(network.context) != bool(settings.sampling.sequence):
        need = "above 0, the beats in a training sequence" if network.context else "0"
        raise EcgjaxError(f"The model {network.name} needs sampling.sequence {need}.")
    return network


def _initial_variables(network: Network, examples: Examples, settings: Settings) -> Variables:
    shapes = examples.input_shapes
    verb = "cannot take" if network.is_packaged else "failed on"
    with blaming(f"The model '{network.name}' {verb} examples shaped {shapes}"):
        variables = network.init(settings.seed, shapes)
    if settings.train.start_at_prior:
        variables["params"] = _at_prior(variables["params"], network, examples.label)
    fitted = network.target.fitted(examples.label)
    if "rr" in shapes:
        fitted["rr"] = scalers.robust(examples.store["rr"][examples.row])
    if "columns" in shapes:
        _require_reads_columns(network, variables)
        fitted["columns"] = scalers.of_known(examples.store["columns"][examples.row])
    if settings.train.standardize:
        pieces = lazy.pieces(lazy.taken(examples.store["signal"], examples.row))
        fitted["signal"] = scalers.zscore(piece.reshape(-1, 1) for piece in pieces)
    variables["scaling"] = {
        name: {"center": center.astype(np.float32), "scale": scale.astype(np.float32)}
        for name, (center, scale) in fitted.items()
    }
    return variables


def _at_prior(params: Any, network: Network, labels: np.ndarray) -> Any:
    def started(path: Any, weight: np.ndarray) -> np.ndarray:
        if not matches("(^|/)head/bias$", path_name(path)):
            return weight
        return np.full_like(weight, network.target.prior(labels, weight.shape[-1]))

    return jax.tree.map_with_path(started, params)


def _require_reads_columns(network: Network, variables: Variables) -> None:
    if network.is_packaged and not any("columns" in name for name in flatten(variables["params"])):
        raise EcgjaxError(
            f"The model {network.name} has no place for data.input_columns. Use plain_resnet, s4d "
            "or a model of your own."
        )


def _check_freeze(pattern: str, variables: Variables) -> None:
    if not pattern:
        return
    names = list(flatten(variables["params"]))
    try:
        frozen = [name for name in names if matches(pattern, name)]
    except re.error as error:
        raise EcgjaxError(f"train.freeze is not a regular expression: {error}.") from error
    if len(frozen) in (0, len(names)):
        layers = ", ".join(dict.fromkeys(name.split("/")[0] for name in names))
        amount = "every" if frozen else "no"
        raise EcgjaxError(f"train.freeze='{pattern}' matches {amount} layer. Layers: {layers}.")
