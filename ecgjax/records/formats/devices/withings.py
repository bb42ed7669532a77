"""Withings' signal.csv: a row for each recording, with all its microvolts in one cell."""

import dataclasses
import itertools
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ecgjax.errors import EcgjaxError
from ecgjax.records.channel import Channel, from_samples, shortfall
from ecgjax.records.encoding import real
from ecgjax.records.formats.text import cells

_SAMPLES = re.compile(r"[-\d., ]{500,}")
_QUOTED_SAMPLES = re.compile(r'"\[?([-\d., ]{500,})(]?"|$)')


def _heading(line: str) -> tuple[str, list[str]] | None:
    """The separator and the columns' names."""
    for separator in ",;\t|":
        names = [name.casefold() for name in cells.split(line[:1000], separator)]
        if {"frequency", "signal", "wearposition"} <= set(names):
            return separator, names
    return None


def is_withings(text: str) -> bool:
    return any(map(_heading, text.splitlines()[:20]))


def _recording(path: Path, line: str, separator: str, names: list[str]) -> Channel | None:
    """The samples are taken out first: they are too long a cell for the csv module."""
    found = _QUOTED_SAMPLES.search(line) or (separator != "," and _SAMPLES.search(line))
    if not found:
        return None
    row = dict(zip(names, cells.split(line.replace(found[0], ""), separator), strict=False))
    if re.search("(?i)steth|phono|sound", row.get("type", "")):
        return None
    values, fs = found[0].strip('"[] ,').split(","), real(row["frequency"])
    is_cut = found[0].count('"') == 1
    channel = from_samples("ECG", "uV", fs, np.array(values[:-1] if is_cut else values, np.float32))
    if not is_cut:
        return channel
    promised = max(round(fs * real(row.get("duration") or "0")), len(values))
    return channel.warned(shortfall(path, channel.length, promised, "samples"))


def withings_channels(path: Path, lines: Iterable[str]) -> list[Channel]:
    """The first recording is the file's ECG, and the others can be chosen by position."""
    rows = itertools.dropwhile(lambda row: not _heading(row[1]), enumerate(lines, 1))
    heading = _heading(next(rows, (0, ""))[1])
    found: list[Channel] = []
    for at, line in rows:
        try:
            found += filter(None, [heading and _recording(path, line, *heading)])
        except EcgjaxError:
            raise
        except (ValueError, KeyError, OverflowError):
            raise EcgjaxError(
                f"{path}, line {at}: the frequency or a sample is not readable. Delete that line."
            ) from None
    if len(found) < 2:
        return found
    several = (
        f"{path.name} holds {len(found)} recordings, of which the first is read. "
        f"Choose another with --lead='#1' to '#{len(found) - 1}'."
    )
    later = [dataclasses.replace(c, name=f"recording {i}") for i, c in enumerate(found[1:], 2)]
    return [found[0].warned(several), *later]
