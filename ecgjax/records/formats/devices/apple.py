"""Apple Watch: "key,value" lines in the wearer's language, ending with the lead and the unit."""

from collections.abc import Sequence

from ecgjax.records.formats.text import cells, headings
from ecgjax.records.formats.text.preamble import Column, Preamble
from ecgjax.records.leads import is_ecg_name


def preamble(above: Sequence[str], separator: str, width: int) -> Preamble | None:
    fs, unit = headings.stated_rate(above), headings.stated_unit(above[-1:])
    if not fs or not unit or len(above) < 2:
        return None
    key, *values = cells.split(above[-2], separator)
    if any(values[1:]) and not is_ecg_name(key):
        return None  # A row of headings, not the pair "Lead,Lead I".
    # Further columns have been added by the user, so the lead's name may fit any of them.
    name = headings.lone_heading(above)[0] if width == 1 else ""
    return Preamble([Column(name, unit)] * width, fs, is_firm=False)
