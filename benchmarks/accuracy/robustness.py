"""How `ecgjax.annotate` holds up on patients it has not seen: results/robustness.json.

    python -m benchmarks.accuracy.robustness --twin=runs/shipped_held_out

The shipped model labels DS2, CinC 2017 and LUDB. It has learnt from all of SVDB, so its twin labels
the 13 records held out from there. Scores are gross, by EC57 in the papers' convention.
"""

import argparse
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import ecgjax
from benchmarks.accuracy import qrs
from ecgjax import records
from ecgjax.annotator.holter import ECTOPIC
from ecgjax.config.fields import Data
from ecgjax.datasets import materials
from ecgjax.datasets.sources import finding
from ecgjax.evaluation import ec57, intervals, jackknife
from ecgjax.evaluation.counts import Counts
from ecgjax.inference.saved_model import SavedModel
from ecgjax.jobs.annotate import Annotation
from ecgjax.system import files

RESULT = Path(__file__).parents[2] / "results" / "robustness.json"
BINS = (0.0, 0.1, 0.3, 0.5, 0.7, 0.9, 1.0)
_CONVENTION = ec57.CONVENTIONS["papers"]
_MOSTLY_NORMAL = 0.01  # The largest share of beats that are not N.
_DECIBELS = 6


def true_classes(reference: records.Annotations, samples: np.ndarray, fs: float) -> np.ndarray:
    """The position in `ec57.LABELS` of what is at each sample."""
    at, classes = ec57.classed_beats(reference, _CONVENTION)
    partners = ec57.pair_beats(samples, at, ec57.match_window(fs))
    return np.append(classes, ec57.LABELS.index("none"))[partners]


def _conditions(
    model: SavedModel, signal: np.ndarray, reference: records.Annotations, fs: float
) -> Iterator[tuple[str, Annotation]]:
    noise = qrs.recorded_noise("em", held_out=True)
    noisy = qrs.with_recorded_noise(signal, reference, noise, _DECIBELS)
    # nst's schedule: after five clean minutes, two noisy ones and two clean ones in turn.
    minute = np.arange(len(signal))[:, None] / fs / 60
    stressed = np.where((minute >= 5) & ((minute - 5) % 4 < 2), noisy, signal)
    for name, (leads, beats) in {
        "reference beats": (signal, reference.beats),
        "raw": (signal, None),
        "raw, first lead": (signal[:, 0], None),
        "motion, nst's schedule": (stressed, None),
        "motion throughout": (noisy, None),
        "motion throughout, first lead": (noisy[:, 0], None),
    }.items():
        yield name, ecgjax.annotate(leads, fs, model=model, beats=beats)


def _interval(confusions: np.ndarray, name: str) -> list[float] | None:
    """Of a class's F1, over records."""
    found = [ec57.statistics(each)[name] for each in confusions]
    tables = np.array([[[0, each["fp"]], [each["fn"], each["tp"]]] for each in found])
    estimates = jackknife.of_counts(Counts.of_confusion(tables), ("other", name))
    return intervals.of_score(estimates[f"f1_{name}"])


def _scores(confusions: np.ndarray) -> dict[str, Any]:
    gross = ec57.statistics(confusions.sum(0))
    is_normal = confusions[:, 1:-1].sum((1, 2)) <= _MOSTLY_NORMAL * confusions[:, :-1].sum((1, 2))
    normal = confusions[is_normal].sum(0)
    return {
        **{name: gross[name] | {"interval": _interval(confusions, name)} for name in ECTOPIC},
        "mostly_normal": {
            "records": int(is_normal.sum()),
            "beats": int(normal[:-1].sum()),
            "false_calls": sum(ec57.statistics(normal)[name]["fp"] for name in ECTOPIC),
        },
    }


def holter(model: SavedModel, paths: Sequence[Path]) -> dict[str, Any]:
    """Scores under each condition, and the reliability of the raw signal's probabilities."""
    confusions: dict[str, list[np.ndarray]] = {}
    bins = np.zeros((len(ECTOPIC), 2, len(BINS) - 1), np.int64)
    for path in paths:
        if f"{path.parent.name}/{path.stem}" in model.provenance.records:
            raise ecgjax.EcgjaxError(f"The model has seen {path}. Name the twin's run.")
        recording = records.open_every_lead(path)
        fs, signal = recording.fs, recording.read(0, recording.length)
        reference = records.read_beats(path, "atr", fs)
        for condition, result in _conditions(model, signal, reference, fs):
            notes = np.full(len(result.labels), "")
            test = records.Annotations(result.samples, result.labels, notes, fs)
            table = ec57.compare(reference, test, fs, _CONVENTION)
            confusions.setdefault(condition, []).append(table)
            if condition == "raw":
                bins += _binned(result, true_classes(reference, result.samples, fs))
    return {
        "records": len(paths),
        "conditions": {name: _scores(np.array(each)) for name, each in confusions.items()},
        "reliability": dict(zip(ECTOPIC, bins.tolist(), strict=True)),
    }


def _binned(result: Annotation, true: np.ndarray) -> np.ndarray:
    """For S and V: the beats in each bin of its probability, and those truly of that class."""
    counts = []
    for index in map(result.classes.index, ECTOPIC):
        given = result.probabilities[:, index].clip(0, 1)
        counts.append([np.histogram(each, BINS)[0] for each in (given, given[true == index])])
    return np.array(counts)


def strips(paths: Sequence[Path]) -> dict[str, Any]:
    """Of recordings that should have no ectopic beat, the share in which one is called."""
    labels = []
    for path in paths:
        try:
            labels.append(ecgjax.annotate(path).labels)
        except ecgjax.EcgjaxError:  # No beats were found.
            continue
    every = np.concatenate(labels)
    return {
        "records": len(labels),
        "refused": len(paths) - len(labels),
        "beats": {name: int((every == name).sum()) for name in ec57.CLASSES},
        **{f"with_{name}": float(np.mean([name in each for each in labels])) for name in ECTOPIC},
    }


def _ludb_in_sinus_rhythm() -> list[Path]:
    found = []
    for source in finding.list_sources(*finding.locate("ludb"), Data()):
        said = " ".join(source.label or ()).lower()
        if "sinus" in said and not re.search("extrasystol|pacing|pacemaker", said):
            found.append(source.path)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--twin", metavar="RUN_DIR", default="runs/shipped_held_out")
    twin = ecgjax.load_model(parser.parse_args().twin)
    result = {
        "svdb": holter(twin, qrs.paths("svdb", held_out=True)),
        "ds2": holter(ecgjax.load_model(), qrs.paths("mitdb", held_out=True)),
        "cinc": strips(materials.normal_strips("test")),
        "ludb": strips(_ludb_in_sinus_rhythm()),
    }
    files.write_json(RESULT, result)


if __name__ == "__main__":
    main()
