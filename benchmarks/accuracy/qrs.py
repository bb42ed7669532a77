"""Accuracy of QRS detection: the figures in docs/qrs.md.

python -m benchmarks.accuracy.qrs held-out | training
"""

import argparse
import functools
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import scipy

import ecgjax
from ecgjax import records
from ecgjax.datasets.sources import finding
from ecgjax.datasets.sources.catalogue import DS2
from ecgjax.evaluation import ec57
from ecgjax.qrs import detector
from ecgjax.qrs.rules import detect_qrs
from ecgjax.reports import text

_HELD_OUT_SVDB = set(map(int, ecgjax.load_config("shipped:held_out").split.test_records))
_NOISE_RATE = 360
_V, _Q, _NONE = (ec57.LABELS.index(label) for label in ("V", "Q", "none"))


def paths(database: str, *, held_out: bool) -> list[Path]:
    """The records that the detector is tested on, or those that it is trained on."""
    is_held_out = {
        "mitdb": lambda name: name in DS2,
        "svdb": lambda name: int(name) in _HELD_OUT_SVDB,
        "ludb": lambda name: int(name) % 5 == 0,
    }[database]
    found = records.find_recordings(finding.locate(database)[1])
    return [path for path in found if is_held_out(path.stem) == held_out]


def _trimmed_mean(values: np.ndarray) -> np.ndarray:
    return scipy.stats.trim_mean(values[:300], 0.05)


@functools.cache
def recorded_noise(kind: str, *, held_out: bool) -> np.ndarray:
    """Two channels of one of nstdb's noise records, each of size 1 as `nst` measures noise.

    Minutes 10 to 15 are held out, and the first 10 are for training.
    """
    recording = records.open_recording(finding.locate("nstdb")[1] / kind, leads=["#0", "#1"])
    start, stop = (600, 900) if held_out else (0, 600)
    noise = recording.read(start * _NOISE_RATE, stop * _NOISE_RATE)
    return (noise - noise.mean(0)) / _trimmed_mean(noise.reshape(-1, _NOISE_RATE, 2).std(axis=1))


def with_recorded_noise(
    signal: np.ndarray, reference: records.Annotations, noise: np.ndarray, decibels: float
) -> np.ndarray:
    """As `nst` has it, a lead's power is that of a sine wave as tall as its usual QRS complex."""
    fs = reference.fs or _NOISE_RATE
    usual = np.isin(reference.symbols, [*"NLRaAJSej/"])
    around = reference.samples[usual, None] + np.arange(-round(fs / 20), round(fs / 20) + 1)
    height = _trimmed_mean(np.ptp(signal.take(around, axis=0, mode="clip"), axis=1))
    noise = scipy.signal.resample_poly(noise, round(fs), _NOISE_RATE, padtype="line")
    looped = np.pad(noise, ((0, len(signal)), (0, 0)), "reflect")[: len(signal)]
    return signal + looped * height / np.sqrt(8) / 10 ** (decibels / 20)


def _confusion(signal: np.ndarray, reference: records.Annotations, *, rules: bool) -> np.ndarray:
    """A doubtful complex counts as Q, and any other as N."""
    fs = reference.fs or _NOISE_RATE
    recording = records.from_array(signal, fs)
    if rules:
        beats = detect_qrs(recording)
        symbols = np.full(len(beats), "N")
    else:
        found = detector.scan(recording)
        beats, symbols = found.beats, np.where(found.doubtful, "Q", "N")
    test = records.Annotations(beats, symbols, np.full(len(beats), ""), fs)
    return ec57.compare(reference, test, fs, ec57.CONVENTIONS["papers"])


def holter_conditions(path: Path, noise: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    recording = records.open_recording(path, leads=["#0", "#1"])
    clean = recording.read(0, recording.length)
    reference = records.read_beats(path, "atr", recording.fs)
    noisy = with_recorded_noise(clean, reference, noise, 6)
    for name, signal in {
        "both leads": clean,
        "first lead": clean[:, 0],
        "first lead, by rules": clean[:, 0],
        "second lead": clean[:, 1],
        "motion, both leads": noisy,
        "motion, first lead": noisy[:, 0],
        "motion, first lead, by rules": noisy[:, 0],
    }.items():
        yield name, _confusion(signal, reference, rules=name.endswith("rules"))


def resting_conditions(path: Path) -> Iterator[tuple[str, np.ndarray]]:
    """LUDB leaves a record's first and last beats unmarked, so they are cut off."""
    recording = records.open_recording(path, leads=[f"#{i}" for i in range(12)])
    beats, margin = records.read_beats(path, "ii", recording.fs).beats, round(0.25 * recording.fs)
    start = max(beats[0] - margin, 0)
    signal = recording.read(start, min(beats[-1] + margin, recording.length))
    blank = np.full(len(beats), "")
    reference = records.Annotations(beats - start, np.char.add(blank, "N"), blank, recording.fs)
    yield "12 leads", _confusion(signal, reference, rules=False)
    for name, rules in (("each lead alone", False), ("each lead alone, by rules", True)):
        yield name, np.sum([_confusion(x, reference, rules=rules) for x in signal.T], axis=0)


def rows(title: str, by_record: Sequence[dict[str, np.ndarray]]) -> Iterator[list[str]]:
    for name in by_record[0]:
        table = np.sum([each[name] for each in by_record], axis=0)
        found = ec57.statistics(table)["qrs"]
        yield [
            *(f"{title} ({len(by_record)})", name),
            *(f"{n:,}" for n in (found["tp"] + found["fn"], found["fn"], found["fp"])),
            *(text.percent(found[rate], 2) for rate in ("sensitivity", "positive_predictivity")),
            *(f"{n:,}" for n in (table[:_NONE, _Q].sum(), table[_NONE, _Q])),
            *(f"{n:,}" for n in (table[_V].sum(), table[_V, _NONE], table[_V, _Q])),
        ]


HEADER = [
    *("records", "signal", "beats", "missed", "false", "Se %", "+P %"),
    *("true, doubtful", "false, doubtful", "V beats", "V missed", "V doubtful"),
]


def accuracy(*, held_out: bool) -> None:
    noise, table = recorded_noise("em", held_out=held_out), [HEADER]
    for title, database in (("DS2" if held_out else "DS1 and paced", "mitdb"), ("SVDB", "svdb")):
        chosen = paths(database, held_out=held_out)
        table += rows(title, [dict(holter_conditions(path, noise)) for path in chosen])
    table += rows("LUDB", [dict(resting_conditions(p)) for p in paths("ludb", held_out=held_out)])
    print(text.markdown(table))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["held-out", "training"])
    accuracy(held_out=parser.parse_args().part == "held-out")


if __name__ == "__main__":
    main()
