"""What the sides of the throughput benchmark share. A worker process holds one runner.

Nothing here needs more than NumPy, so that a peer can live in an environment of its own.
"""

import abc
import dataclasses
import importlib
import os
import pickle
import runpy
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from benchmarks.speed import measuring

TASKS = ("training", "inference")
_BATCHES = 64
_MATRIX_SIZE = 2048
_MEMORY_STEPS = 2


@dataclasses.dataclass(frozen=True)
class Problem:
    """A recipe, in plain values."""

    config: str
    architecture: str  # The name of the Flax module's class.
    fields: dict[str, Any]  # The module's.
    shapes: dict[str, tuple[int, ...]]  # Of one example's inputs.
    batch_size: int
    learning_rate: float
    l2: float
    focal_gamma: float  # 0 for cross entropy.


class Weights(NamedTuple):
    """Ours, in their layers' order of use. A kernel is [taps, inputs, outputs]."""

    parameters: list[np.ndarray]
    statistics: list[np.ndarray]  # Each batch norm's mean, then its variance.


class Runner(abc.ABC):
    """A recipe and random examples of its shape, the same in every process.

    A task is "training" or "inference". A variant is one way in which a side can do it.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.batch_size = problem, problem.batch_size
        random, count = np.random.default_rng(0), _BATCHES * self.batch_size
        self.inputs = {
            name: random.standard_normal((count, *shape), np.float32)
            for name, shape in problem.shapes.items()
        }
        self.labels = random.integers(problem.fields["num_classes"], size=count)
        self._step_seconds: dict[tuple[str, str], float] = {}

    @abc.abstractmethod
    def about(self) -> dict[str, str]:
        """The versions in use."""

    @abc.abstractmethod
    def variants(self) -> list[str]:
        """Those that suit this architecture."""

    def refinements(self, task: str, variant: str) -> list[str]:
        """Small changes to `variant`, which are tried only if it is the fastest."""
        return []

    @abc.abstractmethod
    def logits(self, task: str, variant: str) -> np.ndarray:
        """The first batch's, under the shared weights and without dropout. It also warms up."""

    @abc.abstractmethod
    def run(self, task: str, variant: str, steps: int) -> None:
        """Takes `steps` steps, and returns when they are done. The first call builds the model."""

    @abc.abstractmethod
    def multiply(self, matrix: np.ndarray) -> None:
        """Squares `matrix`."""

    def rate(self, task: str, variant: str, seconds: float, cpu_time: bool = False) -> float:
        """Examples a second, over at least one step and at least half of `seconds`."""
        clock = _clock(cpu_time)
        while True:
            steps = max(round(seconds / self._step_seconds.get((task, variant), np.inf)), 1)
            started = clock()
            for done in range(0, steps, _BATCHES):
                self.run(task, variant, min(steps - done, _BATCHES))
            taken = clock() - started
            self._step_seconds[task, variant] = taken / steps
            if taken >= seconds / 2:
                return steps * self.batch_size / taken

    def first_steps(self, variant: str) -> dict[str, float]:
        """The time and memory that training takes to start. Call it first in a process."""
        measuring.forget_peak()
        idle = measuring.peak_mb()
        start_s = measuring.seconds_taken(self.run, "training", variant, 1)
        self.run("training", variant, _MEMORY_STEPS)
        peak = measuring.peak_mb()
        return {"start_s": start_s, "peak_mb": peak - idle, "process_mb": peak}

    def matmul_gflops(self, cpu_time: bool = False) -> float:
        matrix, clock = np.ones((_MATRIX_SIZE, _MATRIX_SIZE), np.float32), _clock(cpu_time)
        times = [clock()]
        for _ in range(3):
            self.multiply(matrix)
            times.append(clock())
        return 2 * _MATRIX_SIZE**3 / 1e9 / float(np.diff(times).min())


def _clock(cpu_time: bool) -> Callable[[], float]:
    return measuring.cpu_seconds_a_core if cpu_time else time.perf_counter


class Peer(Runner):
    """A side that is compared with ours."""

    weights: Weights | None = None

    def adopt(self, weights: Weights) -> None:
        """Starts every variant from `weights`."""
        self.weights = weights


class Worker:
    """A side in a process of its own, so that threads and memory are its alone.

    `worker("load", problem)` makes a new runner, and any other call is a method of that runner.
    """

    def __init__(self, side: str, python: str = sys.executable) -> None:
        self.side = side
        self._process: Any = subprocess.Popen(
            [python, "-c", f"from benchmarks.speed import runners; runners.serve('{side}')"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, "PYTHONPATH": str(measuring.ROOT)},
            cwd=measuring.ROOT,
        )

    def __call__(self, method: str, *args: Any) -> Any:
        try:
            pickle.dump((method, args), self._process.stdin)
            self._process.stdin.flush()
            return pickle.load(self._process.stdout)
        except (EOFError, BrokenPipeError):
            sys.exit(f"The {self.side} side stopped in `{method}`; its error is above.")

    def __enter__(self) -> "Worker":
        return self

    def __exit__(self, *error: object) -> None:
        self._process.kill()
        self._process.communicate()


def serve(side: str) -> None:
    """Answers a `Worker` until it goes."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Whatever a library prints stays out of the replies.
    if side == "ecgjax":
        from ecgjax import runtime
        from ecgjax.system import environment

        runtime.configure(environment.compile_cache())  # As the command does.
    else:  # Our allocator settings spare a peer the same page faults. It may lack our packages.
        runpy.run_path(str(measuring.ROOT / "ecgjax" / "runtime.py"))["tune_allocator"]()
    module = importlib.import_module(f"benchmarks.speed.{side}_runner")
    while sys.stdin.buffer.peek():  # type: ignore[union-attr]
        method, args = pickle.load(sys.stdin.buffer)
        if method == "load":
            runner, reply = module.Side(*args), None
        else:
            reply = getattr(runner, method)(*args)
        pickle.dump(reply, replies)
        replies.flush()
