"""The classes of `data.rhythms`, and the rhythm that annotations give each moment of a record."""

import fnmatch
from collections.abc import Iterable, Sequence

import numpy as np

from ecgjax.errors import EcgjaxError
from ecgjax.records import Annotations

IGNORED, UNMARKED = "ignore", "unmarked"
_BRACKETS = {"[": "VF", "]": UNMARKED}


def _entries(rhythms: Sequence[str]) -> list[tuple[str, list[str]]]:
    parts = (entry.partition("=") for entry in rhythms)
    return [(name.strip(), (members or name).split("|")) for name, _, members in parts]


def class_names(rhythms: Sequence[str]) -> tuple[str, ...]:
    """The classes, in order.

    >>> class_names(["AF=AFIB|AFL", "ignore=NOISE", "other=*"])
    ('AF', 'other')
    """
    names = tuple(dict.fromkeys(name for name, _ in _entries(rhythms) if name != IGNORED))
    if len(names) < 2:
        raise EcgjaxError("data.rhythms needs two classes or more, as in ('AF=AFIB', 'other=*').")
    return names


def class_of(names: Iterable[str], rhythms: Sequence[str]) -> int:
    """The class of the first entry that matches any of `names`, or -1.

    >>> [class_of([name], ["AF=af*", "ignore=NOISE", "other=*"]) for name in ("AFL", "NOISE", "N")]
    [0, -1, 1]
    """
    folded = [name.casefold() for name in names]
    for name, members in _entries(rhythms):
        if any(fnmatch.filter(folded, each.strip().lstrip("(").casefold()) for each in members):
            return -1 if name == IGNORED else class_names(rhythms).index(name)
    return -1


def timeline(annotations: Annotations) -> tuple[np.ndarray, list[str]]:
    """The samples at which the rhythm changes, from 0, and the name that holds from each on."""
    is_named = (annotations.symbols == "+") & np.char.startswith(annotations.notes, "(")
    marks = is_named | np.isin(annotations.symbols, list(_BRACKETS))
    pairs = zip(annotations.symbols[marks], annotations.notes[marks], strict=True)
    names = [UNMARKED, *(_BRACKETS.get(symbol) or note[1:].strip() for symbol, note in pairs)]
    return np.append(0, annotations.samples[marks].clip(0)), names
