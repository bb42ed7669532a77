"""The recordings that a command's files and folders stand for, each under a name of its own."""

import collections
import os
from collections.abc import Collection, Sequence
from pathlib import Path

from ecgjax.errors import EcgjaxError
from ecgjax.records.folders import Search
from ecgjax.records.paths import PathLike, main_file, record_name


def collect(
    inputs: Sequence[PathLike], annotator: str = "", tables: Collection[str] = ()
) -> tuple[list[str], dict[str, str]]:
    """The paths, and what is wrong with any folder. A record named twice counts once.

    `tables` are names of files that are no recordings when they are found in a folder.
    """
    paths: dict[str, str] = {}
    problems = {}
    for path in (
        given if os.path.isdir(given) else main_file(given) for given in map(Path, inputs)
    ):
        found = [str(path)]
        if os.path.isdir(path):
            try:
                names = Search().find(path, annotator)
            except EcgjaxError as error:
                problems[str(path)] = str(error)
                continue
            found = [os.path.join(path, n) for n in names if os.path.basename(n) not in tables]
        if not found:
            problems[str(path)] = f"{path} holds no recordings."
        for each in found:
            paths.setdefault(os.path.abspath(each), each)
    return list(paths.values()), problems


def distinct_names(paths: Sequence[str]) -> list[str]:
    """Each file's name without folder or extension, unless it takes those to tell it apart.

    >>> distinct_names(["x/a/1.hea", "x/b/1.hea", "x/b/2.csv", "x/b/2.edf", "x/b/3.csv.gz"])
    ['a/1', 'b/1', '2.csv', '2.edf', '3']
    """
    names = list(map(record_name, paths))
    if not (shared := _shared(names)):
        return names
    whole = {i: Path(os.path.abspath(paths[i])) for i in shared}
    root = os.path.commonpath([path.parent for path in whole.values()])
    folders = collections.defaultdict(set)
    for i, path in whole.items():
        folders[names[i]].add(path.parent)
    for i, path in whole.items():
        if len(folders[names[i]]) > 1:
            names[i] = path.relative_to(root).with_name(names[i]).as_posix()
    for i in _shared(names):
        names[i] = names[i][: names[i].rfind("/") + 1] + whole[i].name
    for i in _shared(names):  # As for a.csv beside a.edf and a.csv.hea.
        names[i] = os.path.abspath(paths[i])
    return names


def _shared(names: Sequence[str]) -> list[int]:
    counts = collections.Counter(names)
    return [i for i, name in enumerate(names) if counts[name] > 1]
