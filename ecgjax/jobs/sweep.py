"""Runs the cells of a sweep, as many at once as pays. Only its workers need load JAX."""

import contextlib
import functools
import gc
import logging
import os
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import cloudpickle
from etils import epath

from ecgjax import runtime
from ecgjax.config import grids
from ecgjax.config import loading as configs
from ecgjax.errors import EcgjaxError
from ecgjax.jobs.register import register, registered
from ecgjax.sweeps import places
from ecgjax.sweeps.folder import SweepFolder
from ecgjax.sweeps.progress import SweepProgress
from ecgjax.sweeps.scheduling import CannotStart, Scheduler
from ecgjax.system import cluster, compile_cache, environment, files, locks
from ecgjax.system.workers import Message
from ecgjax.training import monitor

# A cell's status, "done", "failed" or "taken" by another process, and why it failed.
Outcome = tuple[str, str]

_SECONDS_BETWEEN_REPORTS = 0.3
# A worker takes these from a caller that has changed them.
_JAX_OPTIONS = (
    *("jax_enable_x64", "jax_default_matmul_precision", "jax_default_prng_impl"),
    *("jax_threefry_partitionable", "jax_debug_nans", "jax_platforms"),
)

log = logging.getLogger(__name__)


def sweep(
    config: configs.ConfigLike,
    workdir: files.PathLike | None = None,
    *,
    grid: grids.Grid | None = None,
    seeds: Sequence[int] = (),
    folds: Sequence[int] = (),
    overrides: Mapping[str, Any] | None = None,
    shard: tuple[int, int] | None = None,
    jobs: int | None = None,
) -> list[dict[str, Any]]:
    """Trains every cell of grid x seeds x folds that is not done, and writes the tables.

    Args:
        config: A sweep file, such as "loss" in configs/ablations, or a config to vary.
        workdir: By default `runs/sweep-<name>`.
        grid: Config fields and their values, added to those of the sweep file.
        seeds: Instead of the sweep file's.
        folds: Instead of the sweep file's.
        overrides: Fields to set in every cell.
        shard: (index, count): this machine runs every count-th cell, from index. By default
            the tasks of a Slurm array, or the hosts of a TPU pod, take a shard each.
        jobs: How many cells run at once, each in a process of its own; 1 runs them in this
            process. By default as many as pays, or 1 in a program that has imported JAX.

    Returns:
        A row for each variant, with the mean and standard deviation of its scores.

    Example:
        >>> config, grid = "runs/demo/config.json", {"train.epochs": [1]}
        >>> rows = ecgjax.sweep(config, "runs/seeds", grid=grid, seeds=[0], jobs=1)
        >>> rows[0]["done"], rows[0]["variant"]
        (1, {'train.epochs': '1'})
    """
    # Such a program may have changed JAX or ecgjax in ways that no other process would know of.
    is_here = jobs == 1 or (jobs is None and "jax" in sys.modules)
    folder = plan(config, workdir, grid=grid, seeds=seeds, folds=folds, overrides=overrides)
    return run(folder, shard, jobs, in_this_process=is_here)


def plan(config: configs.ConfigLike, workdir: files.PathLike | None, **given: Any) -> SweepFolder:
    """`given` holds the grid, seeds, folds and overrides of `sweep`."""
    name, spec = grids.read_sweep(config)
    spec |= {key: {**spec.get(key, {}), **(given[key] or {})} for key in ("grid", "overrides")}
    spec |= {key: given[key] for key in ("seeds", "folds") if given[key]}
    path = epath.Path(workdir or os.path.join("runs", f"sweep-{name}"))
    return SweepFolder(path, name, grids.cells(**spec))


def run(
    folder: SweepFolder, shard: tuple[int, int] | None, jobs: int | None, *, in_this_process: bool
) -> list[dict[str, Any]]:
    """Runs this host's cells that are not done, and returns the rows of the whole table."""
    if jobs is not None and jobs < 1:
        raise EcgjaxError(f"--jobs={jobs} would run nothing. Give 1 or more, or leave it out.")
    folder.check_data()
    own = _own_cells(len(folder.cells), shard)
    left = [index for index in own if not folder.is_done(index)]
    progress = SweepProgress(len(own), len(left))

    def finish(index: int, outcome: Outcome | Exception) -> None:
        left.remove(index)
        _finish(folder, progress, index, outcome)

    with contextlib.closing(progress):
        if left and not in_this_process and _can_use_workers(jobs):
            # A lone run gets every device, as `train` would give it.
            count = 1 if len(folder.cells) == 1 else jobs
            try:
                _run_in_workers(folder, list(left), count, progress, finish)
            except CannotStart as error:
                log.warning("A worker could not start (%s), so cells run one at a time.", error)
    for index in list(left):
        finish(index, _train(folder.cells[index], folder.path, _title(folder, index)))

    from ecgjax.sweeps import report

    rows = folder.write_tables()
    log.info("\n%s\nTables: %s", report.as_text(rows), folder.path / "results.html")
    if pending := sum(result["status"] == "pending" for result in folder.results):
        log.info("%d cells are left to others. The last to finish completes the tables.", pending)
    return rows


