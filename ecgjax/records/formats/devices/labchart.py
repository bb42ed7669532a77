"""ADInstruments LabChart: "Key=" lines with a value for each channel, above each block."""

import itertools
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ecgjax.errors import EcgjaxError
from ecgjax.records.channel import Channel, check_channel_count, from_samples
from ecgjax.records.formats.text import cells
from ecgjax.records.formats.text.preamble import Column, Preamble
from ecgjax.records.formats.text.times import rate_of_interval


def _setting(line: str) -> tuple[str, list[str]]:
    """The key and values of a line. Of a range such as "2.000 mV", only the unit matters."""
    found = re.match(r'"?([A-Za-z]+)="?([\t,;]?)', line)
    if not found:
        return "", []
    values = cells.split(line[found.end() :].rstrip(" \t,;"), found[2] or "\t")
    if found[1] == "Range":
        values = [value.lstrip("±+-0123456789., ") for value in values]
    return found[1], values


def preamble(above: Sequence[str], separator: str, width: int) -> Preamble | None:
    settings = dict(map(_setting, above))
    if not {"Interval", "ChannelTitle"} <= settings.keys():
        return None
    titles = settings["ChannelTitle"]
    # A channel whose units were converted has them in UnitName, and the others a "*".
    units = itertools.zip_longest(settings.get("UnitName", []), settings.get("Range", []))
    stated = [own if own and own != "*" else of_range or "" for own, of_range in units]
    channels = [
        Column(t[:80], u) for t, u in zip(titles, stated + [""] * len(titles), strict=False)
    ]

    def is_repeated(line: str) -> bool:
        key, values = _setting(line)
        if key in ("Interval", "ChannelTitle", "Range", "UnitName") and values != settings.get(key):
            raise EcgjaxError(f"its blocks differ in '{key}='. Export one block at a time.")
        return bool(key)

    columns = [Column("time")] * (width - len(titles)) + channels if len(titles) <= width else []
    return Preamble(columns, rate_of_interval(settings["Interval"][0]), is_repeated=is_repeated)


def exported_channels(path: Path, variables: Mapping[str, np.ndarray]) -> list[Channel]:
    """The channels of its MATLAB export, which strings them all together in `data`; else none."""
    keys = ("datastart", "dataend", "samplerate")
    if not {"data", *keys} <= variables.keys():
        return []
    try:
        starts, ends, rates = np.array([np.atleast_2d(variables[key]) for key in keys], float)
        check_channel_count(path, len(starts))
        block = int((ends - starts).max(axis=0).argmax())
        data = variables["data"].astype(np.float32).ravel()
        titles = variables.get("titles", np.array([""] * len(starts)))
        units = variables.get("unittext", np.array([""]))
        unit_of = variables.get("unittextmap", np.ones_like(starts))
        several = f"{path.name} has {starts.shape[1]} blocks. The longest, {block + 1}, is read."
        return [
            from_samples(
                str(titles[i]) or f"#{i}",
                str(units[int(unit_of[i, block]) - 1]),
                float(rates[i, block]),
                data[int(starts[i, block]) - 1 : int(ends[i, block])],
            ).warned(*[several] * (starts.shape[1] > 1))
            for i in np.flatnonzero(starts[:, block] > 0)
        ]
    except (ValueError, TypeError, LookupError, OverflowError):
        raise EcgjaxError(f"{path} is a damaged LabChart export. Export it again.") from None
