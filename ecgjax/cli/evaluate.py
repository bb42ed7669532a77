"""Score a saved run on any split or database."""

import argparse

from ecgjax.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_selection(parser)
    parser.add_argument("--out", metavar="DIR", help="default: a folder in RUN_DIR/evaluations")


def run(args: argparse.Namespace) -> int:
    from ecgjax.jobs.evaluate import evaluate

    evaluate(
        args.run_dir, split=args.split, databases=args.database, records=args.records, out=args.out
    )
    return 0
