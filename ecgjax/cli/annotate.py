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
    add("--unit", default="", help="of files that state none, such as uV, for 12-lead statements")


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


def _statements(statements: Sequence[Mapping[str, Any]]) -> str:
    lines = [f"{x['probability']:>8.0%}  {x['text']} [{x['code']}]" for x in statements]
    return "\n".join(
        ["  Likely statements, by a model and not a diagnosis:", *(lines or ["    none"])]
    )


def run(args: argparse.Namespace) -> int:
    from ecgjax.jobs.annotate import annotate_file, labelling_model
    from ecgjax.records.collecting import collect

    is_one_table = os.path.isfile(args.beats or "")
    found, of_folders = collect(args.inputs, "" if is_one_table else args.beats or "")
    paths, problems = list(map(Path, found)), list(of_folders.values())
    if is_one_table and len(paths) > 1:
        raise EcgjaxError(f"{args.beats} is one recording's beats. Give an extension or a folder.")
    model = labelling_model(args.model)
    for path, name in zip(paths, _output_names(paths), strict=True):
        try:
            result = annotate_file(
                path, model, fs=args.fs, lead=args.lead, beats=args.beats, unit=args.unit
            )
            page = result.save(args.out, name)
        except (EcgjaxError, OSError) as error:
            problems.append(str(error) if path.name in str(error) else f"{path}: {error}")
            continue
        print(f"{path}: {_described(result.summary, len(result.samples))} -> {page}")
        if result.summary.get("statements") is not None:
            print(_statements(result.summary["statements"]))
    for problem in problems:
        print(f"ecgjax: {problem}", file=sys.stderr)
    return 1 if problems else 0
