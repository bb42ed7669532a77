"""The one trainer: a compiled step, its feed, and the plan of each epoch."""

import collections
import enum
import functools
import logging
import math
from collections.abc import Iterator, Sequence

import jax
import numpy as np

from ecgjax import runtime
from ecgjax.config import checking
from ecgjax.config.fields import Sampling
from ecgjax.datasets import imbalance
from ecgjax.datasets.examples import Examples
from ecgjax.errors import EcgjaxError
from ecgjax.parallel import devices
from ecgjax.training import capacity, feeds, packing, schedules
from ecgjax.training.programs import Program
from ecgjax.training.steps import Batch, State, Step, scan

_ACCELERATOR_STEPS_PER_DISPATCH = 16
DISPATCHES_IN_FLIGHT = 2
_RUNS_TO_REPLAY = 3  # XLA may run a program plainly first, and record it at the second run.
_DONATED = (0,)  # The state is updated in place.

log = logging.getLogger(__name__)


class Request(enum.IntEnum):
    """What a host wants. It rides along with a step, so all hosts hear it at the same one."""

    NONE = 0
    SAVE = 1
    STOP = 2


class Trainer:
    """`for losses in trainer.run(trainer.plan(epoch))` trains an epoch, advancing `state`."""

    def __init__(self, step: Step, state: State, examples: Examples, sampling: Sampling) -> None:
        train = step.train
        devices.check_batch_size(train.batch_size, train.accumulate)
        capacity.check_against_data(train.batch_size, len(examples))
        self.step = step
        self.restore(state)
        self.request = Request.NONE  # This host's.
        self.agreed = Request.NONE  # The strongest of all hosts', as of the last losses yielded.
        self._seed = int(state["seed"])
        self._size = len(examples)
        self._schedule = checking.bind("schedule", train.schedule, schedules.SCHEDULES)
        self._probabilities = None
        if sampling.kind == "balanced":
            self._probabilities = imbalance.sampling_probabilities(
                examples, power=sampling.power, by_record=sampling.by_record
            )
        beats_per_draw = max(sampling.sequence, 1)
        self._draws = math.ceil(len(examples) * sampling.epoch_fraction / beats_per_draw)
        self.steps_per_epoch = math.ceil(self._draws / train.batch_size)
        self.examples_per_step = train.batch_size * beats_per_draw
        self._resident = feeds.ResidentFeed(examples, sampling.sequence)
        fits = capacity.keeps_on_device(self._resident.table.nbytes, examples, train.memory_mb)
        self._feed = self._resident if fits else feeds.StreamingFeed(examples, sampling.sequence)
        default = 1 if devices.on_cpu() else _ACCELERATOR_STEPS_PER_DISPATCH
        self.steps_per_dispatch = train.steps_per_dispatch or default
        self._requests = [devices.replicate(np.int32(request)) for request in Request]
        self._is_graph_untried = _as_graph(jax.device_count())
        self.dispatch = devices.parallel(self._steps, donate=_DONATED, graph=self._is_graph_untried)
        self._unpacked = devices.parallel(packing.unpacked) if devices.on_gpu() else lambda x: x
        self._in_flight, self._limit_heap = DISPATCHES_IN_FLIGHT, runtime.HeapLimit()
        if devices.on_cpu():
            program = self.programs(jax.device_count())["step"]
            is_large = capacity.check_against_memory(program, self.dispatch, train)
            if is_large and jax.process_count() == 1:  # Hosts must all hear a request at one step.
                self._in_flight = 0

    def restore(self, state: State) -> None:
        """Puts a state of NumPy's arrays on the devices."""
        self.state = devices.replicate(self.step.packed(state))

    def snapshot(self) -> State:
        """The state as NumPy's arrays, in the same tree whatever the devices are."""
        return packing.unpacked(devices.fetch(self.state))

    def _steps(self, state: State, batches: Batch, request: jax.Array) -> tuple[State, jax.Array]:
        """Runs the steps. The report is their losses, then the agreed request: one transfer."""
        state, losses = scan(self.step, state, feeds.unpacked(batches))
        return state, jax.numpy.append(losses, devices.largest(request))

    @property
    def dispatch_steps(self) -> int:
        """The steps in a usual dispatch. An epoch too short for a full one goes step by step."""
        return self.steps_per_dispatch if self.steps_per_dispatch <= self.steps_per_epoch else 1

    def programs(self, device_count: int) -> dict[str, Program]:
        """What a usual dispatch runs on each of that many devices: "step", and "feed" if any."""
        shaped = jax.ShapeDtypeStruct
        share = (self.steps_per_epoch, self.step.train.batch_size // device_count)
        plan = (shaped(share, np.int32), shaped(share, bool), shaped(share[:1], np.float32))
        number = shaped((), np.int32)
        feed = Program(
            functools.partial(self._resident.take, self.dispatch_steps),
            (shaped(self._resident.table.shape, np.int32), plan, number),
        )
        batches, _ = jax.eval_shape(feed.function, *feed.arguments)
        state = jax.tree.map(lambda x: shaped(x.shape[1:], x.dtype), self.state)
        step = Program(self._steps, (state, batches, number), _DONATED, _as_graph(device_count))
        return {"step": step, "feed": feed} if self._feed is self._resident else {"step": step}

    def plan(self, epoch: int, scores: Sequence[float] = ()) -> feeds.Plan:
        """The same seed, epoch and earlier validation scores always give the same plan."""
        train, steps = self.step.train, self.steps_per_epoch
        order = feeds.epoch_order(self._seed, epoch, self._size, self._draws, self._probabilities)
        clock = schedules.Clock(epoch * steps + np.arange(steps), steps, train.epochs, scores)
        rates = train.learning_rate * self._schedule(clock)
        return feeds.Plan(*feeds.in_batches(order, train.batch_size), rates)

    def batches(self, plan: feeds.Plan, start: int = 0) -> Iterator[Batch]:
        """The batches of each dispatch, on the devices, from step `start` of the plan."""
        return self._feed.batches(plan, start, self.steps_per_dispatch)

    def run(self, plan: feeds.Plan, start: int = 0) -> Iterator[np.ndarray]:
        """Yields the steps' losses a little late, so that the device never waits for the host.

        It ends early once a request is agreed. When it ends, every step taken has been yielded.
        """
        self.agreed = Request.NONE
        pending: collections.deque[jax.Array] = collections.deque()
        with capacity.explained(self.step.train):
            for batch in self.batches(plan, start):
                self._limit_heap()
                if self._is_graph_untried:
                    self._try_graph(batch)
                self.state, report = self.dispatch(self.state, batch, self._requests[self.request])
                pending.append(report)
                if len(pending) > self._in_flight:
                    yield self._read(pending.popleft())
                if self.agreed:
                    break
            yield from map(self._read, pending)

    def _try_graph(self, batch: Batch) -> None:
        """Not every convolution can be recorded, and only running it tells: so, on a copy."""
        self._is_graph_untried = False
        state = jax.tree.map(jax.numpy.copy, self.state)
        try:
            for _ in range(_RUNS_TO_REPLAY):
                state, report = self.dispatch(state, batch, self._requests[Request.NONE])
            jax.block_until_ready(report)
        except (RuntimeError, ValueError) as error:
            if isinstance(error, EcgjaxError):
                raise
            cause = str(error).strip().split("\n")[0][:300]
            log.warning("The steps failed as one CUDA graph, so they run without: %s", cause)
            self.dispatch = devices.parallel(self._steps, donate=_DONATED)

    def _read(self, report: jax.Array) -> np.ndarray:
        values = devices.fetch(report)
        self.agreed = max(self.agreed, Request(int(values[-1])))
        return values[:-1]

    @property
    def variables(self) -> State:
        """The replicated variables to evaluate: their running average, if one is kept."""
        return self._unpacked(self.state.get("average", self.state["variables"]))


def _as_graph(device_count: int) -> bool:
    """Sums over several GPUs stay outside any graph, and would cut the loop's into pieces."""
    return devices.on_gpu() and device_count == 1
