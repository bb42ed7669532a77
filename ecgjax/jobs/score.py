"""Scores annotation files, or folders of them, against reference annotations."""

import logging
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ecgjax.errors import EcgjaxError, lookup
from ecgjax.evaluation.ec57 import CONVENTIONS, LABELS, Convention, compare, statistics
from ecgjax.records.annotation_table import UnknownRate
from ecgjax.records.annotations import annotation_files, read_annotations
from ecgjax.records.paths import PathLike

log = logging.getLogger(__name__)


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
    try:
        true = read_annotations(reference, fs)
    except UnknownRate:
        true = read_annotations(reference, read_annotations(test).fs)
    called = read_annotations(test, true.fs)
    rate = true.fs or called.fs
    if rate is None or not 0 < rate < math.inf:
        raise UnknownRate.of(reference)
    for warning in dict.fromkeys(true.warnings + called.warnings):
        log.warning("Warning: %s", warning)
    return compare(true, called.at_rate(rate), rate, convention)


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
        reference: A WFDB annotation file or a table of beats, or a folder of them.
        test: The same. Each record found here is scored, and must have a reference.
        convention: "papers" (whole records) or "bxb" (its classes, after the first 5 minutes).
        records: Names to score instead; each must be on both sides.
        reference_extension: Which files of a folder count, such as "atr" or "beats.csv".
        test_extension: The same.
        fs: The sampling rate, where neither a reference file nor its header states it.

    Returns:
        A dict fit for JSON: `convention`, `labels`, `gross`, and `records` by name.

    Example:
        >>> from pathlib import Path
        >>> import ecgjax
        >>> _ = Path("true.csv").write_text("sample,label\\n100,N\\n400,V\\n700,V\\n")
        >>> _ = Path("called.csv").write_text("sample,label\\n102,N\\n398,V\\n700,N\\n")
        >>> ecgjax.score("true.csv", "called.csv", fs=360)["gross"]["V"]["sensitivity"]
        0.5
    """
    rules = lookup("convention", convention, CONVENTIONS)
    references = annotation_files(Path(reference), reference_extension)
    tests = annotation_files(Path(test), test_extension)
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
