"""How a beat model holds up on patients it has not seen: the model card's table.

    python -m benchmarks.robustness mitdb                               # the shipped model, on DS2
    python -m benchmarks.robustness svdb --model=runs/shipped_held_out --exclude=865

Scores are gross, by EC57 in the papers' convention. The noise generator is not the training one.
"""

import argparse
from pathlib import Path

import numpy as np

import ecgjax
from benchmarks.qrs import NOISE_DECIBELS, with_motion
from ecgjax import records
from ecgjax.datasets import sources
from ecgjax.evaluation import ec57
from ecgjax.inference.saved_model import SavedModel
from ecgjax.reports import text

_MOSTLY_NORMAL = 0.01  # The largest share of beats that are not N.


def confusions(model: SavedModel, path: Path) -> dict[str, np.ndarray]:
    recording = records.open_recording(path, leads=["auto", "other"])
    fs, (first, second) = recording.fs, recording.read(0, recording.length).T
    reference = records.read_beats(path, "atr", fs)
    noisy = with_motion(first, reference.beats, fs, seed=int(path.stem))
    conditions = {
        "reference beats": (first, reference.beats),
        "raw signal": (first, None),
        "raw, second lead": (second, None),
        f"raw, simulated motion at {NOISE_DECIBELS} dB": (noisy, None),
    }
    found = {}
    for name, (lead, beats) in conditions.items():
        result = ecgjax.annotate(lead, fs, model=model, beats=beats)
        test = records.Annotations(
            result.samples, result.labels, np.full(len(result.labels), ""), fs
        )
        found[name] = ec57.compare(reference, test, fs, ec57.CONVENTIONS["papers"])
    return found


def row(name: str, by_record: list[np.ndarray]) -> list[str]:
    gross = ec57.statistics(np.sum(by_record, axis=0))
    rates = [
        gross[c][rate] for c in "SV" for rate in ("sensitivity", "positive_predictivity", "f1")
    ]
    normal = [each for each in by_record if each[1:-1].sum() <= _MOSTLY_NORMAL * each[:-1].sum()]
    false_calls = "-"
    if normal:
        quiet = ec57.statistics(np.sum(normal, axis=0))
        beats = quiet["qrs"]["tp"] + quiet["qrs"]["fn"]
        false_calls = (
            f"{1000 * (quiet['S']['fp'] + quiet['V']['fp']) / beats:.1f} (in {len(normal)})"
        )
    return [name, *(text.percent(rate, 1) for rate in rates), false_calls]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("database")
    parser.add_argument("--model", metavar="RUN_DIR")
    parser.add_argument("--exclude", metavar="RECORD", action="append", default=[])
    args = parser.parse_args()
    model, (database, folder) = ecgjax.load_model(args.model), sources.locate(args.database)
    seen = {*model.provenance.records, *(f"{database.name}/{name}" for name in args.exclude)}
    paths = [p for p in records.find_recordings(folder) if f"{database.name}/{p.stem}" not in seen]
    if not paths:
        parser.error(f"the model was trained on every record of {database.name}")
    results = [confusions(model, path) for path in paths]
    scores = [f"{c} {rate}" for c in "SV" for rate in ("Se", "+P", "F1")]
    header = [f"{len(paths)} records", *scores, "false S or V in 1,000, mostly normal records"]
    print(
        text.markdown(
            [header, *(row(name, [each[name] for each in results]) for name in results[0])]
        )
    )


if __name__ == "__main__":
    main()
