"""Times each model's training and inference beside its fastest twin, on the CPU.

    python benchmarks/speed/throughput.py [--json=FILE] [--models=vgg2,resnet] [--keras=PYTHON]
    python benchmarks/speed/throughput.py --tables=FILE

docs/performance.md gives the method.
"""

import argparse
import contextlib
import functools
import json
import os
import re
import shutil
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[2]))

from benchmarks.speed import measuring
from benchmarks.speed.runners import TASKS, Problem, Worker
from benchmarks.tables import throughput_tables

_TWELVE_LEADS = Path(__file__).with_name("twelve_leads.py")
# Model: (the config that gives its size, inputs, loss and batch; its number of classes).
RECIPES = {
    "focal_cnn": ("cnn_focal", 5),
    "dual_cnn_bilstm": ("dual_cnn_bilstm", 5),
    "vgg1": ("vgg1", 3),
    "vgg2": ("vgg2", 3),
    "resnet": ("resnet", 3),
    "dense_ecg_beats": ("dense_ecg_beats", 5),
    "dense_ecg_af": ("dense_ecg_af", 4),
    "kachuee_resnet": ("kachuee_resnet", 5),
    "xresnet1d101": (f"{_TWELVE_LEADS}:xresnet1d101", 71),
    "inception1d": (f"{_TWELVE_LEADS}:inception1d", 71),
}
_KERAS_MODELS = ("focal_cnn", "kachuee_resnet")
_LOGIT_TOLERANCE = 1e-3  # Of the largest logit.
_FINALIST_SHARE = 0.7  # Of the best rate in the trial.
_LONG_STEP_SECONDS = 0.5

Row = dict[str, Any]
Workers = dict[str, dict[str, Worker]]  # By side, then by task.


class Entrant(NamedTuple):
    """One variant of one side, at one task."""

    worker: Worker
    task: str
    variant: str

    @property
    def name(self) -> str:
        return f"{self.worker.side} {self.variant}".strip()

    def __str__(self) -> str:
        return f"{self.task} {self.name}"

    def __call__(self, method: str, *args: Any) -> Any:
        return self.worker(method, self.task, self.variant, *args)


