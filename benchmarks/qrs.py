"""Accuracy of QRS detection: the figures in docs/qrs.md.

python -m benchmarks.qrs tuning | held-out
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ecgjax import records
from ecgjax.datasets import sources
from ecgjax.datasets.catalogue import DS2
from ecgjax.dsp.qrs import detect_qrs
from ecgjax.evaluation import ec57

NOISE_DECIBELS = 12


def motion_noise(length: int, fs: float, rng: np.random.Generator) -> np.ndarray:
    """Simulated electrode motion of unit variance: bursts and jolts, mostly from 1 to 10 Hz."""
    drive = rng.normal(size=length)
    seconds = np.arange(0, length + fs, fs)
    drive *= np.exp(0.5 * np.interp(np.arange(length), seconds, rng.normal(size=len(seconds))))
    jolts = rng.random(length) < 0.5 / fs
    drive[jolts] += rng.normal(size=jolts.sum()) * np.sqrt(fs)
    hertz = np.fft.rfftfreq(length, 1 / fs)
    shape = hertz / np.hypot(hertz, 0.7) / np.hypot(1, hertz / 4) / np.hypot(1, hertz / 12)
    noise = np.fft.irfft(np.fft.rfft(drive) * shape, length)
    return noise / noise.std()


def with_motion(lead: np.ndarray, beats: np.ndarray, fs: float, seed: int) -> np.ndarray:
    """The signal's power is taken as that of a sine wave as tall as the typical QRS complex."""
    around = beats[:, None] + np.arange(-fs // 20, fs // 20).astype(int)
    height = np.median(np.ptp(np.take(lead, around, mode="clip"), axis=1))
    level = height / np.sqrt(8) / 10 ** (NOISE_DECIBELS / 20)
    return lead + level * motion_noise(len(lead), fs, np.random.default_rng(seed))


def conditions(path: Path) -> Iterator[tuple[str, np.ndarray]]:
    """The confusion matrix of one record under each condition."""
    recording = records.open_recording(path, leads=["#0", "#1"])
    fs, (first, second) = recording.fs, recording.read(0, recording.length).T
    reference = records.read_beats(path, "atr", fs)

    def detect(signal: np.ndarray) -> np.ndarray:
        return detect_qrs(records.from_array(signal, fs))

    noisy = with_motion(first, reference.beats, fs, seed=int(path.stem))
    strip = round(10 * fs)
    found = {
        "first lead": detect(first),
        "second lead": detect(second),
        f"simulated motion, {NOISE_DECIBELS} dB": detect(noisy),
        "cut into 10 s strips": np.concatenate(
            [at + detect(first[at : at + strip]) for at in range(0, len(first), strip)]
        ),
    }
    for name, samples in found.items():
        test = records.Annotations(
            samples, np.full(len(samples), "N"), np.full(len(samples), ""), fs
        )
        yield name, ec57.compare(reference, test, fs, ec57.CONVENTIONS["papers"])


def accuracy(title: str, paths: list[Path]) -> None:
    results = [dict(conditions(path)) for path in paths]
    for name in results[0]:
        qrs = ec57.statistics(np.sum([result[name] for result in results], axis=0))["qrs"]
        print(
            f"| {title} ({len(paths)}) | {name} | {qrs['tp'] + qrs['fn']:,} | {qrs['fn']:,} "
            f"| {qrs['fp']:,} | {100 * qrs['sensitivity']:.2f} "
            f"| {100 * qrs['positive_predictivity']:.2f} |"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["tuning", "held-out"])
    part = parser.parse_args().part
    mitdb, svdb = (records.find_recordings(sources.locate(name)[1]) for name in ("mitdb", "svdb"))
    tuning = [path for path in mitdb if path.stem not in DS2]
    print("| records | signal | beats | missed | false | Se % | +P % |\n|" + " --- |" * 7)
    if part == "tuning":
        accuracy("DS1 and paced", tuning)
        accuracy("SVDB, even positions", svdb[0::2])
    else:
        accuracy("DS2", [path for path in mitdb if path not in tuning])
        accuracy("SVDB, odd positions", svdb[1::2])


if __name__ == "__main__":
    main()
