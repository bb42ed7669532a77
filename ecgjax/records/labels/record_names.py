"""Finds the recording that a cell of a table names, however the name is spelled."""

import collections
import re
import unicodedata
from collections.abc import Iterable, Iterator

_EXTENSION = re.compile(r"\.[a-z][a-z0-9]{0,4}$")


def plain_number(text: str) -> str:
    """'7' for '7.0' or '7,0', as whole numbers come back from pandas; other text as it is."""
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", text) if text.endswith("0") else text


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold().replace("\\", "/")


def _spellings(path: str) -> Iterator[str]:
    """The path, then ever less of its folders, then the number that a spreadsheet makes of it."""
    parts = path.split("/")
    yield from ("/".join(parts[start:]) for start in range(len(parts)))
    if (number := plain_number(parts[-1])).isdecimal():
        yield number.lstrip("0") or "0"


class RecordFinder:
    """Looks names up in any letter case, with or without their folders and extension.

    Args:
        names: The recordings, as paths below their folder without an extension.

    >>> RecordFinder(["ward/A01", "ward/A02"]).find("a01.HEA")
    ['ward/A01']
    """

    def __init__(self, names: Iterable[str]) -> None:
        self.names = dict.fromkeys(names)
        self._by_depth: dict[int, dict[str, list[str]]] = {}

    def _ending_in(self, spelling: str) -> list[str]:
        """Names are indexed by as many of their folders as the table turns out to give."""
        if (depth := spelling.count("/")) not in self._by_depth:
            index = self._by_depth[depth] = collections.defaultdict(list)
            for name in self.names:
                parts = _folded(name).rsplit("/", depth + 1)
                if len(parts) > depth:
                    ending = "/".join(parts[-depth - 1 :])
                    for each in [ending] if depth else set(_spellings(ending)):
                        index[each].append(name)
        return self._by_depth[depth].get(spelling, [])

    def find(self, cell: str) -> list[str]:
        """The recordings that answer to `cell`: more than one if it is ambiguous."""
        if cell in self.names:
            return [cell]
        whole = _folded(cell).removeprefix("./")
        for path in (whole, _EXTENSION.sub("", whole.removesuffix(".gz"))):
            for spelling in _spellings(path):
                # "p1/ecg" is not "p2/ecg", though both end alike.
                found = [n for n in self._ending_in(spelling) if _agree(n, path)]
                if len(found) == 1:
                    return found
                if found:
                    return [n for n in found if _folded(n) == spelling] or found
        return []


def _agree(name: str, path: str) -> bool:
    """Whether the folders are the same, as far as both give them."""
    if "/" not in path:
        return True
    folders = (reversed(each.split("/")[:-1]) for each in (_folded(name), path))
    return all(a == b for a, b in zip(*folders, strict=False))
