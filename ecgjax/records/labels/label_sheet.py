"""A table about recordings, as people save one, to its heading and its columns."""

import csv
import dataclasses
import io
import re
import unicodedata
from collections.abc import Collection, Sequence
from pathlib import Path

from ecgjax.errors import EcgjaxError, some, unknown
from ecgjax.records.encoding import decode, is_text
from ecgjax.records.labels.record_names import RecordFinder
from ecgjax.records.paths import reading

_SEPARATORS = (",", ";", "\t", "|", ":", " ")
_PADDING = " \t\r\n\xa0\u200b\ufeff\x1a\0"
_MOST_ROWS_ABOVE = 50
_SAMPLED_CHARACTERS = 2**17
Row = list[str]


def heading_key(text: str) -> str:
    """One spelling for 'Patient ID', 'patient_id' and '# PatientID'."""
    return re.sub(r"[\W_]+", "", text.casefold())


@dataclasses.dataclass(frozen=True)
class Sheet:
    """The rows are as long as the heading, whose cells are empty where the file has none."""

    path: Path
    heading: Row
    rows: list[Row]

    def column(self, index: int) -> list[str]:
        return [row[index] for row in self.rows]

    def title(self, index: int) -> str:
        return self.heading[index] or f"#{index}"

    def called(self, keys: Sequence[str]) -> list[int]:
        """The columns whose heading is among `keys`, in the order of `keys`."""
        return [i for key in keys for i, h in enumerate(self.heading) if heading_key(h) == key]

    def position(self, name: str) -> int:
        """Of the column that the user has named, by its heading or as '#0'."""
        titles = [self.title(i) for i in range(len(self.heading))]
        if name in titles:
            return titles.index(name)
        if re.fullmatch(r"#\d+", name) and int(name[1:]) < len(titles):
            return int(name[1:])
        if found := self.called([heading_key(name) or name]):
            return found[0]
        raise unknown(f"column of {self.path}:", name, titles)


def _text(path: Path) -> str:
    with reading(path):
        content = path.read_bytes()
    if not is_text(content[:4096]):
        raise EcgjaxError(f"{path} is not text. Save it from the spreadsheet as CSV.")
    return re.sub(r"\r\n?", "\n", unicodedata.normalize("NFC", decode(content)))


def read_in_turn(path: Path, names: Sequence[str]) -> Sheet:
    """A table with a row for each of `names` in turn, which are added as its last column."""
    text = _text(path)
    rows = _rows(text, max(",;\t", key=text.partition("\n")[0].count))
    if len(rows) - len(names) not in (0, 1):
        raise EcgjaxError(
            f"{path} has {len(rows):,} lines, for {len(names):,} recordings that have no names. "
            "Give it a row for each in turn, or save their names in a dataset called exam_id."
        )
    width = max(map(len, rows))
    padded = [row + [""] * (width - len(row)) for row in rows]
    heading = padded.pop(0) if len(rows) > len(names) else [""] * width
    return Sheet(path, [*heading, ""], [[*row, n] for row, n in zip(padded, names, strict=True)])


def read_sheet(path: Path, finder: RecordFinder, headings: Collection[str]) -> Sheet:
    """The separator is the one that sets the recordings' names free.

    `headings` are the keys by which a heading is known; others are told by their place.
    """
    text = _text(path)

    def named(rows: list[Row]) -> int:
        return sum(_names_one(row, finder) for row in rows)

    for sample in (text[:_SAMPLED_CHARACTERS], text):  # The start of a long table usually tells.
        counts = {mark: named(_rows(sample, mark)) for mark in _SEPARATORS if mark in sample}
        if any(counts.values()):
            break
    rows = _rows(text, max(counts, key=counts.__getitem__)) if counts else []
    first = next((i for i, row in enumerate(rows) if _names_one(row, finder)), None)
    if first is None:
        raise EcgjaxError(
            f"No row of {path} has a recording's name and a label. The recordings are called "
            f"{some(list(finder.names), 3)}: give the table a column of those names."
        )
    at = _heading_row(rows, first, headings)
    heading, body = ([], rows) if at is None else (rows[at], rows[at + 1 :])
    body = [r for r in body if r != heading and (finder.find(r[0]) or not _is_remark(r, finder))]
    width = max(map(len, [heading, *body]))
    heading, *body = (row + [""] * (width - len(row)) for row in [heading, *body])
    return Sheet(path, [cell.lstrip("# ") for cell in heading], body)


def _rows(text: str, separator: str) -> list[Row]:
    def parsed(**options: object) -> list[Row]:
        lines = io.StringIO(text.replace("\0", ""))
        return list(csv.reader(lines, delimiter=separator, skipinitialspace=True, **options))  # type: ignore[arg-type]

    try:
        # A quote that is never closed would swallow all the rows below it.
        rows = parsed(quoting=csv.QUOTE_NONE) if text.count('"') % 2 else parsed()
    except csv.Error:
        return []
    cleaned = ([_unquoted(cell) for cell in row] for row in rows)
    return [row for row in cleaned if any(row)]


def _unquoted(cell: str) -> str:
    """Spreadsheets keep a name's leading zeros by writing ="007" or '007."""
    cell = cell.strip(_PADDING)
    found = cell.startswith(("=", '"', "'")) and re.fullmatch(r"""=?"([^"]*)"?|'([^']*)'?""", cell)
    return (found[1] or found[2] or "").strip(_PADDING) if found else cell


def _names_one(row: Row, finder: RecordFinder) -> bool:
    return len(row) > 1 and any(cell and finder.find(cell) for cell in row)


def _filled(row: Row) -> int:
    return sum(map(bool, row))


def _is_remark(row: Row, finder: RecordFinder) -> bool:
    """A title, a comment, or a spreadsheet's row of totals."""
    start = next(filter(None, row))
    if re.match(r"(?i)#|//|(total|summe?|gesamt)\b", start):
        return True
    return _filled(row) == 1 and not _names_one(row, finder)


def _heading_row(rows: list[Row], first: int, headings: Collection[str]) -> int | None:
    """`first` is the first row that names a recording; those above may name missing ones."""
    above = range(min(first + 1, _MOST_ROWS_ABOVE))
    known = {i: sum(heading_key(cell) in headings for cell in rows[i]) for i in above}
    # The row `first` is a heading only by accident, as when both it and a record have a "1".
    likely = [i for i in above if _filled(rows[i]) > 1 and known[i] > (i == first)]
    if likely:
        return max(likely, key=lambda i: (known[i], i))
    below = {cell.casefold() for row in rows[first:] for cell in row}
    for i in reversed(above[:first]):
        cells = [cell.casefold() for cell in rows[i] if cell]
        is_wide = len(cells) >= max(_filled(rows[first]) - 1, 2)
        if is_wide and below.isdisjoint(cells) and not re.search(r"\d", cells[0]):
            return i
    return None
