"""Saves the weights of a user's own loop as a model."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from etils import epath

from ecgjax.config import loading as configs
from ecgjax.errors import EcgjaxError
from ecgjax.inference import saved_model
from ecgjax.network.network import Network, Variables
from ecgjax.network.trees import flatten
from ecgjax.runs import directory
from ecgjax.runs.data import Arrays, with_available_data
from ecgjax.runs.experiment import checked_settings, set_up
from ecgjax.system import files


def save_model(
    variables: Any,
    config: configs.ConfigLike,
    folder: files.PathLike,
    *,
    data: Arrays | None = None,
) -> saved_model.SavedModel:
    """Saves weights that you trained on `load_data(config)`, for every command that takes a run.

    The config's training and validation patients count as seen, and its validation set fits any
    thresholds. Inputs are not scaled, as `load_data` does not scale them.

    Args:
        variables: A linen model's "params" and any "batch_stats", or an NNX model.
        config: The one given to `load_data`, with the architecture and its options in `model`.
        folder: Where to save. A model that this function saved there before is replaced.
        data: The arrays given to `load_data`, if any.

    Returns:
        The model, as `load_model(folder)` gives it.

    Example:
        >>> import jax
        >>> config = ecgjax.load_config("runs/demo/config.json")
        >>> config.model = {"name": "vgg1", "width": 2}
        >>> signal = ecgjax.load_data(config)["train"]["signal"]
        >>> init = jax.jit(ecgjax.models.VGG1(num_classes=5, width=2).init)
        >>> ecgjax.save_model(init(jax.random.key(0), signal[:1]), config, "runs/own").classes
        ('N', 'S', 'V', 'F', 'Q')
    """
    target = epath.Path(folder)
    if (target / "checkpoints").exists() or (target / "metrics.json").exists():
        raise EcgjaxError(f"{folder} holds a run, which would be lost. Save to another folder.")
    experiment = set_up(with_available_data(checked_settings(config), data), data)
    network, dataset = experiment.trainer.step.network, experiment.dataset
    own = _as_variables(variables, network)
    _require_fit(own, network, network.weight_shapes(dataset.input_shapes))
    model = experiment.saved_model(own)
    with directory.locked(target):
        saved_model.save_model(model, target / "model")
        directory.write_settings(target, experiment.settings, dataset.fingerprint)
    return model


def _as_variables(given: Any, network: Network) -> Variables:
    if type(given).__name__ == type(getattr(network.module, "example", network)).__name__:
        given = network.module.collections(given)
    if not isinstance(given, Mapping) or "params" not in given:
        raise EcgjaxError(
            f"variables must be a dict with the 'params' of the model '{network.name}', as its "
            "`init` returns it, or that NNX model itself."
        )
    return jax.tree.map(np.asarray, {"batch_stats": {}, "scaling": {}, **given})


def _require_fit(variables: Variables, network: Network, wanted: Mapping[str, Any]) -> None:
    given = {name: x.shape for name, x in flatten(variables | {"scaling": {}}).items()}
    for name in sorted({*given, *wanted}):
        if given.get(name) != wanted.get(name):
            raise EcgjaxError(
                f"The variables do not fit config.model, '{network.name}': {name} is "
                f"{given.get(name, 'absent')} in them, and {wanted.get(name, 'absent')} in that. "
                "Give config.model the name and the options of the model that you trained."
            )
