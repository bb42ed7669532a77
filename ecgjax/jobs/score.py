"""Scores annotation files, or folders of them, against reference annotations."""

import logging
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ecgjax.errors import EcgjaxError, lookup
from ecgjax.evaluation.ec57 import CONVENTIONS, LABELS, Convention
from ecgjax.evaluation.ec57_tally import Side, Tally, average, figures, tally
from ecgjax.records.annotation_table import UnknownRate
from ecgjax.records.annotations import (
    annotated_seconds,
    annotation_files,
    read_annotations,
    rhythm_file,
)
from ecgjax.records.episodes import marks_rhythms
from ecgjax.records.paths import PathLike

FORMAT_VERSION = 2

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


def _compare_files(reference: Path, test: Path, convention: Convention, fs: float | None) -> Tally:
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
    beside = None if marks_rhythms(called) else rhythm_file(test)
    rhythms = read_annotations(beside, rate) if beside else called
    sides = Side(true, true), Side(called.at_rate(rate), rhythms.at_rate(rate))
    if sides[0].is_rhythms_only and not marks_rhythms(rhythms):
        log.warning("Warning: %s marks only rhythms, and %s has none to compare.", reference, test)
    return tally(*sides, rate, annotated_seconds(reference), convention)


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
    """Compares test annotations with reference ones: beats, runs and episodes.

    The measures are those of ANSI/AAMI EC57. See docs/scoring.md.

    Args:
        reference: A WFDB annotation file or a table of beats, or a folder of them.
        test: The same. Each record found here is scored, and must have a reference. The
            `<name>.rhythm` beside a `.pred` or `.beats.csv` gives its episodes and shutdowns.
        convention: "papers" (whole records) or "bxb" (its classes, after the first 5 minutes).
        records: Names to score instead; each must be on both sides.
        reference_extension: Which files of a folder count, such as "atr" or "beats.csv".
        test_extension: The same.
        fs: The sampling rate, where neither a reference file nor its header states it.

    Returns:
        A dict fit for JSON: `convention`, `labels`, `gross`, `average`, and `records` by name.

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
    tallies = {
        name: _compare_files(
            _find(name, references, "reference", reference),
            _find(name, tests, "test", test),
            rules,
            fs,
        )
        for name in map(str, records or tests)
    }
    gross = Tally.total(list(tallies.values()))
    with_rhythms = bool(gross.with_rhythms)
    if with_rhythms and (bare := [name for name, each in tallies.items() if not each.with_rhythms]):
        log.warning(
            "Warning: no rhythms are marked in %d of the test records, such as %s. Any reference "
            "episodes there count as missed.",
            len(bare),
            bare[0],
        )
    if rules.skip_seconds and not gross.confusion.any() and not gross.scored_seconds:
        raise EcgjaxError(
            f"{reference} has no beats after the first {rules.skip_seconds:g} s, which the "
            f"{convention} convention skips. Use --convention=papers."
        )
    by_record = {name: figures(each, with_rhythms=with_rhythms) for name, each in tallies.items()}
    return {
        "format_version": FORMAT_VERSION,
        "convention": convention,
        "labels": list(LABELS),
        "gross": figures(gross, with_rhythms=with_rhythms),
        "average": average(list(by_record.values())),
        "records": by_record,
    }
