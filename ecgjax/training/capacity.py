"""Explains a batch that is too large for the data or for the memory."""

import contextlib
import logging
import math
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from ecgjax.config.fields import Train
from ecgjax.datasets.examples import Examples
from ecgjax.errors import EcgjaxError
from ecgjax.parallel import devices
from ecgjax.system import machine
from ecgjax.training.programs import Program, memory_bytes

# A batch larger than the data is filled up with repeats. Past both of these, that is a slip.
_MOST_REPEATS, _LARGEST_USUAL_BATCH = 10, 2**14
# Generous bounds on a step's memory for each byte of its batch, and on what each of the model's
# channels adds to that. The focal CNN takes about 3,000, and 2 a channel.
_BYTES_PER_INPUT_BYTE, _PER_CHANNEL = 10_000, 5
_LARGEST_SECOND_COPY, _LARGE_STEP, _SURELY_SMALL = 2**25, 2**26, 2**30

log = logging.getLogger(__name__)


def check_against_data(batch_size: int, examples: int) -> None:
    """Warns of a batch that is larger than the training set, and refuses one that dwarfs it."""
    if batch_size <= examples:
        return
    problem = f"train.batch_size={batch_size} is more than the {examples:,} training examples"
    if batch_size > max(_MOST_REPEATS * examples, _LARGEST_USUAL_BATCH):
        raise EcgjaxError(f"{problem}. Lower it to {examples} or less.")
    log.warning("%s, so an epoch is one step, filled up with repeats.", problem)


def keeps_on_device(table_bytes: int, examples: Examples, memory_mb: float) -> bool:
    """Whether a training set of that size is copied to each device, and else it is streamed.

    A CPU streams about as fast, so there the whole dataset must be within the limit, and the copy
    must leave memory to spare. Large arrays that are in memory already are not copied.
    """
    if not devices.on_cpu():
        return table_bytes <= memory_mb * 2**20
    on_disk = sum(x.nbytes for x in examples.store.values() if not isinstance(x, np.ndarray))
    if not on_disk and table_bytes > _LARGEST_SECOND_COPY:
        return False
    needed = table_bytes * (jax.local_device_count() + 2)
    has_room = jax.process_count() > 1 or needed < machine.free_memory()  # Hosts must agree.
    return has_room and max(table_bytes, on_disk) <= memory_mb * 2**20


def check_against_memory(step: Program, dispatch: Any, train: Train) -> bool:
    """Refuses a step that this host cannot hold: a CPU would start it, and be killed.

    `dispatch` is what will run the step, and keeps the program that is compiled here.
    Returns whether the step is large: then two should not be under way, each with its scratch.
    """
    free, count = machine.free_memory(), jax.local_device_count()
    inputs = count * sum(4 * math.prod(x.shape) for x in jax.tree.leaves(step.arguments[1]))
    weights = jax.tree.leaves(step.arguments[0]["variables"]["params"])
    channels = sum(x.shape[-1] for x in weights if x.ndim > 1)
    if inputs * max(_BYTES_PER_INPUT_BYTE, _PER_CHANNEL * channels) < min(free, _SURELY_SMALL):
        return False
    needed = inputs
    if inputs < free:
        with explained(train):
            compiled = dispatch.lower(*step.arguments_on(jax.local_devices())).compile()
        needed = count * memory_bytes(compiled)
    if needed > free:
        raise EcgjaxError(
            f"A step of train.batch_size={train.batch_size} needs {needed / 2**30:,.1f} GiB of "
            f"memory or more, and {free / 2**30:,.1f} GiB is free. {mend(train)}"
        )
    return needed > _LARGE_STEP


def is_out_of_memory(error: Exception) -> bool:
    """XLA has one class for all its errors, and not always the same status for this one."""
    text = str(error).lower()
    is_said = "resource_exhausted" in text or "out of memory" in text
    return isinstance(error, MemoryError) or (is_said and not isinstance(error, EcgjaxError))


@contextlib.contextmanager
def explained(train: Train) -> Iterator[None]:
    """Turns a failure to allocate into an error that says which settings to change."""
    try:
        yield
    except (MemoryError, RuntimeError, ValueError) as error:
        if not is_out_of_memory(error):
            raise
        raise EcgjaxError(
            f"{devices.describe()} ran out of memory with train.batch_size={train.batch_size}. "
            f"{mend(train)} A lower train.memory_mb keeps the data off the device."
        ) from error


def mend(train: Train) -> str:
    """What to do about a step that does not fit."""
    return (
        f"Lower train.batch_size, or raise train.accumulate from {train.accumulate} to take each "
        "batch in parts."
    )
