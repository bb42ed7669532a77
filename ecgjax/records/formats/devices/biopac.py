"""Biopac AcqKnowledge: the interval, a name and a unit for each channel, and rows of counts."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from ecgjax.records.formats.text.preamble import Column, Preamble
from ecgjax.records.formats.text.times import rate_of_interval

_HEADING = re.compile(r'(?m)^(?:\w+[\t,;" ]+)?CH\d+(?:[\t,;" ]+CH\d+)*\n')


def preamble(above: Sequence[str], separator: str, width: int) -> Preamble | None:
    text = "\n".join(line.strip(' \t,;"') for line in above) + "\n"
    found = re.search(r"(?m)^([\d.,eE+-]{1,20} ?\w{1,12})/sample.*\n(\d{1,4}) channels?\n", text)
    if not found:
        return None
    count, fs = int(found[2]), rate_of_interval(found[1])
    described, *table = _HEADING.split(text[found.end() :])
    lines = described.splitlines()
    if len(lines) < 2 * count or count > width:  # A blank unit, or a column taken out.
        return Preamble([], fs)
    channels = [Column(lines[2 * i][:80], lines[2 * i + 1]) for i in range(count)]
    length = max(map(int, re.findall(r"\d{1,12}", "".join(table))), default=0)
    return Preamble([Column("time")] * (width - count) + channels, fs, length=length)


def exported_rate(variables: Mapping[str, np.ndarray]) -> float | None:
    """The rate of its MATLAB export, which states the interval between samples."""
    if not {"isi", "isi_units"} <= variables.keys():
        return None
    parts = (*variables["isi"].ravel()[:1], *variables["isi_units"].ravel()[:1])
    return rate_of_interval(" ".join(map(str, parts)))
