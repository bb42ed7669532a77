"""Times a short run and a sweep as a user sees them, from the start of a process to its exit.

    python -m benchmarks.speed.end_to_end [--released=FOLDER] [--json=FILE]

The command, a Python caller of `ecgjax.train` and, if given, another checkout's command take
turns. Each checkout has a cache of its own, which an untimed epoch fills with the dataset and the
compiled programs.
"""

import argparse
import functools
import sys
import tempfile
from pathlib import Path

from benchmarks.speed import measuring
from ecgjax.system import files

CONFIG = "kachuee_resnet:quick"
_CALLER = f"""
import sys, ecgjax
config = ecgjax.load_config("{CONFIG}")
config.train.epochs = 3
ecgjax.train(config, sys.argv[1].removeprefix("--workdir="))
"""


def command(verb: str, epochs: int, *flags: str) -> list[str]:
    return ["-m", "ecgjax", verb, f"--config={CONFIG}", f"--config.train.epochs={epochs}", *flags]


def seconds(arguments: list[str], checkout: Path, cache: Path) -> float:
    """One run in a new directory."""
    with tempfile.TemporaryDirectory() as folder:
        arguments = [*arguments, f"--workdir={folder}/run"]
        taken = measuring.python_seconds(arguments, checkout, ECGJAX_CACHE=str(cache))
    print(f"{cache.name}: {taken:.1f} s", file=sys.stderr, flush=True)
    return taken


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--released", type=Path, help="a checkout of an earlier version")
    parser.add_argument("--rounds", type=int, default=3, help="timings behind each median")
    parser.add_argument("--json", type=Path, help="write the results to this file")
    args = parser.parse_args()
    if args.rounds < 1:
        parser.error("--rounds must be at least 1")
    checkouts = {"now": measuring.ROOT}
    if args.released:
        if not (args.released / "ecgjax").is_dir():
            parser.error(f"--released: {args.released} is not a checkout of ecgjax")
        checkouts["released"] = args.released.resolve()

    with tempfile.TemporaryDirectory() as caches:
        timers = {
            name: functools.partial(seconds, checkout=checkout, cache=Path(caches, name))
            for name, checkout in checkouts.items()
        }
        for timer in timers.values():
            timer(command("train", 1))
        commands = {"train": command("train", 3), "sweep": command("sweep", 1, "--seeds=0,1,2,3")}
        jobs = {"train from Python": functools.partial(timers["now"], ["-c", _CALLER])} | {
            f"{verb}, {name}": functools.partial(timer, arguments)
            for verb, arguments in commands.items()
            for name, timer in timers.items()
        }
        rounds = measuring.take_turns(jobs, args.rounds)
    for name, median in measuring.medians(rounds).items():
        print(f"{name:20}{median:7.1f} s")
    if args.json:
        result = {"config": CONFIG, "cores": measuring.cores(), "seconds": rounds}
        files.write_json(args.json, result)


if __name__ == "__main__":
    main()
