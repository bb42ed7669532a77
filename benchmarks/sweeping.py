"""How long a sweep of four seeds takes, from start to exit, here and in an earlier checkout.

    git worktree add ../earlier a2df4fe
    python -m benchmarks.sweeping ../earlier [--rounds=3] [--json=FILE]

Each checkout has a cache of its own, which an untimed first sweep fills with the dataset and the
compiled programs. Then they take turns. docs/performance.md has the figures.
"""

import argparse
import functools
import tempfile
from pathlib import Path

from benchmarks.measuring import ROOT, medians, python_seconds, take_turns
from ecgjax.system import files, machine

COMMAND = ("sweep", "--config=kachuee_resnet:quick", "--config.train.epochs=1")
SEEDS, FIRST_SEEDS = "--seeds=0,1,2,3", "--seeds=0,1"


def sweep_seconds(checkout: Path, cache: Path, seeds: str, **environment: str) -> float:
    with tempfile.TemporaryDirectory() as workdir:
        arguments = ["-m", "ecgjax", *COMMAND, seeds, f"--workdir={workdir}"]
        return python_seconds(arguments, checkout, ECGJAX_CACHE=str(cache), **environment)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("earlier", type=Path, help="a checkout of the release to compare with")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--without-kernels", action="store_true", help="also time XLA alone")
    parser.add_argument("--json", metavar="FILE")
    args = parser.parse_args()
    setups: dict[str, tuple[Path, dict[str, str]]]
    setups = {"earlier": (args.earlier.resolve(), {}), "now": (ROOT, {})}
    if args.without_kernels:
        setups["now, without kernels"] = (ROOT, {"ECGJAX_KERNELS": "0"})
    with tempfile.TemporaryDirectory() as caches:
        jobs = {}
        for number, (name, (checkout, variables)) in enumerate(setups.items()):
            cache = Path(caches, str(number))
            sweep_seconds(checkout, cache, FIRST_SEEDS, **variables)
            jobs[name] = functools.partial(sweep_seconds, checkout, cache, SEEDS, **variables)
        seconds = take_turns(jobs, args.rounds)
    median = medians(seconds)
    print(f"ecgjax {' '.join(COMMAND)} {SEEDS}, on {machine.usable_cores()} cores")
    for name, each in seconds.items():
        spread = f"({min(each):.1f} to {max(each):.1f})"
        print(f"{name:22}{median[name]:6.1f} s {spread}  {median['earlier'] / median[name]:.2f}x")
    if args.json:
        files.write_json(args.json, {"cores": machine.usable_cores(), "seconds": seconds})


if __name__ == "__main__":
    main()
