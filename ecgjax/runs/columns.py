"""What is known of each example besides its label, such as sex or age, and groups by it."""

import itertools
import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ecgjax import records
from ecgjax.config.fields import Data
from ecgjax.datasets import array_checks, array_files, arrays
from ecgjax.datasets.examples import Dataset, Examples
from ecgjax.datasets.sources import finding
from ecgjax.errors import EcgjaxError, unknown
from ecgjax.evaluation.groups import MISSING
from ecgjax.records.labels import label_cells, label_table
from ecgjax.records.labels.label_sheet import heading_key
from ecgjax.records.labels.record_names import plain_number

_MOST_GROUPS, _MOST_PLAIN_NUMBERS, _MOST_TABLES = 60, 12, 20
_AGE_BANDS = (40.0, 60.0, 75.0)
_BLANK = {*label_cells.MISSING, "", "nan", "unknown", "?"}
_SYNONYMS = {"gender": "sex", "patientsex": "sex", "patientage": "age"}
_SEXES = {"m": "male", "f": "female"}

log = logging.getLogger(__name__)


class Absent(EcgjaxError):
    """The data has no such column."""


def _key(heading: str) -> str:
    return _SYNONYMS.get(key := heading_key(heading), key)


def _position(headings: Sequence[str], column: str) -> int | None:
    """Of the heading that is spelled most like `column`, if any means the same."""
    alike = [i for i, heading in enumerate(headings) if _key(heading) == _key(column)]
    return max(alike, key=lambda i: heading_key(headings[i]) == heading_key(column), default=None)


def groups(dataset: Dataset, examples: Examples, data: Data, by: str) -> dict[str, np.ndarray]:
    """Group -> which examples are in it. `by` is a column, or a column and cuts: "age:40,65"."""
    column, cuts = _parse(by)
    texts, cell_of = np.unique(cells(dataset, examples, data, column), return_inverse=True)
    names, order = _names(texts.tolist(), np.bincount(cell_of), column, cuts)
    if not order:
        raise EcgjaxError(f"None of the scored examples of {dataset.name} has a {column}.")
    if len(order) > _MOST_GROUPS:
        raise EcgjaxError(
            f"{column} has {len(order):,} values, too many to score one by one. Add a column of "
            f"fewer, or cut numbers into bands, as in --by={column}:40,65."
        )
    name_of = np.array(names)[cell_of]
    return {name: name_of == name for name in (*order, MISSING) if name in names}


def _parse(by: str) -> tuple[str, list[float]]:
    column, colon, listed = by.rpartition(":")
    if not colon or not re.match(r"\s*(-?\d|$)", listed):
        return by, []
    cuts = [_number(cut) for cut in listed.split(",")]
    if not np.isfinite(cuts).all():
        raise EcgjaxError(f"--by={by} needs numbers after the colon, as in --by={column}:40,65.")
    return column, sorted(set(cuts))


def _number(cell: str) -> float:
    """NaN for text. Ages are also written ">89" and "045Y".

    >>> [_number(cell) for cell in ("1,234.5", "1.234,5", "1 234,5", "12,5")]
    [1234.5, 1234.5, 1234.5, 12.5]
    """
    if grouped := re.fullmatch(r"-?\d{1,3}([\s,.'])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?", cell.strip()):
        is_decimal_mark = grouped[1] in ",." and not (grouped[2] or grouped[3])
        cell = cell if is_decimal_mark else cell.replace(grouped[1], "")
    found = re.fullmatch(
        r"[>≥]?\s*(-?\d+(?:[.,]\d*)?(?:e[-+]?\d+)?)\s*(?:y|years?)?", cell.strip().lower()
    )
    return float(found[1].replace(",", ".")) if found else np.nan


def _names(
    cells: Sequence[str], counts: np.ndarray, column: str, cuts: Sequence[float]
) -> tuple[list[str], Sequence[str]]:
    """The group of each distinct cell, and the groups in order."""
    cells = ["" if (cell := each.strip()).casefold() in _BLANK else cell for each in cells]
    numbers, is_age = np.array(list(map(_number, cells))), _key(column) == "age"
    is_number = np.isfinite(numbers) & ~(is_age & (numbers < 0))  # An unknown age is often -1.
    is_numeric = 2 * counts[is_number].sum() > counts[np.array(cells) != ""].sum()
    if cuts and not is_numeric:
        raise EcgjaxError(f"{column} does not hold numbers, so it has no bands. Use --by={column}.")
    if is_numeric and (cuts or is_age or is_number.sum() > _MOST_PLAIN_NUMBERS):
        values = np.repeat(numbers[is_number], counts[is_number])
        quartiles = np.unique(np.percentile(values, (25, 50, 75), method="higher")).tolist()
        bands = _bands(cuts := cuts or (_AGE_BANDS if is_age else quartiles))
        named = np.array(bands)[np.searchsorted(cuts, numbers, side="right")]
        return np.where(is_number, named, MISSING).tolist(), bands
    keys = [plain_number(cell).casefold() for cell in cells]
    keys = [_SEXES.get(key, key) for key in keys] if _key(column) == "sex" else keys
    # Of several spellings, the commonest comes last and stays.
    spelling = {keys[i]: plain_number(cells[i]) for i in np.argsort(counts, kind="stable")}
    return [spelling[key] or MISSING for key in keys], label_table.in_order(
        filter(None, spelling.values())
    )


