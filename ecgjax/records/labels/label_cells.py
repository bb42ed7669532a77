"""The labels in a table's cells: one, a list, or a column of 0 and 1 for each."""

import ast
import collections
import contextlib
import json
import re
import unicodedata
from collections.abc import Sequence

from ecgjax.errors import EcgjaxError
from ecgjax.records.labels.label_sheet import Sheet
from ecgjax.records.labels.record_names import plain_number

MISSING = frozenset(["", "-", "--", "?", "na", "n/a", "#n/a", "nan", "null", r"\n"])
_YES, _NO = frozenset(["1", "true", "yes", "x"]), frozenset(["0", "false", "no", ""])


def folded(cell: str) -> str:
    return plain_number(cell).casefold()


def are_flags(sheet: Sheet, columns: Sequence[int]) -> bool:
    """Whether these are several columns of 0 and 1, one a label."""
    values = {folded(cell) for i in columns for cell in set(sheet.column(i))}
    return len(columns) > 1 and values <= _YES | _NO | MISSING


def labels_of_rows(
    sheet: Sheet, columns: list[int], separator: str, literals: bool = True
) -> tuple[list[tuple[str, ...] | None], tuple[str, ...]]:
    """Each row's labels, and the classes if each has a column.

    With `literals`, a cell may be a dict, set or tuple as Python or JSON writes one.
    """
    if are_flags(sheet, columns):
        titles = tuple(map(sheet.title, columns))
        flags = ([folded(row[i]) for i in columns] for row in sheet.rows)
        return [
            tuple(title for title, flag in zip(titles, row, strict=True) if flag in _YES)
            if set(row) <= _YES | _NO
            else None
            for row in flags
        ], titles
    cells = [[plain_number(row[i]) for i in columns] for row in sheet.rows]
    distinct = {cell for row in cells for cell in row}
    listed = _in_literals(distinct) if literals and separator != "none" else {}
    if literals and separator != "none":
        _refuse_broken_dicts(sheet, cells, distinct - set(listed))
    pattern = _separators(distinct - set(listed), separator)
    parted = {cell: _split(cell, pattern) for cell in distinct} | listed
    rows = [[label for cell in row for label in parted[cell]] for row in cells]
    counts = collections.Counter(label for row in rows for label in row)
    # Labels that differ only in their typing are one, spelled as most rows spell it.
    usual = {_plain(label): label for label in sorted(counts, key=lambda x: (counts[x], x))}
    spelled = {label: usual[_plain(label)] for label in counts}
    return [
        None
        if any(texts) and all(text.casefold() in MISSING for text in texts)
        else tuple(spelled[label] for label in row)
        for row, texts in zip(rows, cells, strict=True)
    ], ()


def _literal(cell: str) -> dict[object, object] | None:
    """A cell that is a dict; or a set or a tuple of text, as the keys of one."""
    if not re.match(r"""{|\(\s*['")]""", cell):
        return None
    for parse in (json.loads, ast.literal_eval):
        with contextlib.suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            value = parse(" ".join(cell.split()))
            if isinstance(value, dict | set | tuple):
                return value if isinstance(value, dict) else dict.fromkeys(value, True)
    return None


def _refuse_broken_dicts(sheet: Sheet, cells: list[list[str]], unparsed: set[str]) -> None:
    if broken := {cell for cell in unparsed if re.search(r"""{\s*['"]""", cell)}:
        row = next(i for i, each in enumerate(cells, 1) if not broken.isdisjoint(each))
        raise EcgjaxError(
            f"{sheet.path}: the labels in row {row} below the heading begin a dict, but are not "
            "one. Complete it, and put the whole cell in double quotes."
        )


def _in_literals(cells: set[str]) -> dict[str, list[str]]:
    """A dict's keys count whatever their values, since PTB-XL writes 0 for "likelihood unknown".

    But where every dict has the same keys, with 0 or 1 for each, the values decide.
    """
    dicts = {cell: value for cell in cells if (value := _literal(cell)) is not None}
    values = [value for each in dicts.values() for value in each.values()]
    are_marks = len(set(map(frozenset, dicts.values()))) == 1 and all(v in (0, 1) for v in values)
    return {
        cell: sorted(
            str(k).strip() for k, v in each.items() if (v if are_marks else v is not False)
        )
        for cell, each in dicts.items()
    }


def _plain(label: str) -> str:
    return unicodedata.normalize("NFKC", label).casefold().removesuffix(".")


def _separators(cells: set[str], separator: str) -> str:
    """A pattern for what parts the labels in a cell.

    "Atrial flutter, typical" is one label and "AF, PVC" two, so a mark that may be part of a name
    parts labels only if the pieces are also found on their own.
    """
    if separator != "auto":
        return "(?!)" if separator == "none" else re.escape(separator)
    if any(re.search(r"[\n;|]", cell) for cell in cells):
        return r"[\n;|]"
    whole = {cell.casefold() for cell in cells} - MISSING
    for mark, enough in ((",", any), (r"\+", any), ("/", all), (" ", all)):
        lists = [pieces for cell in whole if len(pieces := _split(cell, mark)) > 1]
        if any(enough(piece in whole for piece in pieces) for pieces in lists):
            return mark
    return "(?!)"


def _split(cell: str, pattern: str) -> list[str]:
    pieces = re.split(pattern, cell)
    if re.fullmatch(r"(?s)\[.*]", cell):  # A list, as pandas writes one.
        pieces = re.findall(r"""['"](.*?)['"]""", cell) or re.split(r"[,\s]+", cell[1:-1])
    labels = (" ".join(piece.split()) for piece in pieces)
    return [label for label in labels if label.casefold() not in MISSING]
