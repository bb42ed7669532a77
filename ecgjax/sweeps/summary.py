"""From the finished cells of a sweep to its tables and figures."""

import logging
from collections.abc import Sequence
from typing import Any

from etils import epath

from ecgjax.errors import EcgjaxError
from ecgjax.runs import scored
from ecgjax.sweeps import aggregate, report

log = logging.getLogger(__name__)


def write(
    folder: epath.Path, title: str, cells: Sequence[aggregate.Cell], *, final: bool = True
) -> list[dict[str, Any]]:
    """Returns a row for each variant. Intervals, differences and figures wait for `final`."""
    runs = {}
    for cell in cells if final else ():
        if cell["status"] == "done" and "contrastive_loss" not in cell["metrics"]:
            try:
                run = scored.read(folder / cell["folder"], cell["metrics"], cell["seed"])
            except (EcgjaxError, OSError) as error:
                log.warning("Cell %s is left out of the intervals: %s", cell["folder"], error)
            else:
                runs[cell["folder"]] = run
    rows = aggregate.by_variant(cells, runs)
    report.write(folder, title, rows, cells, draw=final)
    return rows
