"""Settings that follow from others, so that one flag is enough to turn a recipe to a new use."""

import dataclasses
import logging
import re
from pathlib import Path
from typing import Any

from ecgjax.config.fields import NO_TARGET, Loss, Settings
from ecgjax.dsp import pipeline
from ecgjax.system import environment

CLASS_SCORES = ("accuracy", "macro_f1", "mean_recall", "macro_auroc", "cinc_score")

log = logging.getLogger(__name__)


def applied(settings: Settings) -> Settings:
    """Applying it again changes nothing."""
    return _by_target(_by_shipped_model(settings))


def _by_target(settings: Settings) -> Settings:
    """With a number to predict, or nothing, all that a recipe says about classes gives way."""
    if not settings.data.target:
        return settings
    loss, train, change = settings.loss, settings.train, dataclasses.replace
    is_for_classes = loss.name.removeprefix("sigmoid_") in ("cross_entropy", "focal")
    metrics = tuple(name for name in train.metrics if name not in CLASS_SCORES)
    name, select = "squared", "mae" if train.select in CLASS_SCORES else train.select
    if settings.data.target == NO_TARGET:
        name, select, metrics = "contrastive", "last", ()
        settings = change(settings, augment=change(settings.augment, mixup=0.0))
        if settings.split.kind == "official" and not any(map(_is_ptb_xl, settings.data.databases)):
            settings = change(
                settings, split=change(settings.split, kind="patient_folds", folds=10)
            )
    return change(
        settings,
        data=change(settings.data, labels=(), auxiliary_columns=()),
        crop=change(settings.crop, combine="mean"),
        loss=change(loss, name=name, alpha=Loss.alpha) if is_for_classes else loss,
        sampling=change(settings.sampling, kind="shuffle"),
        train=change(train, select=select, metrics=metrics),
    )


def _is_ptb_xl(database: str) -> bool:
    """It alone has official folds."""
    roots = (Path(), environment.data_folder() or Path())
    tables = (root / Path(database).expanduser() / "ptbxl_database.csv" for root in roots)
    return re.fullmatch("ptb[-_]?xl", database) is not None or any(map(Path.exists, tables))


def _by_shipped_model(settings: Settings) -> Settings:
    """The shipped 12-lead model brings its architecture, and how its strips were prepared."""
    if settings.train.init_from != (name := "shipped_12_lead"):
        return settings
    from ecgjax.inference.saved_model import load_model

    source = load_model(name).members[0]
    is_same = settings.model.get("name") == source.architecture["name"]
    own = {k: v for k, v in settings.model.items() if is_same and k in ("dropout", "members")}
    changes: dict[str, Any] = {"model": source.architecture | own}
    if seconds := pipeline.strip_seconds(settings.preprocess):
        theirs, ours = source.preprocessing, settings.preprocess
        length = round(seconds * theirs.fs)
        changes["preprocess"] = dataclasses.replace(
            theirs,
            segmenter=theirs.segmenter | {"length": length},
            **{key: getattr(ours, key) for key in ("leads", "each_lead", "vote")},
        )
        if not settings.crop.length and source.crop.length <= length:
            changes["crop"] = dataclasses.replace(source.crop, whole=settings.crop.whole)
    if other := [key for key, x in changes.items() if x != getattr(settings, key)]:
        log.info("Taking config.%s from %s.", " and ".join(other), name)
    return dataclasses.replace(settings, **changes)
