"""OpenBCI: a sample index, the channels in microvolts, and then motion, markers and times."""

import re
from collections.abc import Sequence

from ecgjax.records.formats.text import cells, headings
from ecgjax.records.formats.text.preamble import Column, Preamble


def _channel_count(above: Sequence[str], width: int) -> int:
    """Early versions do not state it, but follow the channels with three to five columns."""
    stated = re.search(r"(?i)number of channels\D{1,9}(\d{1,3})", "\n".join(above))
    return int(stated[1]) if stated else next((n for n in (16, 8, 4) if n + 4 <= width), width - 1)


def preamble(above: Sequence[str], separator: str, width: int) -> Preamble | None:
    if not any(re.match(r'"?%\s*OpenBCI', line) for line in above):
        return None
    rows = (cells.split(line, separator) for line in above)
    names = next((row[:width] for row in rows if "index" in row[0].lower() and any(row[1:])), None)
    if names and not cells.is_comment(names[0]):
        leads = [i for i, name in enumerate(names) if re.match("(?i)E[XEC]G", name)]
    else:  # The board numbers its channels from 1.
        names, leads = [""] * width, []
    leads = leads or list(range(1, _channel_count(above, width) + 1))
    columns = [
        Column(name[:80] or f"Channel {at}", "uV")
        if at in leads
        else Column(name[:80], role="status column" if at else "counter")
        for at, name in enumerate(names)
    ]
    return Preamble(columns, headings.stated_rate(above))
