"""Draw a saved run's class activation maps on the traces."""

import argparse

from ecgjax.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_selection(parser)
    parser.add_argument("--per-class", type=int, help="examples of each class: 3, or 1 of many")
    parser.add_argument("--classes", type=options.names, default=[], help="only these, as in S,V")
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
        classes=args.classes,
        samples=args.samples,
        out=args.out,
    )
    print(f"Maps: {page}")
    return 0
