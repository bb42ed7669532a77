"""Plot the training loss against a rising learning rate, and suggest one."""

import argparse

from ecgjax.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    parser.add_argument(
        "--out", "--workdir", metavar="DIR", help="default: runs/lr-find-<config name>"
    )
    parser.add_argument("--low", type=float, default=1e-6)
    parser.add_argument("--high", type=float, default=1.0)
    parser.add_argument("--steps", type=int, default=300)


def run(args: argparse.Namespace) -> int:
    from ecgjax.jobs.lr_find import lr_find

    config = options.load_config(args)
    rate, plot = lr_find(config, args.out, low=args.low, high=args.high, steps=args.steps)
    print(f"Try --config.train.learning_rate={rate:.1e}\nPlot: {plot}")
    return 0
