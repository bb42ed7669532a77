"""Label the beats and name the rhythms of raw recordings."""

import argparse
import collections
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ecgjax.errors import EcgjaxError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", metavar="INPUT", help="a recording (WFDB, EDF, CSV, ...) or a folder")
    add("--out", metavar="DIR", required=True)
    add("--model", metavar="RUN_DIR", help="default: the shipped model")
    add(
        "--beats",
        metavar="EXT|PATH",
        help="take beat positions from annotations: an extension such as atr, a file, or a folder "
        "of .beats.csv tables",
    )
    add(
        "--lead",
        metavar="NAME[,NAME]",
        help="channels by name, or by position as '#0' (default: every ECG lead)",
    )
    add("--fs", metavar="HZ", type=float, help="the sampling rate, where a file states none")


def _recordings(inputs: Sequence[str], beats: str, problems: list[str]) -> list[Path]:
    """Folders are searched, and a record named twice (100.hea, 100.dat) counts once."""
    from ecgjax.records import find_recordings
    from ecgjax.records.paths import main_file

    paths = []
    for path in map(main_file, inputs):
        try:
            found = find_recordings(path, beats) if path.is_dir() else [path]
        except EcgjaxError as error:
            problems.append(str(error))
            continue
        if not found:
            problems.append(f"{path} holds no recordings.")
        paths += found
    return list({path.absolute(): path for path in paths}.values())


def _output_names(paths: Sequence[Path]) -> Iterator[str]:
    """Each file's stem, numbered where it repeats, even on a disk that ignores case."""
    from ecgjax.records import record_name

    stems = [record_name(path) for path in paths]
    taken = {stem.casefold() for stem in stems}
    seen: collections.Counter[str] = collections.Counter()
    for stem in stems:
        name, key = stem, stem.casefold()
        seen[key] += 1
        while seen[key] > 1 and (name := f"{stem}-{seen[key]}").casefold() in taken:
            seen[key] += 1
        yield name


def _described(summary: Mapping[str, Any], rows: int) -> str:
    counts = ", ".join(f"{label} {count:,}" for label, count in summary["counts"].items())
    seconds: dict[str, float] = collections.defaultdict(float)
    for episode in summary["episodes"]:
        seconds[episode["rhythm"]] += episode["end_s"] - episode["start_s"]
    remarks = dict.fromkeys(summary["unreliable_rhythms"], " (unreliable)")
    rhythms = "".join(
        f", {name} {total:,.0f} s{remarks.get(name, '')}" for name, total in seconds.items()
    )
    return (
        f"lead {'+'.join(summary['leads'])} at {summary['fs']:g} Hz, "
        f"{rows:,} {'windows' if summary['window_s'] else 'beats'} ({counts}){rhythms}"
    )


def run(args: argparse.Namespace) -> int:
    from ecgjax.jobs.annotate import annotate_file, labelling_model

    problems: list[str] = []
    is_one_table = os.path.isfile(args.beats or "")
    paths = _recordings(args.inputs, "" if is_one_table else args.beats or "", problems)
    if is_one_table and len(paths) > 1:
        raise EcgjaxError(f"{args.beats} is one recording's beats. Give an extension or a folder.")
    model = labelling_model(args.model)
    for path, name in zip(paths, _output_names(paths), strict=True):
        try:
            result = annotate_file(path, model, fs=args.fs, lead=args.lead, beats=args.beats)
            page = result.save(args.out, name)
        except (EcgjaxError, OSError) as error:
            problems.append(str(error) if path.name in str(error) else f"{path}: {error}")
            continue
        print(f"{path}: {_described(result.summary, len(result.samples))} -> {page}")
    for problem in problems:
        print(f"ecgjax: {problem}", file=sys.stderr)
    return 1 if problems else 0
