"""A sweep's directory: which of its cells are done or have failed, and its tables."""

import contextlib
import dataclasses
import logging
from typing import Any, cast

from etils import epath

from ecgjax.config import loading as configs
from ecgjax.config.fields import Settings
from ecgjax.config.grids import Cell
from ecgjax.errors import EcgjaxError, some
from ecgjax.runs import corrections, directory, implied
from ecgjax.system import files

_ERROR = "error.txt"

log = logging.getLogger(__name__)


class SweepFolder:
    """Other hosts may be filling the same folder with other cells."""

    def __init__(self, path: epath.Path, name: str, cells: list[Cell]) -> None:
        self.path, self.name, self.cells = path, name, _as_begun(path, cells)
        self._begun: dict[str, tuple[Settings, str]] = {}
        self.results = [self._read(cell) for cell in self.cells]

    def is_done(self, index: int) -> bool:
        return self.results[index]["status"] == "done"

    def check_data(self) -> None:
        """Refuses data that has changed since a cell began, lest that pass for a gain."""
        for settings, cells in self._by_data(self.cells):
            from ecgjax.runs.data import fingerprint  # A new sweep starts without this import.

            try:
                now = fingerprint(settings)
            except (EcgjaxError, OSError):  # Tables can be made where the data is not.
                continue
            if stale := [folder for folder, then in cells.items() if then != now]:
                raise _changed(self.path, settings, stale)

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

        self._require_one_version()
        return summary.write(self.path, self.name, self.results, final=final)

    def _require_one_version(self) -> None:
        """The data may change while the sweep runs, or differ between its machines."""
        done = [cell for index, cell in enumerate(self.cells) if self.is_done(index)]
        for settings, cells in self._by_data(done):
            *_, last = cells.values()
            if stale := [folder for folder, then in cells.items() if then != last]:
                raise _changed(self.path, settings, stale)

    def _by_data(self, cells: list[Cell]) -> list[tuple[Settings, dict[str, str]]]:
        """For each choice of `data` fields: a run's settings, and each cell's fingerprint."""
        groups: dict[str, tuple[Settings, dict[str, str]]] = {}
        for cell in cells:
            if cell.folder not in self._begun and (begun := _begun(self.path / cell.folder, cell)):
                self._begun[cell.folder] = begun
            if cell.folder in self._begun:
                settings, fingerprint = self._begun[cell.folder]
                groups.setdefault(repr(settings.data), (settings, {}))[1][cell.folder] = fingerprint
        return list(groups.values())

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


def _begun(folder: epath.Path, cell: Cell) -> tuple[Settings, str] | None:
    """The settings and the data's fingerprint of a cell that has saved something."""
    if not (folder / "metrics.json").exists() and not directory.is_used(folder):
        return None
    if not _holds(folder, cell) or not (fingerprint := directory.data_fingerprint(folder)):
        return None
    return cast(Settings, directory.read_settings(folder)), fingerprint


def _changed(path: epath.Path, settings: Settings, stale: list[str]) -> EcgjaxError:
    return EcgjaxError(
        f"The data of {', '.join(settings.data.databases)} has changed since some cells of {path} "
        f"were trained, so they cannot be compared with others: {some(stale, 3)}. Use a new "
        "--workdir, or delete those cells to train them again."
    )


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
        changed = configs.differences(stored, implied.applied(wanted))
        if changed and all(name.startswith(("data.", "split.")) for name in changed):
            from ecgjax.runs.data import with_available_data  # It may have chosen another split.

            changed = configs.differences(stored, with_available_data(wanted))
        return not changed
    except EcgjaxError:
        return False