def _bands(cuts: Sequence[float]) -> list[str]:
    """Their names.

    >>> _bands([40, 65])
    ['under 40', '40 to under 65', '65 and over']
    """
    between = (f"{low:g} to under {high:g}" for low, high in itertools.pairwise(cuts))
    return [f"under {cuts[0]:g}", *between, f"{cuts[-1]:g} and over"]


def plain(texts: np.ndarray) -> np.ndarray:
    """In one spelling, which is empty for a missing value."""
    distinct, place = np.unique(texts, return_inverse=True)
    keys = (plain_number(text.strip()).casefold() for text in distinct.tolist())
    return np.array(["" if key in _BLANK else key for key in keys])[place]


def numbers(texts: np.ndarray, column: str) -> np.ndarray:
    """NaN where there is none. As in PTB-XL, male is 0, female is 1, and 300 is an age over 89.

    >>> numbers(np.array(["61", "300", "-1", "?"]), "age").tolist()
    [61.0, 90.0, nan, nan]
    """
    distinct, place = np.unique(plain(texts), return_inverse=True)
    commas = [x for x in distinct.tolist() if re.fullmatch(r"-?\d+,\d+", x)]
    if column and commas and all(re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", x) for x in commas):
        raise EcgjaxError(
            f"The column {column} has {commas[0]}, whose comma may mark thousands or decimals. "
            "Write its numbers without commas."
        )
    named = {"male": 0.0, "female": 1.0} if _key(column) == "sex" else {}
    values = np.array([named.get(_SEXES.get(x, x), _number(x)) for x in distinct.tolist()])
    if _key(column) == "age":
        values = np.select([values == 300, (values >= 0) & (values < 150)], [90, values], np.nan)
    return np.where(np.abs(values) < 1e30, values, np.nan)[place]


def cells(
    dataset: Dataset,
    examples: Examples,
    data: Data,
    column: str,
    in_memory: Mapping[str, Any] | None = None,
) -> np.ndarray:
    """The text of `column` for each example."""
    if dataset.is_arrays:
        sources: Sequence[Any] = data.databases if in_memory is None else [in_memory]
        return np.concatenate([_of_arrays(each, column) for each in sources])[examples.row]
    qualified = [dataset.qualified(record).partition("/") for record in dataset.records]
    if _key(column) == "database":
        return np.array([database for database, _, _ in qualified])[examples.record]
    found: dict[int, str] = {}
    offered = {"database"}
    for name in data.databases:
        database, folder = finding.locate(name, data)
        own = {bare: i for i, (whose, _, bare) in enumerate(qualified) if whose == database.name}
        for table in _tables(folder, data, dataset.paths):
            try:
                heading, rows = label_table.read_rows(table, own, data.record_column, [column])
            except EcgjaxError:  # It is about something else.
                continue
            offered.update(filter(None, heading))
            if (at := _position(heading, column)) is not None:
                log.info("Taking %s from %s.", heading[at], table)
                found |= {own[record]: row[at] for record, row in rows.items()}
                break
    for number in set(examples.record.tolist()) - found.keys() if dataset.paths else ():
        facts = _of_header(dataset.paths[number])
        offered.update(facts)
        if _key(column) in facts:
            found[number] = facts[_key(column)]
    if not found:
        kind = f"column of the tables and headers of {dataset.name}:"
        raise Absent(str(unknown(kind, column, offered)))
    return np.array([found.get(number, "") for number in range(len(qualified))])[examples.record]


def _tables(folder: Path, data: Data, recordings: Sequence[Path]) -> Iterator[Path]:
    """The table of labels first, then others that lie beside it."""
    named = (folder / data.label_file, Path(data.label_file).expanduser())
    own = [path for path in named[: 1 + (data.label_file != Data.label_file)] if path.is_file()][:1]
    signals = {path.stem for path in recordings}
    beside = (p for p in sorted(folder.iterdir()) if p.suffix.lower() in (".csv", ".tsv"))
    others = (
        path for path in beside if path not in own and path.name.partition(".")[0] not in signals
    )
    return itertools.islice(itertools.chain(own, others), _MOST_TABLES)


def _of_header(path: Path) -> Mapping[str, str]:
    """From comments such as "Sex: Male", "<age>: 65 <sex>: F", and MIT-BIH's "69 M 1085 1629"."""
    facts: dict[str, str] = {}
    for comment in records.header_comments(path) if path.suffix.lower() == ".hea" else ():
        if found := re.match(r"\s*(-?\d+|\?) ([MF?]) ", comment):
            facts |= {"age": found[1], "sex": found[2]}
        pairs = re.findall(r"<(\w+)>:([^<]*)", comment) or re.findall(r"^([^:]+):(.*)", comment)
        facts |= {_key(name): value for name, value in pairs}
    return facts


def _of_arrays(source: str | Mapping[str, Any], column: str) -> np.ndarray:
    """From a file, or from arrays in memory."""
    where = arrays.find_file(source) if isinstance(source, str) else "data"
    keys = list(array_files.arrays_in(where, ()) if isinstance(where, Path) else source)
    if (at := _position(keys, column)) is None:
        raise Absent(str(unknown(f"array of {where}:", column, keys)))
    key = keys[at]
    stored: Any = (
        array_files.arrays_in(where, (key, "signal", "label"))
        if isinstance(where, Path)
        else source
    )
    values, rows = (
        np.asarray(stored[key]),
        array_checks.length(stored.get("signal", stored.get("label"))),
    )
    if values.size != rows:
        raise EcgjaxError(
            f"{where}: '{key}' is {values.shape}, not one value for each of {rows:,} rows."
        )
    return values.ravel().astype(str)
