"""From settings and training examples to a ready trainer. All that is fitted is fitted here."""

import functools
import inspect
import re
from collections.abc import Callable

import jax
import numpy as np

from ecgjax import losses
from ecgjax.config.fields import Loss, Settings
from ecgjax.datasets import imbalance
from ecgjax.datasets.examples import Examples
from ecgjax.dsp import scalers
from ecgjax.errors import EcgjaxError, lookup
from ecgjax.training.network import Network, Variables, flatten, path_name
from ecgjax.training.steps import Step, matches
from ecgjax.training.trainer import Trainer


def make_trainer(
    settings: Settings, examples: Examples, num_classes: int, source: Variables | None = None
) -> Trainer:
    """A trainer on `examples`, the training set. `source` holds weights to fine-tune."""
    network = Network.build(settings.model, num_classes, settings.train.dtype)
    if bool(network.context) != bool(settings.sampling.sequence):
        need = "above 0, the beats in a training sequence" if network.context else "0"
        raise EcgjaxError(f"The model {settings.model['name']} needs sampling.sequence {need}.")
    if isinstance(alpha := settings.loss.alpha, tuple) and len(alpha) != num_classes:
        raise EcgjaxError(f"loss.alpha has {len(alpha)} values for {num_classes} classes.")
    variables = _initial_variables(network, examples, settings.seed)
    if source:
        variables = _transfer(source, variables)
    _check_freeze(settings.train.freeze, variables)
    if settings.sampling.kind == "smote":
        examples = imbalance.smote(examples, seed=settings.seed)
    counts = np.bincount(examples.label, minlength=num_classes)
    weights = losses.balanced_class_weights(counts, power=settings.loss.class_weight_power)
    step = Step(network, loss_function(settings.loss), settings.train, settings.augment)
    state = step.initial_state(variables, np.asarray(weights), settings.seed)
    return Trainer(step, state, examples, settings.sampling)


def loss_function(loss: Loss) -> Callable[[jax.Array, jax.Array], jax.Array]:
    function = lookup("loss", loss.name, losses.LOSSES)
    options = {"gamma": loss.gamma, "alpha": loss.alpha}
    taken = inspect.signature(function).parameters
    return functools.partial(function, **{k: v for k, v in options.items() if k in taken})


def _initial_variables(network: Network, examples: Examples, seed: int) -> Variables:
    shapes = {name: array.shape[1:] for name, array in examples.inputs(slice(1)).items()}
    try:
        variables = network.init(seed, shapes)
    except (KeyError, TypeError, ValueError, ZeroDivisionError) as error:
        if isinstance(error, EcgjaxError):
            raise
        raise EcgjaxError(
            f"The model cannot take the inputs that config.preprocess makes, {shapes}: {error!r}"
        ) from error
    if "rr" in shapes:
        center, scale = scalers.robust(examples.store["rr"][examples.row])
        fitted = {"center": center.astype(np.float32), "scale": scale.astype(np.float32)}
        variables["scaling"] = {"rr": fitted}
    return variables


def _transfer(source: Variables, fresh: Variables) -> Variables:
    """`fresh`, with every array that `source` has under the same name and shape."""
    known = flatten(source)
    new = [name for name, x in flatten(fresh).items() if np.shape(known.get(name, ())) != x.shape]
    if misfits := [name for name in new if not name.startswith("params/head/")]:
        raise EcgjaxError(
            f"train.init_from holds another architecture: it has no fitting {misfits[0]}. "
            "Use the same model and preprocess settings as that run."
        )
    return jax.tree.map_with_path(
        lambda path, x: x if path_name(path) in new else known[path_name(path)], fresh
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
