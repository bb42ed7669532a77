"""Fits `model.temperature` and `model.shifts` on the patients that `shipped:validation` scores.

    ecgjax train --config=shipped:validation --workdir=runs/validation
    python -m benchmarks.accuracy.calibration runs/validation

They minimise the cross-entropy of the raw signal's probabilities: from each lead, from all, and
from all under electrode motion. A record with many ectopic beats weighs less, or two patients would
set the shifts.
"""

import argparse
import dataclasses
from collections.abc import Iterator

import numpy as np
import scipy

import ecgjax
from benchmarks.accuracy import qrs
from benchmarks.accuracy.robustness import true_classes
from ecgjax import records
from ecgjax.annotator import labelling
from ecgjax.datasets.sources import finding
from ecgjax.dsp import pipeline
from ecgjax.runs import directory

_MOST_ECTOPIC_BEATS = 100


def _views(whole: records.Recording, reference: records.Annotations) -> list[records.Recording]:
    noise = qrs.recorded_noise("em", held_out=False)
    noisy = qrs.with_recorded_noise(whole.read(0, whole.length), reference, noise, 6)
    alone = [pipeline.single_lead(whole, i) for i in range(len(whole.leads))]
    return [whole, *alone, records.from_array(noisy, whole.fs)]


def _labelled(run: str) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Uncalibrated probabilities, true classes, in which a false detection is Q, and weights."""
    model, settings = ecgjax.load_model(run), directory.read_settings(run)
    if not settings or not settings.name.endswith("validation"):
        raise SystemExit(
            f"{run} is no run of shipped:validation. Test patients are not for fitting."
        )
    plain = model.architecture | {"temperature": 1.0, "shifts": ()}
    model = dataclasses.replace(model, architecture=plain)
    for database in settings.data.databases:
        for source in finding.list_sources(*finding.locate(database, settings.data), settings.data):
            if source.name in settings.split.test_records:
                whole = records.open_every_lead(source.path)
                reference = records.read_beats(source.path, settings.data.annotator, whole.fs)
                for found in (labelling.label(each, model) for each in _views(whole, reference)):
                    true = true_classes(reference, found.samples, whole.fs)
                    judged = found.probabilities.min(1) > 0  # The model did not judge the others.
                    true = true[judged].clip(max=len(model.classes) - 1)
                    weight = 1 / max(int(np.count_nonzero(true)), _MOST_ECTOPIC_BEATS)
                    yield found.probabilities[judged], true, np.full(len(true), weight)


def fit(
    probabilities: np.ndarray, true: np.ndarray, weights: np.ndarray
) -> tuple[float, np.ndarray]:
    """The temperature, and a shift for each class, of which the first is 0."""
    logits, wanted = np.log(probabilities, dtype=float), np.eye(probabilities.shape[1])[true]
    shares = weights[:, None] / weights.sum()

    def loss(values: np.ndarray) -> tuple[float, np.ndarray]:
        fitted = scipy.special.log_softmax(values[0] * logits + np.append(0, values[1:]), axis=1)
        slope = (np.exp(fitted) - wanted) * shares
        gradient = np.append((slope * logits).sum(), slope.sum(0)[1:])
        return -(fitted * wanted * shares).sum(), gradient

    best = scipy.optimize.minimize(loss, np.eye(logits.shape[1])[0], jac=True).x
    return 1 / best[0], np.append(0, best[1:])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("run", metavar="RUN_DIR")
    parts = zip(*_labelled(parser.parse_args().run), strict=True)
    temperature, shifts = fit(*map(np.concatenate, parts))
    shifts = shifts.round(2) - shifts.round(2).min()  # Only their differences matter.
    print(f"temperature={temperature:.2f}, shifts={tuple(shifts.round(2).tolist())}")


if __name__ == "__main__":
    main()
