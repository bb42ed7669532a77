"""Labels that are in no table: in the records' headers, names or folders."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from ecgjax.config.fields import Data
from ecgjax.datasets.sources.contents import Found, matched
from ecgjax.errors import EcgjaxError, some
from ecgjax.records.labels.label_cells import labels_of_rows
from ecgjax.records.labels.label_sheet import Sheet, heading_key
from ecgjax.records.labels.label_table import Entry, LabelTable, in_order, table_of
from ecgjax.records.paths import TEXT_SUFFIXES

Recordings = Mapping[str, Found]

# Folders that part a set for other reasons than its classes.
_NO_CLASS = re.compile(
    r"(?i)(train(ing)?|test(ing)?|val(id(ation)?)?|dev|eval)([ _-]?(set|data))?[ _-]?\d*|"
    r"(g|p|s|pat|patient|subj?|subject|person|participant|part|batch|fold|set|day|session|ses|"
    r"visit|site|records?)[ _-]?\d+|\d{3,}|[\d_-]{6,}|.*\.(h5|hdf5?)"
)
_FEWEST_A_CLASS = 2  # On average.
_MOST_CLASSES = 100


def in_headers(folder: Path, recordings: Recordings, data: Data) -> LabelTable | None:
    """From comments such as CinC's `# Dx: 164889003,59118001`, or those of `data.label_columns`."""
    titles = list(data.label_columns or ["Dx"])
    keys, rows = [heading_key(title) for title in titles], {}
    for name, found in recordings.items():
        pairs = (re.split("[:=]", line, maxsplit=1) for line in found.comments)
        said = {heading_key(pair[0]): pair[1].strip() for pair in pairs if len(pair) == 2}
        if any(key in said for key in keys):
            cells = [said.get(key, "") for key in keys]
            rows[name] = ["?" if cell.casefold() in ("", "unknown") else cell for cell in cells]
    if not rows:
        return None
    separator = "," if (keys, data.label_separator) == (["dx"], "auto") else data.label_separator
    sheet = Sheet(folder, titles, list(rows.values()))
    labels, classes = labels_of_rows(sheet, list(range(len(keys))), separator)
    entries = {n: Entry(each and in_order(each)) for n, each in zip(rows, labels, strict=True)}
    return table_of(entries, classes, f"Labels from the headers: {', '.join(titles)}")


def by_pattern(folder: Path, recordings: Recordings, data: Data) -> LabelTable:
    labels = {name: matched(data.label_pattern, name, "data.label_pattern") for name in recordings}
    if not (entries := {name: Entry((label,)) for name, label in labels.items() if label}):
        raise EcgjaxError(
            f"data.label_pattern '{data.label_pattern}' finds no label in the names of {folder}'s "
            f"records, such as {some(list(recordings), 3)}."
        )
    return table_of(entries, (), "Labels from data.label_pattern")


def _class_levels(names: Sequence[str], unlikely: bool = False) -> list[int]:
    """The depths at which every record has a folder that may be its class.

    With `unlikely`, even those whose names suggest something else.
    """
    folders = [folder.split("/") for folder in {name.rpartition("/")[0] for name in names}]
    most = min(len(names) / _FEWEST_A_CLASS, _MOST_CLASSES)
    return [
        depth
        for depth, titles in enumerate(map(set, zip(*folders, strict=False)))
        if 1 < len(titles) <= most and all(titles)
        if unlikely or not all(map(_NO_CLASS.fullmatch, titles))
    ]


def _has_companions(found: Found) -> bool:
    """Whether other files bear the record's name, as annotations with another ending would."""
    own = {found.path.name, *found.parts}
    beside = (n for n in os.listdir(found.path.parent) if n.startswith(f"{found.path.stem}."))
    return bool(found.parts) and any(name not in own for name in beside)


def in_folders(recordings: Recordings, data: Data) -> LabelTable | None:
    """From a folder for each class, if only one level of folders can be that."""
    levels = _class_levels(list(recordings))
    if len(levels) != 1 or _has_companions(next(iter(recordings.values()))):
        return None
    entries = {name: Entry((name.split("/")[levels[0]],)) for name in recordings}
    first = next(iter(entries))
    if (matched(data.patient_pattern, first, "data.patient_pattern"),) == entries[first].labels:
        return None
    return table_of(entries, (), "Labels from the folders' names, as there is no table of them")


def unlabelled(folder: Path, recordings: Recordings, data: Data) -> EcgjaxError:
    """The error for a folder in which no labels were found, with the flags that may fit it."""
    ways = {}
    texts = (each.path for each in recordings.values() if each.path.suffix.lower() in TEXT_SUFFIXES)
    tables = [path.name for path in texts if path.parent == folder]
    table = tables[0] if 0 < len(tables) < min(len(recordings) / 2, 4) else "TABLE.csv"
    ways["a table of records and labels"] = f"label_file={table}"
    if data.label_columns:
        ways["a table of records and labels"] += f" (no header has '# {data.label_columns[0]}:')"
    elif any(each.parts for each in recordings.values()):
        ways["a header line such as '# KEY: AF'"] = "label_columns=KEY"
    inner = [name for name in recordings if "/" in name]
    for depth in _class_levels(inner) or _class_levels(inner, unlikely=True)[-1:]:
        titles = some(sorted({name.split("/")[depth] for name in inner}), 3)
        ways[f"the folders {titles}"] = f"label_pattern='^{'[^/]+/' * depth}([^/]+)/'"
    ways["the records' names"] = "label_pattern=REGEX"
    ways["beat annotations with another ending"] = "annotator=ENDING"
    return EcgjaxError(
        f"{folder} has no labels.csv, and no .{data.annotator} annotations. If the labels are in"
        + "".join(f"\n  {where}: --config.data.{flag}" for where, flag in ways.items())
    )