def _holds_accelerator() -> bool:
    """Asking for the backend would start it, and so take the devices."""
    bridge = sys.modules.get("jax._src.xla_bridge")
    return bool(bridge and bridge.backends_are_initialized() and bridge.default_backend() != "cpu")


def _has_joined_hosts() -> bool:
    """A program that joins its hosts itself trains each cell on all of them."""
    return "jax" in sys.modules and sys.modules["jax"].distributed.is_initialized()


def _own_cells(total: int, shard: tuple[int, int] | None) -> range:
    index, count = shard or ((0, 1) if _has_joined_hosts() else cluster.share())
    if not 0 <= index < count:
        raise EcgjaxError(f"Shard {index}/{count} does not exist; they count from 0.")
    own = range(index, total, count)
    if shard is None and count > 1:
        log.warning(
            "This is host %d of %d, so it takes %d of the %d cells. --shard=0/1 would take all.",
            *(index, count, len(own), total),
        )
    return own


def _can_use_workers(jobs: int | None) -> bool:
    holds_devices = _has_joined_hosts() or _holds_accelerator()
    if os.name == "posix" and not holds_devices:
        return True
    if jobs and jobs > 1:
        why = "this process holds the devices" if holds_devices else "this system has no workers"
        log.warning("Cells run one at a time, since %s.", why)
    return False


def _run_in_workers(
    folder: SweepFolder,
    indices: list[int],
    jobs: int | None,
    progress: SweepProgress,
    finish: Callable[[int, Any], None],
) -> None:
    jax = sys.modules.get("jax")
    options = {name: jax.config.values[name] for name in _JAX_OPTIONS} if jax else {}
    try:
        parts = cloudpickle.dumps(registered())
    except Exception as error:  # A part may hold anything.
        raise CannotStart(f"a registered part cannot be copied: {error}") from error
    where = places.divide(len(indices), jobs)
    log.info("%d cells to run, %d at a time, in %s", len(indices), len(where), folder.path)
    tasks = {
        index: functools.partial(_work, folder.cells[index], folder.path, _title(folder, index))
        for index in indices
    }
    guess = places.LEAST_BYTES + max(_data_bytes(folder.cells[index]) for index in indices)
    prepare = functools.partial(_prepare, parts, options)
    Scheduler(where, prepare, progress, None if jobs else guess).run(tasks, finish)


def _data_bytes(cell: grids.Cell) -> float:
    """The most data that the cell would keep in memory."""
    try:
        return configs.parse(cell.config).train.memory_mb * 2**20
    except EcgjaxError:
        return 0


def _title(folder: SweepFolder, index: int) -> str:
    return f"Cell {index + 1} of {len(folder.cells)}: {folder.cells[index].folder}"


def _finish(
    folder: SweepFolder, progress: SweepProgress, index: int, outcome: Outcome | Exception
) -> None:
    status, why = ("failed", str(outcome)) if isinstance(outcome, Exception) else outcome
    name = f"Cell {folder.cells[index].folder}"
    if status == "taken":
        progress.end(index, f"{name} is left to another process, which is running it")
        return
    folder.record(index, why if status == "failed" else None)
    text = f"{name} failed: {why}" if status == "failed" else f"{name} is done"
    progress.end(index, text, failed=status == "failed")


def _train(cell: grids.Cell, root: epath.Path, title: str) -> Outcome:
    import jax

    from ecgjax.jobs.train import train

    log.info("%s", title)
    try:
        train(cell.config, root / cell.folder)
    except locks.Taken:
        return "taken", ""
    except Exception as error:  # One cell's failure, of whatever kind, must not cost the others.
        return "failed", str(error) if isinstance(error, EcgjaxError) else repr(error)
    finally:
        # JAX's caches hold on to each cell's data; the compiled programs stay in the cache on disk.
        jax.clear_caches()
        gc.collect()
    return "done", ""


def _prepare(parts: bytes, options: dict[str, Any], send: Callable[[Message], None]) -> None:
    """Makes a worker like the process that started it."""
    runtime.configure(environment.compile_cache())
    compile_cache.repair()
    # Even a small program is read faster than it is compiled, and every cell needs it again.
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    import jax

    for name, value in options.items():
        jax.config.update(name, value)
    for part in cloudpickle.loads(parts):
        register(*part)


def _work(
    cell: grids.Cell, root: epath.Path, title: str, send: Callable[[Message], None]
) -> Outcome:
    """`_train` in a worker, which tells its parent how far it is."""
    told_at = 0.0

    def tell(share: float) -> None:
        nonlocal told_at
        if time.monotonic() - told_at > _SECONDS_BETWEEN_REPORTS:
            told_at = time.monotonic()
            send(("progress", share))

    monitor.watcher.set(tell)
    return _train(cell, root, title)
