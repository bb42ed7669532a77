"""Score a saved run on any split or database."""

import argparse
import re

from ecgjax.cli import options


def _columns(text: str) -> list[str]:
    """A comma starts another column, unless a band's edge follows."""
    return [name.strip() for name in re.split(r",(?!\s*-?\d)", text) if name.strip()]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_selection(parser)
    parser.add_argument(
        "--by",
        metavar="COLUMN",
        type=_columns,
        action="extend",
        default=[],
        help="also score each group, and the gaps: sex, age, or bands such as age:40,65",
    )
    parser.add_argument(
        "--label-columns",
        metavar="COLUMN",
        type=_columns,
        default=[],
        help="score another task that the model has learnt, such as diagnostic_class",
    )
    parser.add_argument("--unit", default="", help="of files that state none, such as uV")
    parser.add_argument(
        "--cinc-weights", metavar="FILE", help="CinC 2021's weights.csv, to give its score too"
    )
    parser.add_argument("--out", metavar="DIR", help="default: a folder in RUN_DIR/evaluations")


def run(args: argparse.Namespace) -> int:
    from ecgjax.jobs.evaluate import evaluate

    evaluate(
        args.run_dir,
        split=args.split,
        databases=args.database,
        records=args.records,
        out=args.out,
        by=args.by,
        unit=args.unit,
        label_columns=args.label_columns,
        cinc_weights=args.cinc_weights,
    )
    return 0
