"""Compare beats, runs and rhythms with a reference, as ANSI/AAMI EC57 prescribes."""

import argparse
from typing import Any

from ecgjax.reports import text

_GROUPS = {"qrs": "QRS", "S": "S", "V": "V"}
_RATES = {"sensitivity": "Se", "positive_predictivity": "+P", "f1": "F1"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("reference", help="a WFDB annotation file or a table of beats, or a folder of them")
    add("test", help="the same; every record found here is scored, with its NAME.rhythm")
    add(
        "--convention",
        choices=["papers", "bxb"],
        default="papers",
        help="papers: whole records (default); bxb: its classes, after the first 5 minutes",
    )
    add("--records", metavar="A,B,...", help="score only these records")
    add("--reference-extension", default="atr", metavar="EXT", help="in a folder (default: atr)")
    add("--test-extension", default="pred", metavar="EXT", help="in a folder (default: pred)")
    add("--fs", type=float, metavar="HZ", help="the sampling rate, where no file states it")
    add("--json", metavar="FILE", help="also write all counts and rates to this file")


def _rates(figures: dict[str, Any]) -> list[str]:
    return [text.percent(figures[rate]) for rate in ("sensitivity", "positive_predictivity")]


def _beat_row(name: str, figures: dict[str, Any]) -> list[str]:
    qrs = figures["qrs"]
    beats = str(qrs["tp"] + qrs["fn"]) if "tp" in qrs else ""
    rates = [text.percent(figures[group][rate]) for group in _GROUPS for rate in _RATES]
    return [name, beats, *rates, text.percent(figures["V"]["false_positive_rate"], 3)]


def _beat_tables(result: dict[str, Any]) -> list[text.Table]:
    confusion, labels = result["gross"]["confusion"], result["labels"]
    if not any(map(any, confusion)):
        return []
    heading = ["record", "beats", *(f"{g} {r}" for g in _GROUPS.values() for r in _RATES.values())]
    totals = ["gross", "average"] if len(result["records"]) > 1 else ["gross"]
    named = [*result["records"].items(), *((name, result[name]) for name in totals)]
    counts = [[name, *map(str, row)] for name, row in zip(labels, confusion, strict=True)]
    return [
        [[*heading, "V FPR"], *(_beat_row(*item) for item in named)],
        [["reference \\ test", *labels], *counts],
    ]


def _events(figures: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The figures of runs and episodes, by the names of their rows."""
    rows = {
        f"{kind} {length.replace('_', ' ')}": each
        for kind, lengths in figures["runs"].items()
        for length, each in lengths.items()
    }
    for rhythm, each in (figures["episodes"] or {}).items():
        rows |= {f"{rhythm} episodes": each, f"{rhythm} seconds": each["duration"]}
    return rows


def _event_tables(result: dict[str, Any]) -> list[text.Table]:
    """Leaves out what neither side has."""
    averages, rows = _events(result["average"]), []
    for name, gross in _events(result["gross"]).items():
        sizes = [gross.get(side, gross.get(f"{side}_s")) for side in ("reference", "test")]
        if any(sizes):
            rows.append(
                [name, *(f"{n:.0f}" for n in sizes), *_rates(gross), *_rates(averages[name])]
            )
    table = [["", "reference", "test", "Se", "+P", "average Se", "average +P"], *rows]
    shown = slice(None if len(result["records"]) > 1 else -2)
    return [[row[shown] for row in table]] if rows else []


def _shutdown(shutdown: dict[str, Any] | None) -> str:
    if shutdown is None:
        return "Episodes and shutdowns were not scored: the test files mark no rhythms."
    line = f"Shutdown: {shutdown['seconds']:.0f} s"
    if not shutdown["qrs"]["missed"]:
        return f"{line}."
    shares = [
        f"{text.percent(shutdown[c]['share'])}% of {c}" for c in "NSVF" if shutdown[c]["missed"]
    ]
    shares.insert(0, f"{text.percent(shutdown['qrs']['share'])}% of all")
    return f"{line}. Beats missed in it: {shutdown['qrs']['missed']} ({', '.join(shares)})."


def _report(result: dict[str, Any]) -> str:
    return "\n\n".join(
        [
            f"Convention: {result['convention']}. Records: {len(result['records'])}. Rates in %.",
            *map(text.aligned, _beat_tables(result) + _event_tables(result)),
            _shutdown(result["gross"]["shutdown"]),
        ]
    )


def run(args: argparse.Namespace) -> int:
    from ecgjax.jobs.score import score
    from ecgjax.system.files import write_json

    result = score(
        args.reference,
        args.test,
        convention=args.convention,
        records=args.records and args.records.replace(",", " ").split(),
        reference_extension=args.reference_extension,
        test_extension=args.test_extension,
        fs=args.fs,
    )
    if args.json:
        write_json(args.json, result)
    print(_report(result))
    return 0
