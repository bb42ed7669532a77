"""A file for each device's export.

A text export's `preamble(above, separator, width)` is given the lines above the samples, and the
table's separator and number of columns. It returns what they state, or None for another's file.
"""

from ecgjax.records.formats.devices import apple, biopac, labchart, openbci, opensignals

DEVICES = tuple(device.preamble for device in (opensignals, labchart, biopac, openbci, apple))
