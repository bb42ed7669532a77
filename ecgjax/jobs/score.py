"""Scores annotation files, or folders of them, against reference annotations."""

import dataclasses
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ecgjax.errors import EcgjaxError, lookup
from ecgjax.evaluation.ec57 import CONVENTIONS, LABELS, Convention, compare, statistics
from ecgjax.records import read_annotations
from ecgjax.records.paths import PathLike


def _annotation_files(path: Path, extension: str) -> dict[str, Path]:
    """The files that `path` stands for, by record name: their path within it, less extension."""
    suffix = "." + extension.lstrip(".")
    if path.is_dir():
        files = [f for f in sorted(path.rglob("*")) if f.suffix == suffix and f.name[0] != "."]
        if not files:
            raise EcgjaxError(f"{path} has no {suffix} files. Check the folder and the extension.")
        return {file.relative_to(path).with_suffix("").as_posix(): file for file in files}
    for file in (path, path.parent / (path.name + suffix)):
        if file.is_file():
            return {file.stem: file}
    raise EcgjaxError(f"{path}: no such annotation file or folder. Check the path.")


def _find(name: str, files: dict[str, Path], kind: str, place: PathLike) -> Path:
    """The file of record `name`, which may lie at another depth of folders."""
    if name in files:
        return files[name]
    alike = [file for key, file in files.items() if Path(key).name == Path(name).name]
    if len(alike) != 1:
        raise EcgjaxError(
            f"{place} has {'several' if alike else 'no'} {kind} files for record {name}. "
            "Check the path, or choose records with --records."
        )
    return alike[0]


def _compare_files(
    reference: Path, test: Path, convention: Convention, fs: float | None
) -> np.ndarray:
    true, called = read_annotations(reference), read_annotations(test)
    rate = true.fs or fs or called.fs
    if rate is None or not 0 < rate < math.inf:
        raise EcgjaxError(
            f"The sampling rate of {reference} is not known. Put {reference.stem}.hea beside it, "
            "or give --fs=HZ."
        )
    samples = np.rint(called.samples * (rate / (called.fs or rate))).astype(np.int64)
    return compare(true, dataclasses.replace(called, samples=samples), rate, convention)


def score(
    reference: PathLike,
    test: PathLike,
    *,
    convention: str = "papers",
    records: Sequence[str] | None = None,
    reference_extension: str = "atr",
    test_extension: str = "pred",
    fs: float | None = None,
) -> dict[str, Any]:
    """Compares test annotations with reference ones, beat by beat. See docs/scoring.md.

    Args:
        reference: An annotation file, or a folder of them.
        test: The same. Each record found here is scored, and must have a reference.
        convention: "papers" (whole records) or "bxb" (its classes, after the first 5 minutes).
        records: Names to score instead; each must be on both sides.
        reference_extension, test_extension: Which files of a folder count.
        fs: The sampling rate, where neither a reference file nor its header states it.

    Returns:
        A dict fit for JSON: `convention`, `labels`, `gross`, and `records` by name.
    """
    rules = lookup("convention", convention, CONVENTIONS)
    references = _annotation_files(Path(reference), reference_extension)
    tests = _annotation_files(Path(test), test_extension)
    if not Path(reference).is_dir():
        (name,) = references
        tests = {
            name: _find(name, tests, "test", test) if Path(test).is_dir() else tests.popitem()[1]
        }
    confusions = {
        name: _compare_files(
            _find(name, references, "reference", reference),
            _find(name, tests, "test", test),
            rules,
            fs,
        )
        for name in map(str, records or tests)
    }
    gross = np.sum(list(confusions.values()), axis=0)
    if rules.skip_seconds and not gross.any():
        raise EcgjaxError(
            f"{reference} has no beats after the first {rules.skip_seconds:g} s, which the "
            f"{convention} convention skips. Use --convention=papers."
        )
    return {
        "convention": convention,
        "labels": list(LABELS),
        "gross": statistics(gross),
        "records": {name: statistics(confusion) for name, confusion in confusions.items()},
    }
