"""Checkpoints: `<step>/arrays` (Orbax) and `<step>/progress.json`, whatever the device count.

The tree in `arrays` holds the "latest" state and the "best" variables so far, so the two can
never disagree. Plain Orbax restores it as nested dicts of NumPy arrays.
"""

import dataclasses
import errno
import hashlib
import json
import logging
import os
from typing import Any

import jax
import numpy as np
from etils import epath
from flax import traverse_util

from ecgjax.errors import EcgjaxError
from ecgjax.network.trees import flatten, path_name
from ecgjax.parallel import devices, hosts
from ecgjax.system import files

FORMAT_VERSION = 2
_MARKER = "progress.json"
_KEPT = 2
_EXTRA_BYTES, _EXTRA_BYTES_PER_ARRAY = 2**17, 2**11  # For Orbax's index and our description.

log = logging.getLogger(__name__)


@dataclasses.dataclass
class Progress:
    step: int = 0
    loss_sum: float = 0.0  # Over the unfinished epoch's steps.
    seconds: float = 0.0
    best_epoch: int = 0
    history: list[dict[str, float]] = dataclasses.field(default_factory=list)
    stopped: bool = False  # By the callback, after the last epoch in the history.


def _checkpointer() -> Any:
    import orbax.checkpoint as ocp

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
    hosts.on_lead(lambda: _write(folder, tree, progress))


def _write(folder: epath.Path, tree: Any, progress: Progress) -> None:
    arrays = {name: np.asarray(leaf) for name, leaf in flatten(tree).items()}
    for leftover in folder.glob(".*.partial"):
        leftover.rmtree()
    with files.staged_folder(folder / str(progress.step), marker=_MARKER) as staging:
        # Orbax refuses an empty array. The layout says all that there is to know of one.
        filled = {name: array for name, array in arrays.items() if array.size}
        # Asked first, since Orbax's threads print pages of tracebacks when a write fails.
        sizes = (array.nbytes + _EXTRA_BYTES_PER_ARRAY for array in filled.values())
        files.require_room(staging, sum(sizes) + _EXTRA_BYTES)
        try:
            _checkpointer().save(staging / "arrays", traverse_util.unflatten_dict(filled, sep="/"))
        except (ValueError, RuntimeError) as error:
            raise _as_os_error(error) from error
        description = {
            "format_version": FORMAT_VERSION,
            "sha256": _digest(arrays, dataclasses.asdict(progress)),
            "progress": dataclasses.asdict(progress),
            "layout": {name: [str(x.dtype), x.shape] for name, x in arrays.items()},
        }
        (staging / _MARKER).write_text(json.dumps(description, allow_nan=False))
    earlier = [entry for entry in _newest_first(folder) if int(entry.name) <= progress.step]
    for stale in earlier[_KEPT:]:
        stale.rmtree()


def _as_os_error(error: Exception) -> OSError:
    """TensorStore names the system's error somewhere in a message of many hundred characters."""
    text = str(error)
    for number in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EACCES, errno.EIO):
        if os.strerror(number) in text or errno.errorcode[number] in text:
            return OSError(number, os.strerror(number))
    return OSError(text.split(" [source locations")[0].strip())


def _unpack(packed: dict[str, np.ndarray], layout: dict[str, Any]) -> dict[str, np.ndarray]:
    """Format 1 joined the arrays of each type into one vector."""
    arrays, rest = {}, dict(packed)
    for name, (dtype, shape) in layout.items():
        values, rest[dtype] = np.split(rest[dtype], [int(np.prod(shape))])
        arrays[name] = values.reshape(shape)
    return arrays


def _named(tree: dict[str, Any], layout: dict[str, Any]) -> dict[str, np.ndarray]:
    stored = traverse_util.flatten_dict(tree, sep="/")
    return {
        name: np.asarray(stored[name] if all(shape) else [], dtype).reshape(shape)
        for name, (dtype, shape) in layout.items()
    }


def _read(step: epath.Path, description: dict[str, Any]) -> tuple[dict[str, np.ndarray], Progress]:
    with files.local_folder(step) as local:
        stored = _checkpointer().restore(local / "arrays")
    arrange = _unpack if description["format_version"] == 1 else _named
    arrays = arrange(stored, description["layout"])
    progress = Progress(**description["progress"])
    if _digest(arrays, description["progress"]) != description["sha256"]:
        raise ValueError("its checksum is wrong")
    return arrays, progress


def restore(folder: epath.Path, like: Any) -> tuple[Any, Progress] | None:
    """The newest sound checkpoint, in the structure of `like`; None if there never was one.

    The lead reads it for all hosts, which then start at one step whatever their disks hold.
    """
    found = _newest_sound(folder, like) if devices.is_lead() else None
    progress = hosts.on_lead(lambda: dataclasses.asdict(found[1]) if found else None)
    if progress is None:
        return None
    return devices.from_lead(found[0] if found else like), Progress(**progress)


def _newest_sound(folder: epath.Path, like: Any) -> tuple[Any, Progress] | None:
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
