"""Opens a dataset's record as `config.data` says to."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ecgjax import records
from ecgjax.config.fields import Data
from ecgjax.errors import EcgjaxError


def settings(data: Data) -> dict[str, Any]:
    """All in `data` that decides what is read from a file."""
    return {"fs": data.fs or None, "unit": data.unit, "names": data.lead_names, "infer": data.infer}


def open_source(path: Path, data: Data, leads: Sequence[str] | None = None) -> records.Recording:
    """With `leads`, or else with every ECG lead."""
    try:
        if leads is None:
            return records.open_every_lead(path, **settings(data))
        return records.open_recording(path, leads=leads, **settings(data))
    except EcgjaxError as error:  # The readers name the flags of `annotate`.
        message = str(error).replace("--fs", "--config.data.fs")
        error.args = (message.replace("--lead", "--config.preprocess.leads"),)
        raise
