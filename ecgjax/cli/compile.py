"""Estimate what a run would cost on a TPU or GPU, with its compiler and no chip."""

import argparse

from ecgjax.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    parser.add_argument(
        "--target",
        default="v5e-1",
        help="a GPU (a100, h100 or l4), or a TPU (v4, v5e, v5p or v6e) and a slice's size, as in "
        "v6e-8 (default: v5e-1, one chip)",
    )
    parser.add_argument(
        "--examples", type=int, metavar="N", help="in the training set (default: as the data has)"
    )
    parser.add_argument("--json", metavar="FILE", help="also write the figures here")


def run(args: argparse.Namespace) -> int:
    from ecgjax.costs import estimate_text
    from ecgjax.jobs import compile as job
    from ecgjax.system import files

    cost = job.compile(options.load_config(args), args.target, examples=args.examples)
    print(estimate_text.summary(cost))
    if args.json:
        files.write_json(args.json, cost)
    return 0
