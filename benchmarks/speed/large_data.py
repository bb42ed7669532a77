"""Building, streaming and splitting data of the size of a hospital's.

    python -m benchmarks.speed.large_data [PARTS] [--folder=DIR]

Each part updates its own entry of results/large_data.json, and docs/large-data.md has the figures.
The strips are simulated, and say nothing of accuracy. They need 8 GB in `--folder`.
"""

import argparse
import contextlib
import dataclasses
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import ecgjax
from benchmarks.speed import measuring
from ecgjax import runtime
from ecgjax.config import loading as configs
from ecgjax.config.fields import Split
from ecgjax.datasets import protocols, splits
from ecgjax.datasets.examples import Dataset, Examples
from ecgjax.synthesis import simulator
from ecgjax.system import environment, files

RESULT = measuring.ROOT / "results" / "large_data.json"
_LEADS = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
_FS, _SAMPLES, _SIZES, _METADATA_ROWS = 500, 5000, (2_000, 20_000), 800_000
_STEPS, _ROUNDS = 12, 4


def strips(folder: Path, count: int) -> dict[str, Any]:
    """Writes that many ten-second WFDB records, and returns the config's changes for them."""
    folder = folder / f"strips{count}"
    if not (folder / "labels.csv").exists():
        folder.mkdir(parents=True, exist_ok=True)
        hearts = [simulator.simulate_patient(seed, 10, _FS).signal for seed in range(50)]
        rng = np.random.default_rng(0)
        for number in range(count):
            microvolts = hearts[number % len(hearts)] @ rng.normal(0, 700, (2, len(_LEADS)))
            microvolts.astype("<i2").tofile(folder / f"{number}.dat")
            lines = [f"{number} {len(_LEADS)} {_FS} {_SAMPLES}"]
            lines += [f"{number}.dat 16 1000/mV 16 0 0 0 0 {lead}" for lead in _LEADS]
            (folder / f"{number}.hea").write_text("\n".join([*lines, f"# {simulator.MARK}\n"]))
        rows = ([n, "AB"[n % 2] + ";C" * (n % 3 == 0), n // 2] for n in range(count))
        files.write_csv(folder / "labels.csv", ["record", "label", "patient"], rows)
    return {
        "data.databases": str(folder),
        "preprocess.fs": float(_FS),
        "preprocess.segmenter.length": _SAMPLES,
        "split.kind": "patient_folds",
    }


def command(verb: str, changes: dict[str, Any], cache: Path, *more: str) -> dict[str, float]:
    """The time of `ecgjax VERB --config=ptb_xl:quick`, and the most that any process held."""
    flags = [f"--config.{name}={value}" for name, value in changes.items()]
    words = [sys.executable, "-m", "ecgjax", verb, "--config=ptb_xl:quick", *flags, *more]
    started, peak, used = time.perf_counter(), 0, dict[int, float]()
    with subprocess.Popen(words, env=os.environ | {"ECGJAX_CACHE": str(cache)}) as process:
        while process.poll() is None:
            with contextlib.suppress(psutil.Error, OSError, IndexError):  # One has just ended.
                for each in (main := psutil.Process(process.pid), *main.children()):
                    status = Path(f"/proc/{each.pid}/status").read_text()
                    peak = max(peak, int(status.split("VmHWM:")[1].split()[0]))
                    used[each.pid] = sum(each.cpu_times()[:2])
            time.sleep(0.2)
    if process.returncode:
        sys.exit(f"This failed: {' '.join(words)}")
    seconds = {"seconds": time.perf_counter() - started, "cpu_seconds": sum(used.values())}
    return {k: round(x, 1) for k, x in seconds.items()} | {"peak_mb": round(peak / 2**10)}


def _builds(changes: dict[str, Any], cache: Path) -> dict[str, Any]:
    shutil.rmtree(cache, ignore_errors=True)
    return {start: command("prepare", changes, cache) for start in ("first", "second")}


def ptb_xl(folder: Path) -> dict[str, Any]:
    found = _builds({}, cache := folder / "ptb-xl-cache")
    return found | {"another_task": command("prepare", {"data.label_columns": "rhythm"}, cache)}


def builds(folder: Path) -> dict[str, Any]:
    return {str(n): _builds(strips(folder, n), folder / f"cache{n}") for n in _SIZES}


def training_memory(folder: Path) -> dict[str, Any]:
    """Of a whole run of one streamed epoch, with its validation, test and report."""
    found = {}
    for count in _SIZES:
        changes = strips(folder, count) | {"train.epochs": 1, "train.memory_mb": 256}
        with tempfile.TemporaryDirectory() as workdir:
            run = command("train", changes, folder / f"cache{count}", f"--workdir={workdir}")
        found[str(count)] = {"peak_mb": run["peak_mb"]}
    return found


def training_speed(folder: Path) -> dict[str, Any]:
    """Taking turns. "From the disk" first empties the system's file cache.

    The larger set is streamed. The smaller is held in memory, which spares gigabytes.
    """
    runtime.configure(environment.compile_cache())
    from ecgjax.runs import experiment

    cpu_ms: dict[str, list[float]] = {}

    def job(name: str, count: int) -> Callable[[], float]:
        os.environ["ECGJAX_CACHE"] = str(cache := folder / f"cache{count}")
        changes = strips(folder, count)
        config = configs.with_overrides(ecgjax.load_config("ptb_xl:quick"), changes)
        trainer = experiment.set_up(configs.to_settings(config)).trainer
        if ("feed" in trainer.programs(1)) != (count == _SIZES[0]):
            sys.exit("There is too little free memory to hold the strips.")
        plan = trainer.plan(0)

        def rate() -> float:
            for path in cache.rglob("*.signal") if name == "from_the_disk" else ():
                with path.open("rb") as file:
                    os.fsync(file.fileno())
                    os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            began, done = time.process_time(), _STEPS * trainer.examples_per_step
            seconds = measuring.seconds_taken(list, trainer.run(plan, len(plan.rates) - _STEPS))
            cpu_ms[name].append(round(1000 * (time.process_time() - began) / done, 2))
            return done / seconds

        list(trainer.run(plan, len(plan.rates) - 3))
        cpu_ms[name] = []
        return rate

    counts = {"in_memory": _SIZES[0], "streamed": _SIZES[1], "from_the_disk": _SIZES[1]}
    load = os.getloadavg()[0]
    rates = measuring.take_turns({name: job(name, n) for name, n in counts.items()}, _ROUNDS)
    rounded = {name: [round(rate, 1) for rate in each] for name, each in rates.items()}
    return {"load_before": round(load, 1), "strips_a_second": rounded, "cpu_ms_a_strip": cpu_ms}


def splitting(folder: Path) -> dict[str, Any]:
    """Seconds to split a table of records with 71 labels, and to check the split for leaks."""
    rng, number = np.random.default_rng(0), np.arange(_METADATA_ROWS)
    label = (rng.random((len(number), 71), np.float32) < 0.04).astype(np.int32)
    dataset = Dataset(
        "ward",
        tuple(map(str, range(71))),
        tuple(f"{n:08}" for n in number),
        tuple(f"ward/{n}" for n in rng.integers(0, len(number) // 5, len(number))),
        dataclasses.replace(Examples.from_arrays({}, label), record=number, sample=0 * number),
        digests=tuple(f"{n:016x}" for n in rng.integers(1, 2**62, len(number))),
        patient_from=("table",) * len(number),
    )
    started = time.perf_counter()
    sets = splits.split(dataset, Split(kind="patient_folds"))
    middle = time.perf_counter()
    protocols.of(dataset, sets.test, protocols.seen_in(dataset, sets.train, sets.validation))
    seconds = {"split": middle - started, "protocol": time.perf_counter() - middle}
    return {"rows": len(number)} | {f"{k}_seconds": round(x, 1) for k, x in seconds.items()}


PARTS = {f.__name__: f for f in (ptb_xl, builds, splitting, training_memory, training_speed)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--folder", type=Path, default=environment.local_cache() / "large_data")
    args = parser.parse_args()
    for name in args.parts:
        found = {"cores": measuring.cores(), **PARTS[name](args.folder.absolute())}
        print(name, found)
        earlier = files.read_json(RESULT) if RESULT.exists() else {}
        files.write_json(RESULT, earlier | {"versions": environment.versions(), name: found})


if __name__ == "__main__":
    main()
