"""How building, loading and an epoch grow from MIT-BIH to ten copies of it.

    python -m benchmarks.speed.scaling [--width=32] [--copies 1 10]

Each row has fresh processes and an empty cache. docs/performance.md has the table.
"""

import argparse
import itertools
import multiprocessing
import os
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest import mock

import jax
import numpy as np
from etils import epath

import ecgjax
from benchmarks.speed.measuring import peak_mb, seconds_taken
from ecgjax.config import loading as configs
from ecgjax.config.fields import Settings
from ecgjax.datasets import combining
from ecgjax.datasets.sources import finding
from ecgjax.parallel import devices
from ecgjax.reports import text
from ecgjax.runs import experiment
from ecgjax.training.loop import Loop
from ecgjax.training.monitor import Monitor

_STREAMING_MB = 32


def linked_copies(folder: Path, count: int) -> Path:
    mitdb = finding.locate("mitdb")[1].resolve()
    for number in range(count):
        (folder / f"copy{number}").mkdir(parents=True)
        for path in mitdb.iterdir():
            (folder / f"copy{number}" / path.name).symlink_to(path)
    return folder


def build(settings: Settings) -> list[str]:
    def load() -> None:
        combining.load(settings.data, settings.preprocess)

    cold, warm = seconds_taken(load), seconds_taken(load)
    return [f"{cold:.1f}", f"{warm:.1f}"]


def epoch(settings: Settings) -> list[str]:
    """A real epoch, between two timings of the bare step on one batch that is already there."""
    trainer = experiment.set_up(settings).trainer
    batch, request = next(trainer.batches(trainer.plan(0))), devices.replicate(np.int32(0))

    def bare_rate(steps: int = 200) -> float:
        started = time.perf_counter()
        for _ in range(steps):
            trainer.state, _ = trainer.dispatch(trainer.state, batch, request)
        jax.block_until_ready(trainer.state)
        return steps * trainer.examples_per_step / (time.perf_counter() - started)

    bare_rate(20)
    before, folder = bare_rate(), epath.Path(os.environ["ECGJAX_CACHE"], str(os.getpid()))
    loop = Loop(trainer, lambda _: {}, Monitor(folder, unit="beats"), folder)
    seconds = seconds_taken(loop.run)
    rate = trainer.steps_per_epoch * trainer.examples_per_step / seconds
    return [
        f"{seconds:.1f}",
        f"{rate:,.0f}",
        f"{2 * rate / (before + bare_rate()):.0%}",
        f"{peak_mb():,.0f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--width", type=int, default=32, help="of Kachuee's ResNet")
    parser.add_argument("--copies", type=int, nargs="+", default=[1, 10], help="of MIT-BIH")
    args = parser.parse_args()
    rows = [
        [
            "data",
            "inputs",
            "cold build s",
            "warm load s",
            "epoch s",
            "beats/s",
            "of the bare step",
            "peak MB",
        ]
    ]
    for count, memory_mb in itertools.product(args.copies, (4096, _STREAMING_MB)):
        with tempfile.TemporaryDirectory() as scratch:
            changes = {
                "data.databases": (str(linked_copies(Path(scratch, "records"), count)),),
                "model.width": args.width,
                "train.epochs": 1,
                "train.memory_mb": memory_mb,
            }
            settings = configs.to_settings(
                configs.with_overrides(ecgjax.load_config("kachuee_resnet"), changes)
            )
            row = [
                f"{count} x MIT-BIH",
                "streamed" if memory_mb == _STREAMING_MB else "on the device",
            ]
            with mock.patch.dict(os.environ, ECGJAX_CACHE=f"{scratch}/cache"):
                for measure in (build, epoch):
                    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                        row += pool.submit(measure, settings).result()
            rows.append(row)
    print(text.markdown(rows))


if __name__ == "__main__":
    main()
