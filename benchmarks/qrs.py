"""Accuracy and speed of QRS detection: the figures in docs/qrs.md.

python benchmarks/qrs.py tuning | held-out | speed    with mitdb/ and svdb/ in $ECGJAX_DATA
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ecgjax import records
from ecgjax.dsp.qrs import detect_qrs
from ecgjax.evaluation import ec57

DS1 = "101 106 108 109 112 114 115 116 118 119 122 124 201 203 205 207 208 209 215 220 223 230"
PACED = "102 104 107 217"
NOISE_DECIBELS = 12
DAY = """
import resource, sys
from ecgjax.dsp.qrs import scan
from ecgjax.records import open_recording
beats = scan(open_recording(sys.argv[1])).beats
megabyte = 2**20 if sys.platform == "darwin" else 2**10
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / megabyte
print(f"{len(beats):,} beats, peak memory {peak:.0f} MB", end="")
"""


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


def conditions(path: Path) -> Iterator[tuple[str, np.ndarray]]:
    """The confusion matrix of one record under each condition."""
    recording = records.open_recording(path, leads=["#0", "#1"])
    fs, (first, second) = recording.fs, recording.read(0, recording.length).T
    reference = records.read_beats(path, "atr", fs)

    def detect(signal: np.ndarray) -> np.ndarray:
        return detect_qrs(records.from_array(signal, fs))

    beats = reference.samples[np.isin(reference.symbols, list(records.BEAT_SYMBOLS))]
    complexes = np.take(
        first, beats[:, None] + np.arange(-fs // 20, fs // 20).astype(int), mode="clip"
    )
    # Signal power is that of a sine wave as tall as the typical QRS complex.
    level = np.median(np.ptp(complexes, axis=1)) / np.sqrt(8) / 10 ** (NOISE_DECIBELS / 20)
    noise = level * motion_noise(len(first), fs, np.random.default_rng(int(path.stem)))
    strip = round(10 * fs)
    found = {
        "first lead": detect(first),
        "second lead": detect(second),
        f"simulated motion, {NOISE_DECIBELS} dB": detect(first + noise),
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


def speed(mitdb: list[Path]) -> None:
    """Times a fresh process on all of MIT-BIH joined into one record: 24 hours."""
    with tempfile.TemporaryDirectory() as folder:
        with Path(folder, "day.dat").open("wb") as file:
            file.writelines(path.with_suffix(".dat").read_bytes() for path in mitdb)
        Path(folder, "day.hea").write_text(
            "day 2 360\n" + "day.dat 212 200 11 1024 0 0 0 ECG\n" * 2
        )
        for _ in range(3):
            start = time.perf_counter()
            subprocess.run([sys.executable, "-c", DAY, f"{folder}/day"], check=True)
            print(f", {time.perf_counter() - start:.2f} s from start to exit", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["tuning", "held-out", "speed"])
    part = parser.parse_args().part
    if "ECGJAX_DATA" not in os.environ:
        parser.error("set ECGJAX_DATA to the folder that holds mitdb/ and svdb/")
    mitdb = records.find_recordings(Path(os.environ["ECGJAX_DATA"], "mitdb"))
    if part == "speed":
        return speed(mitdb)
    svdb = records.find_recordings(Path(os.environ["ECGJAX_DATA"], "svdb"))
    tuning = [path for path in mitdb if path.stem in f"{DS1} {PACED}".split()]
    print("| records | signal | beats | missed | false | Se % | +P % |\n|" + " --- |" * 7)
    if part == "tuning":
        accuracy("DS1 and paced", tuning)
        accuracy("SVDB, even positions", svdb[0::2])
    else:
        accuracy("DS2", [path for path in mitdb if path not in tuning])
        accuracy("SVDB, odd positions", svdb[1::2])


if __name__ == "__main__":
    main()
