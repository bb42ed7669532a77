"""The lines of a text file, gzipped or not, a batch at a time."""

import io
import re
from collections.abc import Generator
from pathlib import Path

from ecgjax.errors import EcgjaxError
from ecgjax.records.channel import MAX_CHANNELS
from ecgjax.records.encoding import detect_encoding
from ecgjax.records.formats.packed import open_unpacked

MAX_TEXT_BYTES = 2**38
MAX_LINE_CHARACTERS = 2**25
_BATCH_CHARACTERS = 2**20


def batches(path: Path) -> Generator[list[str], None, None]:
    """An empty batch follows a last line that lacks its line end.

    A file that is one long row is taken as a column.
    """
    with open_unpacked(path) as raw:
        encoding = detect_encoding(raw.read(2**16))
    with io.TextIOWrapper(open_unpacked(path), encoding, errors="replace") as file:
        while text := file.read(_BATCH_CHARACTERS):
            rest = file.readline(MAX_LINE_CHARACTERS)
            if len(rest) == MAX_LINE_CHARACTERS:
                raise EcgjaxError(
                    f"{path} has a line over the limit of {MAX_LINE_CHARACTERS:,} characters. "
                    "Export one sample to a line."
                )
            *lines, unended = (text + rest).split("\n")
            if len(text) > 2 * MAX_CHANNELS and "\n" not in (row := (text + rest).strip("[] \n")):
                values = re.split(r"[;\t]" if re.search(r"[;\t]", row) else r", *| +", row)
                if len(values) > MAX_CHANNELS and not file.read(1):
                    lines, unended = values, ""
            yield [*lines, unended] if unended else lines
            if unended:
                yield []
