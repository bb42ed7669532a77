"""Draw a saved run's class activation maps on the traces."""

import argparse

from ecgjax.cli import options
from ecgjax.errors import EcgjaxError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_selection(parser)
    parser.add_argument("--per-class", type=int, default=3, help="examples of each class")
    parser.add_argument(
        "--samples", type=options.numbers, default=[], help="instead, the beats nearest to these"
    )
    parser.add_argument("--out", metavar="DIR", help="default: RUN_DIR/explain")


def run(args: argparse.Namespace) -> int:
    if not 0 < args.per_class <= 60:
        raise EcgjaxError("--per-class must be from 1 to 60.")
    from etils import epath

    from ecgjax.jobs import explain
    from ecgjax.runs import selection

    model, dataset, examples, _ = selection.select_examples(
        args.run_dir, args.split, args.database, args.records
    )
    if args.samples:
        chosen = explain.nearest(examples, args.samples)
    else:
        chosen = explain.typical(examples, args.per_class)
    out = epath.Path(args.out or epath.Path(args.run_dir or ".") / "explain")
    explain.explain(model, dataset, examples, chosen, out)
    print(f"Maps: {out / 'explain.html'}")
    return 0
