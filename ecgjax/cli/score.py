"""Compare beat annotations with reference ones, as ANSI/AAMI EC57 prescribes."""

import argparse
from typing import Any

from ecgjax.reports import text

_GROUPS = {"qrs": "QRS", "S": "S", "V": "V"}
_RATES = {"sensitivity": "Se", "positive_predictivity": "+P", "f1": "F1"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("reference", help="a WFDB annotation file or a table of beats, or a folder of them")
    add("test", help="the same; every record found here is scored")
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


def _row(name: str, statistics: dict[str, Any]) -> list[str]:
    rates = [statistics[group][rate] for group in _GROUPS for rate in _RATES]
    beats = statistics["qrs"]["tp"] + statistics["qrs"]["fn"]
    return [name, str(beats), *map(text.percent, rates)]


def _report(result: dict[str, Any]) -> str:
    heading = ["record", "beats", *(f"{g} {r}" for g in _GROUPS.values() for r in _RATES.values())]
    rows = [_row(*item) for item in [*result["records"].items(), ("gross", result["gross"])]]
    labels = result["labels"]
    counts = [
        [name, *map(str, row)]
        for name, row in zip(labels, result["gross"]["confusion"], strict=True)
    ]
    return "\n\n".join(
        [
            f"Convention: {result['convention']}. Records: {len(result['records'])}. Rates in %.",
            text.aligned([heading, *rows]),
            text.aligned([["reference \\ test", *labels], *counts]),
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
