"""Times this checkout beside a released one: the recipes, and networks that nobody tuned for.

    python -m benchmarks.speed.releases CHECKOUT [--json=results/releases.json]

The release's kernels must be built in its folder (`pip install --editable`). It runs the untuned
networks in its own layers, at their fastest, and this checkout runs them in stock Flax.
"""

import argparse
import contextlib
import functools
import os
import statistics
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.speed import measuring
from benchmarks.speed.throughput import RECIPES
from ecgjax.system import files

_WORKER = Path(__file__).with_name("release_worker.py")
_CASES = (*(config for config, _ in RECIPES.values() if ":" not in config), "ribeiro", "hannun")


@contextlib.contextmanager
def worker(checkout: Path, case: str, dialect: str) -> Iterator[Callable[[str], float]]:
    """A function from a task to examples a second."""
    command = [sys.executable, "-P", str(_WORKER), case, dialect]
    variables = {**os.environ, "PYTHONPATH": str(checkout), "JAX_PLATFORMS": "cpu"}
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=variables) as process:

        def rate(task: str) -> float:
            assert process.stdin and process.stdout
            print(task, file=process.stdin, flush=True)
            return float(process.stdout.readline() or sys.exit(f"{case} failed in {checkout}."))

        yield rate


def race(sides: dict[str, Callable[[str], float]], task: str, rounds: int) -> dict[str, float]:
    jobs = {name: functools.partial(rate, task) for name, rate in sides.items()}
    rates = measuring.take_turns(jobs, rounds)
    ratio = statistics.median(np.divide(rates["now"], rates["released"]))
    return {**measuring.medians(rates), "ratio": float(ratio)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("released", type=Path, help="a checkout of an earlier version")
    parser.add_argument("--cases", nargs="+", default=_CASES)
    parser.add_argument("--rounds", type=int, default=21)
    parser.add_argument("--json", type=Path, help="write the results to this file")
    args = parser.parse_args()
    results: dict[str, dict[str, dict[str, float]]] = {}
    for case in args.cases:
        with (
            worker(measuring.ROOT, case, "stock") as now,
            worker(args.released.resolve(), case, "layers") as released,
        ):
            now("inference"), released("inference")  # Each answers once it has compiled.
            sides = {"now": now, "released": released}
            results[case] = {t: race(sides, t, args.rounds) for t in ("training", "inference")}
        ratios = (f"{task} {each['ratio']:.2f}x" for task, each in results[case].items())
        print(f"{case}: {', '.join(ratios)}", flush=True)
        if args.json:
            files.write_json(args.json, results)


if __name__ == "__main__":
    main()
