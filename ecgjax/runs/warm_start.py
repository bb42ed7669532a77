"""Starts a run from a saved model's weights, and says how the two differ."""

import dataclasses
import itertools
import logging
import re
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from ecgjax.config import checking
from ecgjax.config.fields import Part, Preprocessing, Settings
from ecgjax.datasets.examples import Dataset
from ecgjax.dsp.filters import FILTERS
from ecgjax.dsp.segmenters import SEGMENTERS
from ecgjax.errors import EcgjaxError, some
from ecgjax.inference.saved_model import SavedModel
from ecgjax.network.network import Variables
from ecgjax.network.trees import flatten, path_name
from ecgjax.records.leads import standard_name
from ecgjax.runs import assemble

log = logging.getLogger(__name__)


def transfer(
    source: SavedModel, fresh: Variables, settings: Settings, dataset: Dataset, outputs: int = 0
) -> tuple[Variables, list[str]]:
    """`fresh` with the weights of `source`, and sentences about that for the report.

    The last layer stays fresh if the classes differ, or if that of `source` does not fit.
    `outputs` is their number, if there are more than classes.
    """
    unused = ["This run starts from the first model of that ensemble."] * source.is_ensemble
    source = source.members[0]
    if "signal" in (scaling := source.variables.get("scaling", {})):  # The weights expect it.
        fresh = fresh | {"scaling": fresh.get("scaling", {}) | {"signal": scaling["signal"]}}
    wanted = flatten(fresh)
    known = _as_members_of(wanted, flatten(source.variables))
    unused += _unused_weights(known, wanted)
    if source.architecture["name"] == settings.model["name"] == "patient_net":
        had, has = (len(each["params/head/bias"]) for each in (known, wanted))
        known = _first_members(known, has)
        unused = [f"This model takes {has} of that model's {had} members."] if has < had else []
    misfits = {k for k, x in wanted.items() if k not in known or np.shape(known[k]) != x.shape}
    new = {name for name in misfits if name.startswith("scaling/")}
    if (
        list(source.input_columns) != list(settings.data.input_columns)
        or "scaling/columns/scale" in new
    ):
        new |= {name for name in wanted if re.search(r"/columns(_\d)?/", name)}
    has_new_head = source.classes != dataset.classes
    if has_new_head or misfits - new:
        outputs = outputs or len(dataset.classes)
        head = assemble.last_layer(settings, dataset.input_shapes, outputs, wanted)
        has_new_head = has_new_head or bool(misfits & head)
        new |= (
            {*head, "scaling/target/center", "scaling/target/scale"} & wanted.keys()
            if has_new_head
            else set()
        )
    fitted, on_leads = _for_other_leads(source, settings, dataset, known, wanted, misfits - new)
    if left := misfits - new - fitted.keys():
        raise _another_architecture(source, settings, min(left))
    chosen = known | fitted | {name: wanted[name] for name in new}
    variables = jax.tree.map_with_path(lambda path, _: chosen[path_name(path)], fresh)
    summary = (
        f"Fine-tuned from {settings.train.init_from}, a model trained on "
        f"{source.provenance.dataset or 'unnamed data'}"
        f"{', with a new last layer' if has_new_head else ''}."
    )
    facts = [summary, *_what_was_kept(wanted, new), *on_leads]
    log.info("%s", " ".join(facts))
    warnings = [*_other_inputs(source, settings, dataset), *unused]
    for warning in warnings:
        log.warning("%s", warning)
    return variables, [*facts, *warnings]


def _what_was_kept(wanted: Mapping[str, Any], new: set[str]) -> list[str]:
    sizes = {name: x.size for name, x in wanted.items() if name.startswith("params/")}
    if not (fresh := sorted(sizes.keys() & new)):
        return []
    layers = dict.fromkeys(name.removeprefix("params/").rpartition("/")[0] for name in fresh)
    total, count = sum(sizes.values()), sum(sizes[name] for name in fresh)
    return [
        f"It keeps {total - count:,} of {total:,} weights; new are those of {some(list(layers))}."
    ]


def _as_members_of(wanted: Mapping[str, Any], known: dict[str, Any]) -> dict[str, Any]:
    """With `model.members` on either side, a member that the source lacks starts as its first."""
    if not any("/member_0/" in name for name in (*wanted, *known)):
        return known
    first = {name.replace("/member_0/", "/"): x for name, x in known.items()}
    found = {k: known.get(k, first.get(re.sub(r"/member_\d+/", "/", k))) for k in wanted}
    return {name: x for name, x in found.items() if x is not None}


def _for_other_leads(
    source: SavedModel,
    settings: Settings,
    dataset: Dataset,
    known: Mapping[str, Any],
    wanted: Mapping[str, Any],
    misfits: set[str],
) -> tuple[dict[str, np.ndarray], list[str]]:
    """Those of `misfits` that differ only by an axis of leads, with each lead's own weights."""
    had, has = (each.input_shapes["signal"][-1] for each in (source, dataset))
    old = _lead_names(source.preprocessing, had, source.from_arrays)
    new = _lead_names(settings.preprocess, has, dataset.is_arrays)
    shared = {at: old.index(name) for at, name in enumerate(new) if name and name in old}
    fitted = {}
    for name in misfits & known.keys():
        sizes = list(itertools.zip_longest(np.shape(known[name]), wanted[name].shape))
        if [pair for pair in sizes if pair[0] != pair[1]] != [(had, has)]:
            continue
        fitted[name], axis = np.array(wanted[name]), sizes.index((had, has))
        by_lead = np.moveaxis(fitted[name], axis, 0)
        if shared and by_lead.ndim > 1:
            by_lead[:] = 0  # So that a new lead disturbs nothing at first.
        for at, origin in shared.items():
            by_lead[at] = np.take(known[name], origin, axis)
    kept = f"keeps its weights for {', '.join(new[at] for at in shared)}"
    how = kept if shared else "starts afresh, as no lead has the same name in both"
    return fitted, [f"From {had} leads to {has}, the first layer {how}."] * bool(fitted)


def _lead_names(preprocessing: Preprocessing, count: int, is_arrays: bool) -> list[str]:
    """The standard name of each channel, or nothing where it is not known."""
    if is_arrays or preprocessing.each_lead or len(preprocessing.leads) != count:
        return [""] * count
    return [standard_name(entry.split("|")[0]) or "" for entry in preprocessing.leads]


def _first_members(ensemble: dict[str, Any], count: int) -> dict[str, Any]:
    """A smaller ensemble takes the first members, whose last layers are stacked in one array."""
    return {k: x[:count] if k.startswith("params/head/") else x for k, x in ensemble.items()}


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
