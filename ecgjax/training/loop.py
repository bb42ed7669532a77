"""The training loop: epochs, validation, selection, checkpoints, and stopping cleanly."""

import contextlib
import logging
import signal
import time
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from etils import epath

from ecgjax.errors import EcgjaxError, Interrupted
from ecgjax.network.network import Variables
from ecgjax.parallel import devices, hosts
from ecgjax.system import signals
from ecgjax.training import checkpoints
from ecgjax.training.checkpoints import Progress
from ecgjax.training.feeds import Plan
from ecgjax.training.monitor import Monitor
from ecgjax.training.trainer import Request, Trainer

# Replicated variables to their validation scores; empty where there is no validation data.
Validate = Callable[[Variables], dict[str, float]]
# Given an epoch's entry in the history. A true result ends the training.
Callback = Callable[[dict[str, float]], object]

log = logging.getLogger(__name__)


class Loop:
    """Trains from the newest checkpoint in `folder`, if there is one.

    `before_saving` is called before each checkpoint, and may forbid it by raising.
    """

    def __init__(
        self,
        trainer: Trainer,
        validate: Validate,
        monitor: Monitor,
        folder: epath.Path,
        *,
        lower_is_better: bool = False,
        callback: Callback | None = None,
        before_saving: Callable[[], None] = lambda: None,
    ) -> None:
        self._trainer, self._validate = trainer, validate
        self._sign = -1 if lower_is_better else 1
        self._callback, self._before_saving = callback, before_saving
        self._monitor, self._folder = monitor, folder
        self._train = trainer.step.train
        self._best = devices.fetch(trainer.variables)
        self._progress = Progress()
        self._signal = signal.SIGTERM.value
        restored = checkpoints.restore(folder, self._snapshot())
        if restored:
            tree, self._progress = restored
            trainer.restore(tree["latest"])
            self._best = tree["best"]
            log.info("Resuming from step %d.", self._progress.step)
        self._saved_at = self._clocked_at = time.monotonic()

    def run(self) -> tuple[Variables, Progress]:
        """The variables of the selected epoch, and the run's history."""
        per_step, steps = self._trainer.examples_per_step, self._trainer.steps_per_epoch
        done, total = self._progress.step * per_step, self._train.epochs * steps * per_step
        self._monitor.start(done, total, may_stop_early=self._train.patience > 0)
        with contextlib.closing(self._monitor), self._stopping_on_signals():
            if self._progress.stopped:
                self._consult_callback()
            while not self._is_finished():
                self._run_epoch()
        return self._best, self._progress

    def _is_finished(self) -> bool:
        done = len(self._progress.history)
        stale = done - self._progress.best_epoch
        is_patience_out = 0 < self._train.patience <= stale
        return done >= self._train.epochs or is_patience_out or self._progress.stopped

    def _scores(self) -> list[float]:
        """With nothing to select by, each epoch counts as better than the last."""
        select = self._train.select
        name = "epoch" if select == "last" else f"validation_{select}"
        return [
            self._sign * entry[name] if name in entry else -np.inf
            for entry in self._progress.history
        ]

    def _run_epoch(self) -> None:
        trainer, progress = self._trainer, self._progress
        epoch, steps = len(progress.history), trainer.steps_per_epoch
        started, first_step = time.monotonic(), progress.step
        plan = trainer.plan(epoch, self._scores())
        while progress.step < (epoch + 1) * steps:
            for losses in trainer.run(plan, progress.step - epoch * steps):
                self._record(losses)
            if progress.step == (epoch + 1) * steps:
                examples = (progress.step - first_step) * trainer.examples_per_step
                self._finish_epoch(plan, examples / (time.monotonic() - started))
                self._consult_callback()
            else:
                self._save()
            if trainer.agreed is Request.STOP:
                raise Interrupted(
                    f"Stopped and saved at step {progress.step}. The same command resumes.",
                    self._signal,
                )

    def _record(self, losses: np.ndarray) -> None:
        for loss in losses.tolist():
            self._require_finite(loss, "The loss is")
            self._progress.loss_sum += loss
            self._progress.step += 1
        self._monitor.advance(len(losses) * self._trainer.examples_per_step, losses[-1])
        if time.monotonic() - self._saved_at > self._train.checkpoint_seconds:
            self._trainer.request = max(self._trainer.request, Request.SAVE)

    def _finish_epoch(self, plan: Plan, examples_per_second: float) -> None:
        progress = self._progress
        epoch, train = len(progress.history) + 1, self._train
        # A callback may end the run at any epoch.
        is_due = epoch % train.validate_every == 0 or epoch == train.epochs or self._callback
        scores = self._validate(self._trainer.variables) if is_due else {}
        self._require_finite(scores, "The validation loss is")
        entry = {
            "epoch": epoch,
            "loss": progress.loss_sum / len(plan.rates),
            "learning_rate": float(plan.rates.mean()),
            "examples_per_second": examples_per_second,
        }
        for name, value in scores.items():
            entry[
                name if name in ("training_accuracy", "training_mae") else f"validation_{name}"
            ] = value
        progress.history.append(entry)
        progress.loss_sum = 0.0
        *earlier, score = self._scores()
        if score > max(earlier, default=-np.inf):
            self._best = devices.fetch(self._trainer.variables)
            progress.best_epoch = len(progress.history)
        self._monitor.epoch(entry, self._train.epochs)

    def _consult_callback(self) -> None:
        """Saves the epoch with the answer. A run that was stopped asks again when it resumes."""
        error, stop = None, False
        try:
            stop = bool(self._callback and self._callback(dict(self._progress.history[-1])))
        except Exception as raised:  # As Optuna's pruning does.
            error, stop = raised, True
        answers = hosts.gather({"stop": stop, "error": error and repr(error)})
        self._progress.stopped = any(answer["stop"] for answer in answers)
        self._save()
        if error:
            raise error
        for host, answer in enumerate(answers):
            if answer["error"]:
                raise EcgjaxError(f"The callback raised {answer['error']} on host {host}.")
        if self._progress.stopped:
            log.info("The callback ended the training at epoch %d.", len(self._progress.history))

    def _snapshot(self) -> dict[str, Any]:
        return {"latest": self._trainer.snapshot(), "best": self._best}

    def _save(self) -> None:
        snapshot = self._snapshot()
        # Not the optimizer's state, where a line search keeps an infinity.
        self._require_finite((snapshot["latest"]["variables"], self._best), "The weights are")
        self._progress.seconds += time.monotonic() - self._clocked_at
        self._clocked_at = time.monotonic()
        self._before_saving()
        checkpoints.save(self._folder, snapshot, self._progress)
        self._saved_at = time.monotonic()
        if self._trainer.request is Request.SAVE:
            self._trainer.request = Request.NONE

    def _require_finite(self, tree: Any, subject: str) -> None:
        if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(tree)):
            raise EcgjaxError(
                f"{subject} not finite at step {self._progress.step}. Any checkpoint in "
                f"{self._folder} is from before that and is kept. Try a lower train.learning_rate "
                "or train.clip_norm=1, in a new --workdir."
            )

    @contextlib.contextmanager
    def _stopping_on_signals(self) -> Iterator[None]:
        """SIGTERM or Ctrl-C saves and stops; a second Ctrl-C stops at once."""

        def request_stop(number: int, frame: object) -> None:
            if self._trainer.request is Request.STOP and number == signal.SIGINT:
                raise KeyboardInterrupt
            self._trainer.request, self._signal = Request.STOP, number

        with signals.handled(request_stop, *signals.STOPS):
            yield
        if any(hosts.gather(self._trainer.request is Request.STOP)):
            # It came too late for a step to carry it, but a sweep must not go on to its next cell.
            raise Interrupted(
                "Stopped after the last epoch. The same command resumes.", self._signal
            )
