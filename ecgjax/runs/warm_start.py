"""Starts a run from a saved model's weights, and says how the two differ."""

import dataclasses
import logging
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from ecgjax.config import checking
from ecgjax.config.fields import Part, Preprocessing, Settings
from ecgjax.datasets.examples import Dataset
from ecgjax.dsp.filters import FILTERS
from ecgjax.dsp.segmenters import SEGMENTERS
from ecgjax.errors import EcgjaxError
from ecgjax.inference.saved_model import SavedModel
from ecgjax.network.network import Network, Variables
from ecgjax.network.trees import flatten, path_name

log = logging.getLogger(__name__)


def transfer(
    source: SavedModel, fresh: Variables, settings: Settings, dataset: Dataset
) -> tuple[Variables, list[str]]:
    """`fresh` with the weights of `source`, and sentences about that for the report.

    The last layer stays fresh if the classes differ, or if that of `source` does not fit.
    """
    known, wanted = flatten(source.variables), flatten(fresh)
    unused = _unused_weights(known, wanted)
    if source.architecture["name"] == settings.model["name"] == "patient_net":
        had, has = (len(each["params/head/bias"]) for each in (known, wanted))
        known = _first_members(known, has)
        unused = [f"This model takes {has} of that model's {had} members."] if has < had else []
    misfits = {k for k, x in wanted.items() if k not in known or np.shape(known[k]) != x.shape}
    kept_fresh = {name for name in misfits if name.startswith("scaling/")}
    has_new_head = bool(misfits - kept_fresh) or source.classes != dataset.classes
    if has_new_head:
        kept_fresh |= _last_layer(wanted, settings, dataset)
    if misfits - kept_fresh:
        raise _another_architecture(source, settings, min(misfits - kept_fresh))
    variables = jax.tree.map_with_path(
        lambda path, x: x if path_name(path) in kept_fresh else known[path_name(path)], fresh
    )
    summary = (
        f"Fine-tuned from {settings.train.init_from}, a model trained on "
        f"{source.provenance.dataset or 'unnamed data'}"
        f"{', with a new last layer' if has_new_head else ''}."
    )
    log.info(summary)
    warnings = [*_other_inputs(source, settings, dataset), *unused]
    for warning in warnings:
        log.warning(warning)
    return variables, [summary, *warnings]


def _first_members(ensemble: dict[str, Any], count: int) -> dict[str, Any]:
    """A smaller ensemble takes the first members, whose last layers are stacked in one array."""
    return {k: x[:count] if k.startswith("params/head/") else x for k, x in ensemble.items()}


def _last_layer(variables: dict[str, Any], settings: Settings, dataset: Dataset) -> set[str]:
    """The layer called "head", and every array whose shape follows the number of classes."""
    wider = Network.build(settings.model, len(dataset.classes) + 1)
    shapes = wider.weight_shapes(dataset.input_shapes)
    return {
        name
        for name, x in variables.items()
        if name.startswith("params/head/") or shapes.get(name, x.shape) != x.shape
    }


def _another_architecture(source: SavedModel, settings: Settings, name: str) -> EcgjaxError:
    mend = (
        "Start from --config=inter_patient, which has its model and preprocessing"
        if settings.train.init_from == "shipped"
        else f"Its model is {source.architecture}, on inputs shaped {source.input_shapes}. Use "
        "the same model and preprocess settings"
    )
    return EcgjaxError(
        f"train.init_from={settings.train.init_from} holds another architecture: it has no "
        f"fitting {name}. {mend}."
    )


def _unused_weights(known: dict[str, Any], wanted: dict[str, Any]) -> list[str]:
    layers = [
        {name.split("/")[1] for name in variables if name.startswith("params/")}
        for variables in (known, wanted)
    ]
    unused = sorted(layers[0] - layers[1])
    return [f"This model has no place for that model's {', '.join(unused)}."] if unused else []


def _other_inputs(source: SavedModel, settings: Settings, dataset: Dataset) -> list[str]:
    risk = "so its weights meet inputs of another kind"
    if source.from_arrays != dataset.is_arrays:
        who = "it was trained on" if source.from_arrays else "this run has"
        return [f"The preprocessing may differ from that model's, since {who} ready-made arrays."]
    if dataset.is_arrays:
        old, new = source.input_shapes, dataset.input_shapes
    else:
        old, new = _spelled_out(source.preprocessing), _spelled_out(settings.preprocess)
    changes = [f"{k} was {old.get(k)}, now {v}" for k, v in new.items() if old.get(k) != v]
    differs = f"The preprocessing differs from that model's, {risk}: {'; '.join(changes)}."
    return [differs] if changes else []


def _spelled_out(preprocessing: Preprocessing) -> dict[str, Any]:
    """All that shapes an example, in one spelling."""
    fields = dataclasses.asdict(preprocessing) | {
        "filters": " then ".join(_as_call(f, FILTERS) for f in preprocessing.filters) or "none",
        "segmenter": _as_call(preprocessing.segmenter, SEGMENTERS),
    }
    return {f"preprocess.{name}": value for name, value in fields.items() if name != "vote"}


def _as_call(part: Part, table: Mapping[str, Any]) -> str:
    """As in "lowpass(cutoff=40, order=4)"."""
    options = checking.with_defaults(part, table)
    name = options.pop("name")
    shown = (f"{k}={v:g}" if isinstance(v, float) else f"{k}={v}" for k, v in options.items())
    return f"{name}({', '.join(sorted(shown))})"