def _at_once(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    with ThreadPoolExecutor() as pool:
        return list(pool.map(function, items))


def warm_up(entrants: list[Entrant]) -> dict[Entrant, np.ndarray]:
    """Everyone's logits. Nothing is timed yet, so the workers compile side by side."""

    def share_of(worker: Worker) -> dict[Entrant, np.ndarray]:
        return {entrant: entrant("logits") for entrant in entrants if entrant.worker is worker}

    shares = _at_once(share_of, {entrant.worker for entrant in entrants})
    return {entrant: logits for share in shares for entrant, logits in share.items()}


def logit_error(name: str, logits: np.ndarray, ours: np.ndarray) -> float:
    """Stops unless a twin, given our weights, computes what we do."""
    error = float(np.abs(logits - ours).max() / np.abs(ours).max())
    if not error < _LOGIT_TOLERANCE:
        sys.exit(f"The twin differs in {name}: its logits are off by {error:.1e} of the largest.")
    return error


def finalists(trial: dict[Any, float], count: int) -> list[Any]:
    """A trial is short and so noisy: runners-up go on too, unless they are clearly slower."""
    best = sorted(trial, key=trial.__getitem__, reverse=True)[:count]
    return [entrant for entrant in best if trial[entrant] >= _FINALIST_SHARE * trial[best[0]]]


def verdict(ours: list[float], peers: dict[str, list[float]]) -> Row:
    """The peer that we lead by least. Pairing rates by round cancels the machine's swings."""
    ratios = {name: float(np.median(np.divide(ours, rates))) for name, rates in peers.items()}
    winner = min(ratios, key=ratios.__getitem__)
    rates = measuring.medians({"ecgjax": ours, "peer": peers[winner]})
    return {**rates, "ratio": ratios[winner], "winner": winner}


def race(ours: Entrant, peers: list[Entrant], batch_size: int, args: argparse.Namespace) -> Row:
    """A short trial of every peer, then rounds of the fastest against ours. Examples a second."""

    def rate(entrant: Entrant, seconds: float = args.seconds / 2) -> float:
        return entrant("rate", seconds, args.cpu_time)

    trial = {peer: rate(peer) for peer in peers}
    step_seconds = batch_size / max(trial.values())
    if is_quick := step_seconds < _LONG_STEP_SECONDS:
        trial = {peer: max(first, rate(peer)) for peer, first in trial.items()}
    final = finalists(trial, 3 if is_quick else 2)
    for variant in final[0]("refinements"):
        refined = final[0]._replace(variant=variant)
        trial[refined] = rate(refined)
        final += [refined] if trial[refined] > trial[final[0]] else []
    jobs = {e.name: functools.partial(rate, e, args.seconds) for e in [final[0], ours, *final[1:]]}
    usual = 9 if is_quick else 5 if step_seconds < 4 * _LONG_STEP_SECONDS else 3
    rounds = measuring.take_turns(jobs, args.rounds or usual)
    result = verdict(rounds[ours.name], {peer.name: rounds[peer.name] for peer in final})
    return result | {"trial": {peer.name: x for peer, x in trial.items()}, "rounds": rounds}


@contextlib.contextmanager
def workers(keras: str | None) -> Iterator[Workers]:
    """They serve every model. PyTorch has one for each task, as its compiler is the slowest."""
    with contextlib.ExitStack() as stack:
        start = stack.enter_context
        sides = {"ecgjax": dict.fromkeys(TASKS, start(Worker("ecgjax")))}
        sides["torch"] = {task: start(Worker("torch")) for task in TASKS}
        if keras:
            sides["keras"] = dict.fromkeys(TASKS, start(Worker("keras", keras)))
        yield sides


def speeds(model: str, problem: Problem, sides: Workers, args: argparse.Namespace) -> Row:
    ours, torch = sides["ecgjax"]["training"], sides["torch"]["training"]
    present = [side for name, side in sides.items() if name != "keras" or model in _KERAS_MODELS]
    everyone = list(dict.fromkeys(worker for side in present for worker in side.values()))
    _at_once(lambda worker: worker("load", problem), everyone)
    weights = ours("weights")
    for worker in everyone[1:]:
        worker("adopt", weights)
    entrants = [
        Entrant(worker, task, variant)
        for side in present
        for task, worker in side.items()
        for variant in worker("variants")
    ]
    skipped = [e for e in entrants if e.worker is not ours and args.skip.search(f"{model} {e}")]
    entrants = [entrant for entrant in entrants if entrant not in skipped]
    row: Row = {
        "parameters": sum(x.size for x in weights.parameters),
        "versions": {k: v for worker in everyone for k, v in worker("about").items()},
        "skipped": list(map(str, skipped)),
    }
    logits, flops = warm_up(entrants), torch("flops")
    for task in TASKS:
        own, *peers = [entrant for entrant in entrants if entrant.task == task]
        if not any(peer.worker.side == "torch" for peer in peers):
            sys.exit(f"--skip leaves {model} no PyTorch twin in {task}.")
        error = max(logit_error(f"{model} {e}", logits[e], logits[own]) for e in peers)
        row[task] = race(own, peers, problem.batch_size, args)
        row[task] |= {"logit_error": error, "flops_per_example": flops[task]}
    return row | {"matmul_gflops": max(w("matmul_gflops", args.cpu_time) for w in (ours, torch))}


def fastest_torch(result: Row) -> str:
    """By the rounds, or by the trial if none of PyTorch's variants reached them."""
    tables = [{result["winner"]: 1.0}, measuring.medians(result["rounds"]), result["trial"]]
    ranked = [name for rates in tables for name in sorted(rates, key=lambda n: -rates[n])]
    return next(name for name in ranked if name.startswith("torch"))


def memory(problem: Problem, torch: str) -> Row:
    """Of training, each side in a fresh process. `speeds` has warmed their compile caches."""

    def first_steps(name: str) -> dict[str, float]:
        side, _, variant = name.partition(" ")
        with Worker(side) as worker:
            worker("load", problem)
            return worker("first_steps", variant)

    own, peer = _at_once(first_steps, ["ecgjax", torch])
    ratio = own["peak_mb"] / peer["peak_mb"]
    return {"ecgjax": own, "torch": peer, "variant": torch, "ratio": ratio}


def measure(model: str, sides: Workers, args: argparse.Namespace) -> Row:
    from benchmarks.speed.ecgjax_runner import describe

    started, problem = time.perf_counter(), describe(*RECIPES[model])
    row: Row = {"model": model, "batch_size": problem.batch_size, "cores": measuring.cores()}
    row |= {"clock": "cpu" if args.cpu_time else "wall", **speeds(model, problem, sides, args)}
    row["memory"] = memory(problem, fastest_torch(row["training"]))
    return row | {"seconds": time.perf_counter() - started}


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--json", type=Path, help="write the results here, after each model")
    parser.add_argument("--tables", type=Path, help="measure nothing; print this JSON's tables")
    parser.add_argument("--models", default=",".join(RECIPES), help="separated by commas")
    parser.add_argument("--keras", metavar="PYTHON", help="an interpreter that has TensorFlow")
    parser.add_argument("--rounds", type=int, help="by default 9, or fewer if a step is long")
    parser.add_argument("--seconds", type=float, default=0.25, help="length of a timing")
    parser.add_argument(
        "--skip",
        type=re.compile,
        default="^$",
        metavar="REGEX",
        help='leave out the peers that match; a name is like "vgg2 training torch conv1d compiled"',
    )
    parser.add_argument(
        "--eager-only",
        action="store_const",
        dest="skip",
        const=re.compile("compiled"),
        help="skip torch.compile, to be quick",
    )
    parser.add_argument("--cpu-time", action="store_true", help="rough rates on a busy machine")
    args = parser.parse_args()
    args.models = args.models.split(",")
    if unknown := [model for model in args.models if model not in RECIPES]:
        parser.error(f"unknown model {unknown[0]}; choose from {', '.join(RECIPES)}")
    if (args.rounds is not None and args.rounds < 1) or args.seconds <= 0:
        parser.error("--rounds and --seconds must be above 0")
    if args.keras and not shutil.which(args.keras):
        parser.error(f"--keras: {args.keras} is not a program")
    if args.json and not args.json.parent.is_dir():
        parser.error(f"--json: there is no folder {args.json.parent}")
    args.keras = args.keras and os.path.abspath(shutil.which(args.keras) or "")
    return args


def main() -> None:
    args = _arguments()
    if args.tables:
        print(throughput_tables.markdown(json.loads(args.tables.read_text())))
        return
    os.environ["JAX_PLATFORMS"] = "cpu"
    if args.cpu_time:
        os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")  # Or waiting would count as work.
    rows = []
    with workers(args.keras) as sides:
        for model in args.models:
            rows.append(row := measure(model, sides, args))
            ratios = ", ".join(f"{part} {row[part]['ratio']:.2f}x" for part in (*TASKS, "memory"))
            print(f"{model}: {ratios} ({row['seconds']:.0f} s)", file=sys.stderr, flush=True)
            if args.json:
                args.json.write_text(json.dumps(rows, indent=2) + "\n")
    print(throughput_tables.markdown(rows))


if __name__ == "__main__":
    main()
