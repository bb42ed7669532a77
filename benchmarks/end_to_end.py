"""Times a short run as a user sees it, from the start of its process to its report.

    python -m benchmarks.end_to_end [--released=FOLDER] [--json=FILE]

The command, a Python caller of `ecgjax.train` and, if given, another checkout's command take
turns. Each has first run once, untimed, to fill its caches of data and compiled programs.
"""

import argparse
import functools
import json
import sys
import tempfile
from pathlib import Path

from benchmarks import measuring

_CALLER = """
import sys, ecgjax
config = ecgjax.load_config(sys.argv[1])
config.train.epochs = int(sys.argv[2])
ecgjax.train(config, sys.argv[3])
"""


def run_seconds(name: str, checkout: Path, scratch: Path, config: str, epochs: int) -> float:
    """One run in a new directory. The checkouts do not share a cache, as their formats differ."""
    cache = scratch / ("released" if name == "released" else "cache")
    with tempfile.TemporaryDirectory(dir=scratch) as folder:
        run = f"{folder}/run"
        flags = [f"--config={config}", f"--config.train.epochs={epochs}", f"--workdir={run}"]
        arguments = ["-m", "ecgjax", "train", *flags]
        if name == "python":
            arguments = ["-c", _CALLER, config, str(epochs), run]
        seconds = measuring.python_seconds(arguments, checkout, ECGJAX_CACHE=str(cache))
    print(f"{name}: {seconds:.1f} s", file=sys.stderr, flush=True)
    return seconds


def summary(seconds: dict[str, float]) -> str:
    lines = ["| run | seconds | against the command |", "| --- | ---: | ---: |"]
    lines += [f"| {k} | {v:.1f} | {v / seconds['command']:.2f} |" for k, v in seconds.items()]
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--released", type=Path, help="a checkout of an earlier version")
    parser.add_argument("--config", default="kachuee_resnet:quick")
    parser.add_argument("--epochs", type=int, default=3)
    parser.add_argument("--rounds", type=int, default=3, help="timings behind each median")
    parser.add_argument("--json", type=Path, help="write the results to this file")
    args = parser.parse_args()
    if args.rounds < 1:
        parser.error("--rounds must be at least 1")
    checkouts = {"command": measuring.ROOT, "python": measuring.ROOT}
    if args.released:
        if not (args.released / "ecgjax").is_dir():
            parser.error(f"--released: {args.released} is not a checkout of ecgjax")
        checkouts["released"] = args.released.resolve()

    with tempfile.TemporaryDirectory() as scratch:
        jobs = {
            name: functools.partial(
                run_seconds, name, checkout, Path(scratch), args.config, args.epochs
            )
            for name, checkout in checkouts.items()
        }
        first_use = {name: job() for name, job in jobs.items() if name != "python"}
        rounds = measuring.take_turns(jobs, args.rounds)
    seconds = measuring.medians(rounds)
    print(summary(seconds))
    if args.json:
        result = {"config": args.config, "epochs": args.epochs, "cores": measuring.cores()}
        result |= {"seconds": seconds, "rounds": rounds, "first_use_seconds": first_use}
        args.json.write_text(json.dumps(result, indent=2) + "\n")


if __name__ == "__main__":
    main()
