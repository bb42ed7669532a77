"""A sweep's directory: which of its cells are done or have failed, and its tables."""

import contextlib
import dataclasses
import logging
from typing import Any

from etils import epath

from ecgjax.config import loading as configs
from ecgjax.config.grids import Cell
from ecgjax.errors import EcgjaxError
from ecgjax.runs import corrections, directory
from ecgjax.system import files

_ERROR = "error.txt"

log = logging.getLogger(__name__)


class SweepFolder:
    """Other hosts may be filling the same folder with other cells."""

    def __init__(self, path: epath.Path, name: str, cells: list[Cell]) -> None:
        self.path, self.name, self.cells = path, name, _as_begun(path, cells)
        self.results = [self._read(cell) for cell in self.cells]

    def is_done(self, index: int) -> bool:
        return self.results[index]["status"] == "done"

    def record(self, index: int, error: str | None) -> None:
        """Notes how a cell has ended."""
        cell = self.cells[index]
        files.forget_listings(self.path)
        if error is None:
            (self.path / cell.folder / _ERROR).unlink(missing_ok=True)
        else:
            files.write_text(self.path / cell.folder / _ERROR, error + "\n")
        self.results[index] = self._read(cell)
        self._write(final=False)

    def write_tables(self) -> list[dict[str, Any]]:
        """Again if another host has meanwhile finished a cell, whose tables these may replace."""
        self._refresh()
        while True:
            rows = self._write(final=True)
            if not self._refresh():
                return rows

    def _write(self, *, final: bool) -> list[dict[str, Any]]:
        from ecgjax.sweeps import summary

        return summary.write(self.path, self.name, self.results, final=final)

    def _refresh(self) -> bool:
        files.forget_listings(self.path)
        before = [result["status"] for result in self.results]
        for index, cell in enumerate(self.cells):
            if not self.is_done(index):
                self.results[index] = self._read(cell)
        return before != [result["status"] for result in self.results]

    def _read(self, cell: Cell) -> dict[str, Any]:
        folder = self.path / cell.folder
        result = {"variant": cell.variant, "seed": cell.seed, "fold": cell.fold}
        result |= {"folder": cell.folder}
        if (folder / "metrics.json").exists() and _holds(folder, cell):
            return result | {"status": "done", "metrics": files.read_json(folder / "metrics.json")}
        if (folder / _ERROR).exists():
            return result | {"status": "failed", "error": (folder / _ERROR).read_text().strip()}
        return result | {"status": "pending"}


def _as_begun(path: epath.Path, cells: list[Cell]) -> list[Cell]:
    """A sweep of an earlier release keeps its rules and recipes, so its cells stay comparable."""
    later: dict[corrections.Correction, None] = {}
    inherited: dict[str, Any] = {}
    for cell in cells:
        folder = path / cell.folder
        with contextlib.suppress(EcgjaxError):  # Running the cell says what is wrong.
            if own := directory.inherited(folder):
                wanted = configs.parse(cell.config)
                inherited |= directory.to_inherit(wanted, own)
                if corrections.are_due(own) and (stored := directory.read_settings(folder)):
                    later |= dict.fromkeys(corrections.predated(stored, wanted))
    if later:
        log.warning("%s", corrections.describe(later))

    def continued(cell: Cell) -> Cell:
        config, fields = corrections.reverted(cell.config, later), {}
        # A grid over such a field means what it says.
        unvaried = {field: value for field, value in inherited.items() if field not in cell.variant}
        with contextlib.suppress(EcgjaxError):
            fields = directory.to_inherit(configs.parse(config), unvaried)
        return dataclasses.replace(cell, config=configs.with_overrides(config, fields))

    return list(map(continued, cells)) if later or inherited else cells


def _holds(folder: epath.Path, cell: Cell) -> bool:
    """Whether the run in `folder` is of this cell's config. If not, running the cell says why."""
    try:
        stored = directory.read_settings(folder)
        if stored is None:
            return False
        wanted = directory.inheriting(configs.parse(cell.config), directory.inherited(folder))
        changed = configs.differences(stored, wanted)
        if changed and all(name.startswith(("data.", "split.")) for name in changed):
            from ecgjax.runs.data import with_available_data  # It may have chosen another split.

            changed = configs.differences(stored, with_available_data(wanted))
        return not changed
    except EcgjaxError:
        return False
