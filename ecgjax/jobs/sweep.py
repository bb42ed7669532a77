"""Runs the cells of a sweep in one process, which shares their builds and compilations."""

import gc
import logging
import os
from collections.abc import Mapping, Sequence
from typing import Any

import jax
from etils import epath

from ecgjax.config import grids
from ecgjax.config import loading as configs
from ecgjax.errors import EcgjaxError
from ecgjax.evaluation import aggregate
from ecgjax.jobs.train import train
from ecgjax.reports import sweep_report
from ecgjax.runs import directory
from ecgjax.system import files

log = logging.getLogger(__name__)


def sweep(
    config: configs.ConfigLike,
    workdir: files.PathLike | None = None,
    *,
    grid: grids.Grid | None = None,
    seeds: Sequence[int] = (),
    folds: Sequence[int] = (),
    overrides: Mapping[str, Any] | None = None,
    shard: tuple[int, int] = (0, 1),
) -> list[dict[str, Any]]:
    """Trains every cell of grid x seeds x folds that is not done, and writes the tables.

    Returns a row for each variant, with the mean and standard deviation of its scores.

    Args:
        config: A sweep file, such as "loss" in configs/ablations, or a config to vary.
        workdir: By default `runs/sweep-<name>`.
        grid: Config fields and their values, added to those of the sweep file.
        seeds: Instead of the sweep file's.
        folds: Instead of the sweep file's.
        overrides: Fields to set in every cell.
        shard: (index, count): this machine runs every count-th cell, from index.
    """
    if not 0 <= shard[0] < shard[1]:
        raise EcgjaxError(f"Shard {shard[0]}/{shard[1]} does not exist; they count from 0.")
    name, spec = grids.read_sweep(config)
    spec["grid"] = {**spec.get("grid", {}), **(grid or {})}
    spec["overrides"] = {**spec.get("overrides", {}), **(overrides or {})}
    spec |= {key: value for key, value in (("seeds", seeds), ("folds", folds)) if value}
    cells = grids.cells(**spec)
    folder = epath.Path(workdir or os.path.join("runs", f"sweep-{name}"))
    for index, cell in list(enumerate(cells))[shard[0] :: shard[1]]:
        if _result(cell, folder)["status"] != "done":
            log.info("\nCell %d of %d: %s", index + 1, len(cells), cell.folder)
            _run_cell(cell, folder / cell.folder)
            _write_tables(name, cells, folder)
    rows = _write_tables(name, cells, folder)
    log.info("\n%s\nTables: %s", sweep_report.as_markdown(rows), folder / "results.html")
    return rows


def _run_cell(cell: grids.Cell, folder: epath.Path) -> None:
    (folder / "error.txt").unlink(missing_ok=True)
    try:
        train(cell.config, folder)
    except Exception as error:  # One cell's failure, of whatever kind, must not cost the others.
        message = str(error) if isinstance(error, EcgjaxError) else repr(error)
        log.warning("Cell %s failed: %s", cell.folder, message)
        files.write_text(folder / "error.txt", message + "\n")
    # JAX's caches hold on to each cell's data; the compiled programs stay in the cache on disk.
    jax.clear_caches()
    gc.collect()


def _result(cell: grids.Cell, root: epath.Path) -> dict[str, Any]:
    folder = root / cell.folder
    result = {"variant": cell.variant, "seed": cell.seed, "fold": cell.fold, "folder": cell.folder}
    if (folder / "metrics.json").exists() and _has_config(folder, cell):
        return result | {"status": "done", "metrics": files.read_json(folder / "metrics.json")}
    if (folder / "error.txt").exists():
        return result | {"status": "failed", "error": (folder / "error.txt").read_text().strip()}
    return result | {"status": "pending"}


def _has_config(folder: epath.Path, cell: grids.Cell) -> bool:
    try:
        stored = directory.read_settings(folder)
        return stored is not None and not configs.differences(
            stored, configs.to_settings(cell.config)
        )
    except EcgjaxError:
        return False  # Running the cell reports why.


def _write_tables(name: str, cells: list[grids.Cell], folder: epath.Path) -> list[dict[str, Any]]:
    results = [_result(cell, folder) for cell in cells]
    rows = aggregate.by_variant(results)
    sweep_report.write(folder, name, rows, results)
    return rows
