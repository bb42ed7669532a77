"""Times the whole training step of each model beside its PyTorch twin, on the CPU.

    python benchmarks/throughput.py [--json=FILE] [--models=vgg2,resnet] [--eager-only]

docs/performance.md gives the method.
"""

import argparse
import json
import multiprocessing
import os
import statistics
import sys
from concurrent.futures import Future, ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from benchmarks import runners

_LOGIT_TOLERANCE = 1e-3  # Of the largest logit.
_COLUMNS = {
    "ecgjax": ("ecgjax", ",.0f"),
    "torch": ("PyTorch", ",.0f"),
    "ratio": ("ratio", ".2f"),
    "torch_bfloat16": ("PyTorch bf16", ",.0f"),
    "ecgjax_inference": ("inference", ",.0f"),
    "torch_inference": ("PyTorch inference", ",.0f"),
    "ecgjax_compile_s": ("compile s", ".0f"),
    "torch_compile_s": ("PyTorch compile s", ".0f"),
    "ecgjax_peak_mb": ("peak MB", ",.0f"),
    "torch_peak_mb": ("PyTorch peak MB", ",.0f"),
    "share_of_peak": ("share of peak", ".0%"),
}


class Worker:
    """A runner in a process of its own, so that threads and memory are its alone."""

    def __init__(self, framework: str, model: str) -> None:
        self.pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
        self.started = self.pool.submit(runners.start, framework, model)

    def submit(self, method: str, *args: Any) -> Future:
        self.started.result()
        return self.pool.submit(runners.call, method, *args)

    def __call__(self, method: str, *args: Any) -> Any:
        return self.submit(method, *args).result()


def check_twin(model: str, ours: Worker, twin: Worker) -> dict[str, float]:
    """Stops unless the twin has the same parameters and, given our weights, the same logits."""
    weights, expected = ours("weights_and_logits")
    count, logits = twin("count_and_logits", weights)
    error = float(np.abs(logits - expected).max() / np.abs(expected).max())
    if count != sum(weight.size for weight in weights) or not error < _LOGIT_TOLERANCE:
        sys.exit(f"The twin of {model} differs: {count:,} parameters, logits off by {error:.1e}.")
    return {"parameters": count, "logit_error": error}


def measure(model: str, rounds: int, seconds: float, compiled: bool) -> dict[str, Any]:
    """One row of results. Rates are examples a second: medians over interleaved rounds."""
    ours, twin = Worker("ecgjax", model), Worker("torch", model)
    with ours.pool, twin.pool:
        row: dict[str, Any] = {"model": model}
        for warming in [ours.submit("warm_up"), twin.submit("warm_up", compiled)]:
            row |= warming.result()
        row |= check_twin(model, ours, twin)
        jobs = {"ecgjax": (ours, "train"), "torch_eager": (twin, "eager")}
        if compiled:
            jobs["torch_compiled"] = (twin, "compiled")
        row |= _interleave(jobs, rounds, seconds)
        extras = {"ecgjax_inference": (ours, "infer"), "torch_inference": (twin, "infer")}
        if row.pop("has_bfloat16"):
            extras["torch_bfloat16"] = (twin, "bfloat16")
        row |= _interleave(extras, min(rounds, 3), seconds / 2)
        row["matmul_gflops"] = max(ours("matmul_gflops"), twin("matmul_gflops"))
    row["torch"] = max(row["torch_eager"], row.get("torch_compiled", 0))
    row["ratio"] = row["ecgjax"] / row["torch"]
    return row


def _interleave(jobs: dict[str, tuple[Worker, str]], rounds: int, seconds: float) -> dict:
    rates: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds):
        for name, (worker, mode) in jobs.items():
            rates[name].append(worker("rate", mode, seconds))
    return {name: statistics.median(values) for name, values in rates.items()}


def table(rows: list[dict[str, Any]]) -> str:
    """The results in Markdown."""
    lines = [
        ["model", *(title for title, _ in _COLUMNS.values())],
        ["---"] + ["---:"] * len(_COLUMNS),
    ]
    for row in rows:
        cells = (
            format(row[key], spec) if key in row else "-" for key, (_, spec) in _COLUMNS.items()
        )
        lines.append([row["model"], *cells])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--json", type=Path, help="write the results to this file")
    parser.add_argument("--models", default=",".join(runners.RECIPES), help="separated by commas")
    parser.add_argument("--rounds", type=int, default=3, help="timings behind each median")
    parser.add_argument("--seconds", type=float, default=0.5, help="least length of a timing")
    parser.add_argument("--eager-only", action="store_true", help="skip torch.compile, to be quick")
    args = parser.parse_args()
    models = args.models.split(",")
    if unknown := [model for model in models if model not in runners.RECIPES]:
        parser.error(f"unknown model {unknown[0]}; choose from {', '.join(runners.RECIPES)}")
    if args.rounds < 1:
        parser.error("--rounds must be at least 1")
    os.environ["JAX_PLATFORMS"] = "cpu"

    rows = []
    for model in models:
        rows.append(measure(model, args.rounds, args.seconds, not args.eager_only))
        progress = "{model}: {ecgjax:,.0f} against {torch:,.0f} examples a second, {ratio:.2f}x"
        print(progress.format(**rows[-1]), file=sys.stderr, flush=True)
    peak = max(row["matmul_gflops"] for row in rows)
    for row in rows:
        row["share_of_peak"] = row["ecgjax"] * row["flops_per_example"] / 1e9 / peak
    print(table(rows))
    mean = statistics.geometric_mean(row["ratio"] for row in rows)
    print(f"\nGeometric mean {mean:.2f}x. Matrix-product peak {peak:.0f} GFLOP/s.")
    if args.json:
        args.json.write_text(json.dumps(rows, indent=2) + "\n")


if __name__ == "__main__":
    main()
