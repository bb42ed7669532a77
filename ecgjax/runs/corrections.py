"""The recipes' values that have changed since 0.1.0. A run that it began keeps the old ones."""

import functools
import operator
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from ml_collections import ConfigDict

from ecgjax.config import loading as configs
from ecgjax.config.fields import Settings


class Correction(NamedTuple):
    field: str
    old: Any  # None for an option that was not given.
    new: Any


_OSORIO = (
    Correction("train.patience", 8, 4),
    Correction("preprocess.segmenter.alpha", 0.5, 0.4),  # These two are its sweeps'.
    Correction("preprocess.segmenter.length", 210, 200),
)
_UNSCALED_LOSS = Correction("loss.alpha", 0.25, 1.0)
_FIFTH_VALIDATES = Correction("split.validation_fraction", 0.1, 0.2)
CORRECTIONS = {
    "vgg1": _OSORIO,
    "vgg2": (*_OSORIO, Correction("model.dropout", None, 0.1)),
    "resnet": _OSORIO,
    "kachuee_resnet": (_FIFTH_VALIDATES, _UNSCALED_LOSS),
    "kachuee_ptb": (_FIFTH_VALIDATES,),
    "dense_ecg_beats": (_FIFTH_VALIDATES, _UNSCALED_LOSS),
    "dense_ecg_af": (Correction("train.select", "macro_f1", "cinc_score"),),
    "dual_cnn_bilstm": (
        Correction("model.flatten", None, True),
        Correction("preprocess.leads", ("II|auto",), ("other",)),
        Correction("train.select", "macro_f1", "last"),
        _UNSCALED_LOSS,
    ),
    "cnn_focal": (  # Its preset :cpu.
        Correction("model.width", 32, 96),
        Correction("model.dropout", 0.0, 0.1),
        Correction("train.epochs", 18, 34),
        Correction("train.batch_size", 64, 128),
        Correction("train.learning_rate", 1e-2, 5e-3),
    ),
}


def are_due(inherited: Mapping[str, Any]) -> bool:
    """Whether a run with these `directory.inherited` fields is one that 0.1.0 began."""
    return "data.label_file" in inherited


def predated(stored: Settings, wanted: Settings) -> list[Correction]:
    """The corrections of its recipe by which `wanted` differs from the run `stored` by 0.1.0."""
    changed = configs.differences(stored, wanted)
    known = CORRECTIONS.get(wanted.name.partition("-")[0], ())
    return [each for each in known if changed.get(each.field) == (each.old, each.new)]


def reverted(config: ConfigDict | Mapping[str, Any], corrections: Iterable[Correction]) -> Any:
    """A copy of the config, without those of the corrections that it has."""
    config = configs.with_overrides(config, {})
    for field, old, new in corrections:
        *path, key = field.split(".")
        section = functools.reduce(operator.getitem, path, config)
        if section.get(key) != new:
            continue
        if old is None:
            del section[key]
        else:
            section[key] = old
    return config


def describe(corrections: Iterable[Correction]) -> str:
    listed = ", ".join(f"{field}={new!r}" for field, _, new in corrections)
    return f"This was begun before its recipe had {listed}, and goes on as it began."
