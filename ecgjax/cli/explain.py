"""Draw a saved run's class activation maps on the traces."""

import argparse

from ecgjax.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_selection(parser)
    parser.add_argument("--per-class", type=int, default=3, help="examples of each class")
    parser.add_argument(
        "--samples", type=options.numbers, default=[], help="instead, the beats nearest to these"
    )
    parser.add_argument("--out", metavar="DIR", help="default: RUN_DIR/explain")


def run(args: argparse.Namespace) -> int:
    from ecgjax.jobs.explain import explain

    page = explain(
        args.run_dir,
        split=args.split,
        databases=args.database,
        records=args.records,
        per_class=args.per_class,
        samples=args.samples,
        out=args.out,
    )
    print(f"Maps: {page}")
    return 0
