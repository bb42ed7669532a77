"""Labels the rows of shards, from their marks or their records' labels, and chooses among them."""

import collections
import dataclasses
import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from ecgjax.datasets import blocks, rhythm_blocks, rhythm_labels
from ecgjax.datasets.blocks import Cutter
from ecgjax.datasets.cache import Contents
from ecgjax.datasets.sources.finding import Source

NO_LABEL = "no label"


@dataclasses.dataclass(frozen=True)
class Labelled:
    rows: np.ndarray  # Those that are examples.
    label: np.ndarray  # Of each of those, as in `Examples`.
    dropped: collections.Counter[str]  # Beats or strips, by the reason.
    skipped: dict[int, str]  # A record's number -> why it gives no example.
    remarks: list[dict[str, Any]]  # The index's, parsed.


def labelled(cutter: Cutter, sources: Sequence[Source], contents: Contents) -> Labelled:
    index, record = contents.index, contents.record
    remarks = [json.loads(text) for text in index.remarks]
    has_label = np.array([cutter.is_labelled(source) for source in sources])
    label, is_first_view = _classes(cutter, sources, contents), index.rows["view"] == 0
    trimmed = _trimmed(cutter, record, index.rows["view"]) & (label >= 0)
    dropped: collections.Counter[str] = collections.Counter()
    missed: collections.Counter[str] = collections.Counter()
    for number in index.records["remark"][has_label].tolist():
        if remarks[number]["dropped"] or remarks[number]["missed"]:
            dropped.update(remarks[number]["dropped"])
            missed.update(remarks[number]["missed"])
    outside = (label < 0) & is_first_view
    if cutter.data.rhythms:
        dropped["of a rhythm outside data.rhythms, or of several"] = int(outside.sum())
    elif not cutter.database.classes:
        is_annotated = np.array([bool(mark) for mark in index.marks], bool)[index.rows["mark"]]
        counts = np.array(list(missed.values()), int)
        wanted = counts[blocks.beat_classes(list(missed), cutter.data) >= 0].sum()
        others = (outside & is_annotated).sum() + counts.sum() - wanted
        dropped["of a type outside data.classes"] = int(others)
        dropped["not found by the peak detector"] = int(wanted)
    dropped["at a record's ends (data.trim_beats)"] = int((trimmed & is_first_view).sum())
    rows = np.flatnonzero((label >= 0) & ~trimmed)
    lacking = "none of the rhythms" if cutter.data.rhythms else "no labelled beats"
    skipped = {
        n: (remarks[index.records["remark"][n]]["skipped"] or lacking) if has_label[n] else NO_LABEL
        for n in np.flatnonzero(np.bincount(record[rows], minlength=len(sources)) == 0).tolist()
    }
    is_multi_label = cutter.database.multi_label
    label = (
        _flags(sources, cutter.database.classes, record[rows]) if is_multi_label else label[rows]
    )
    return Labelled(rows, label, +dropped, skipped, remarks)


def _classes(cutter: Cutter, sources: Sequence[Source], contents: Contents) -> np.ndarray:
    """Of each row, or -1. It is 0 for a row with several labels."""
    data, classes, marks = cutter.data, cutter.database.classes, contents.index.marks
    of_record: list[int | None] = [None] * len(sources)  # None: its rows' marks decide.
    if data.rhythms:
        of_mark = [
            rhythm_blocks.class_of_mark(x, data.rhythms, is_copy=bool(cutter.copy)) for x in marks
        ]
        of_record = [
            None if x.label is None else rhythm_labels.class_of(_names(x), data.rhythms)
            for x in sources
        ]
    elif cutter.copy or cutter.database.tables:
        of_mark = [int(mark) for mark in marks]
    elif classes:
        place: dict[object, int] = {name: i for i, name in enumerate(classes)}
        of_mark = [-1] * len(marks)
        of_record = [0 if isinstance(x.label, tuple) else place.get(x.label, -1) for x in sources]
    else:
        of_mark = blocks.beat_classes(marks, data).tolist()
    whole = np.array([-2 if each is None else each for each in of_record], np.int32)[
        contents.record
    ]
    return np.where(whole == -2, np.array(of_mark, np.int32)[contents.index.rows["mark"]], whole)


def _names(source: Source) -> Sequence[str]:
    return [source.label] if isinstance(source.label, str) else source.label or ()


def _flags(sources: Sequence[Source], classes: Sequence[str], record: np.ndarray) -> np.ndarray:
    """[rows, classes] for rows of those records."""
    distinct: dict[Sequence[str], int] = {}
    number = np.array([distinct.setdefault(tuple(_names(x)), len(distinct)) for x in sources])
    return np.array([[x in own for x in classes] for own in distinct], np.int32)[number[record]]


def _trimmed(cutter: Cutter, record: np.ndarray, view: np.ndarray) -> np.ndarray:
    """The first and last `data.trim_beats` of each record's view."""
    database = cutter.database
    # A recording's one strip is no beat to trim.
    if cutter.data.rhythms or database.tables or (database.classes and cutter.strip_seconds):
        return np.zeros(len(record), bool)
    run = np.cumsum((np.diff(record, prepend=0) != 0) | (np.diff(view, prepend=0) != 0))
    row = np.arange(len(run))
    before, after = row - run.searchsorted(run), run.searchsorted(run, "right") - 1 - row
    return np.minimum(before, after) < cutter.data.trim_beats
