"""Checkpoints: `<step>/arrays` (Orbax) and `<step>/progress.json`, whatever the device count.

Each holds the latest state and the best variables so far, so the two can never disagree.
"""

import dataclasses
import hashlib
import logging
from typing import Any

import jax
import numpy as np
import orbax.checkpoint as ocp
from etils import epath

from ecgjax.errors import EcgjaxError
from ecgjax.system import files
from ecgjax.training import devices, hosts
from ecgjax.training.network import flatten, path_name

FORMAT_VERSION = 1
_MARKER = "progress.json"
_KEPT = 2

log = logging.getLogger(__name__)


@dataclasses.dataclass
class Progress:
    step: int = 0
    loss_sum: float = 0.0  # Over the unfinished epoch's steps.
    seconds: float = 0.0
    best_epoch: int = 0
    history: list[dict[str, float]] = dataclasses.field(default_factory=list)
    stopped: bool = False  # By the callback, after the last epoch in the history.


def _checkpointer() -> ocp.Checkpointer:
    # State is replicated, so a host reads or writes all of it without the others.
    me = jax.process_index()
    alone = ocp.options.MultiprocessingOptions(primary_host=me, active_processes={me})
    handler = ocp.PyTreeCheckpointHandler(multiprocessing_options=alone)
    return ocp.Checkpointer(handler, multiprocessing_options=alone)


def _digest(arrays: dict[str, np.ndarray], progress: dict[str, Any]) -> str:
    digest = hashlib.sha256(repr(sorted(progress.items())).encode())
    for name in sorted(arrays):
        digest.update(name.encode() + arrays[name].tobytes())
    return digest.hexdigest()


def _newest_first(folder: epath.Path) -> list[epath.Path]:
    entries = folder.iterdir() if folder.exists() else ()
    steps = [entry for entry in entries if entry.name.isdigit()]
    return sorted(steps, key=lambda entry: -int(entry.name))


def save(folder: epath.Path, tree: Any, progress: Progress) -> None:
    """Every host calls this at the same step; the lead writes, and all wait until it has."""
    if devices.is_lead():
        arrays = {name: np.asarray(leaf) for name, leaf in flatten(tree).items()}
        # One vector a type: Orbax spends milliseconds on each array, and a network has hundreds.
        with files.staged_folder(folder / str(progress.step), marker=_MARKER) as staging:
            try:
                _checkpointer().save(staging / "arrays", _pack(arrays))
            except ValueError as error:  # TensorStore reports a full disk so.
                raise OSError(str(error).splitlines()[0][:200]) from error
            description = {
                "format_version": FORMAT_VERSION,
                "sha256": _digest(arrays, dataclasses.asdict(progress)),
                "progress": dataclasses.asdict(progress),
                "layout": {name: [str(x.dtype), x.shape] for name, x in arrays.items()},
            }
            files.write_json(staging / _MARKER, description)
        earlier = [entry for entry in _newest_first(folder) if int(entry.name) <= progress.step]
        for stale in [*earlier[_KEPT:], *folder.glob(".*.partial")]:
            stale.rmtree()
    hosts.wait()


def _pack(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {
        str(dtype): np.concatenate([x.ravel() for x in arrays.values() if x.dtype == dtype])
        for dtype in {x.dtype for x in arrays.values()}
    }


def _unpack(packed: dict[str, np.ndarray], layout: dict[str, Any]) -> dict[str, np.ndarray]:
    arrays, rest = {}, dict(packed)
    for name, (dtype, shape) in layout.items():
        values, rest[dtype] = np.split(rest[dtype], [int(np.prod(shape))])
        arrays[name] = values.reshape(shape)
    return arrays


def _read(step: epath.Path, description: dict[str, Any]) -> tuple[dict[str, np.ndarray], Progress]:
    with files.local_folder(step) as local:
        arrays = _unpack(_checkpointer().restore(local / "arrays"), description["layout"])
    progress = Progress(**description["progress"])
    if _digest(arrays, description["progress"]) != description["sha256"]:
        raise ValueError("its checksum is wrong")
    return arrays, progress


def restore(folder: epath.Path, like: Any) -> tuple[Any, Progress] | None:
    """The newest sound checkpoint, in the structure of `like`; None if there never was one."""
    steps = _newest_first(folder)
    for step in steps:
        description = None
        try:
            description = files.read_json(step / _MARKER)
            arrays, progress = _read(step, description)
        except Exception as error:  # Damage surfaces as almost any type.
            if isinstance(description, dict) and "format_version" in description:
                files.check_format(step / _MARKER, description, FORMAT_VERSION)
            cause = str(error).split("\n")[0][:120]
            log.warning(
                "Checkpoint %s is corrupt (%s); falling back to the one before.", step, cause
            )
            continue
        files.check_format(step / _MARKER, description, FORMAT_VERSION)
        return _fill(like, arrays, step), progress
    if steps:
        log.warning("No checkpoint in %s can be read, so training starts again.", folder)
    return None


def _fill(like: Any, arrays: dict[str, np.ndarray], step: epath.Path) -> Any:
    expected = {name: np.shape(leaf) for name, leaf in flatten(like).items()}
    if expected != {name: array.shape for name, array in arrays.items()}:
        raise EcgjaxError(f"{step} holds another model than this config's. Use a new --workdir.")
    return jax.tree.map_with_path(lambda path, _: arrays[path_name(path)], like)
