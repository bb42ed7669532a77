"""Train a grid of configs x seeds x folds, and tabulate the mean and spread."""

import argparse
import sys
from typing import Any

from ecgjax.cli import options
from ecgjax.errors import EcgjaxError


def _shard(text: str) -> tuple[int, int]:
    index, count = text.split("/")
    return int(index), int(count)


def _axis(text: str) -> tuple[str, list[Any]]:
    from ecgjax.config.loading import literal

    field, _, listed = text.partition("=")
    values = literal(listed)
    if not isinstance(values, list | tuple):
        values = [literal(value) for value in options.names(listed)]
    return field.removeprefix("config."), list(values)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    parser.epilog = "--config takes a sweep file of configs/ablations, or a config to vary."
    parser.add_argument("--workdir", help="local or gs:// (default: runs/sweep-<name>)")
    parser.add_argument("--grid", metavar="FIELD=A,B", type=_axis, action="append", default=[])
    parser.add_argument("--seeds", metavar="0,1,2", type=options.numbers, default=[])
    parser.add_argument("--folds", metavar="0,1,2", type=options.numbers, default=[])
    parser.add_argument(
        "--shard",
        metavar="I/N",
        type=_shard,
        help="run machine I's share of N (default: its place in a Slurm array or a TPU pod)",
    )
    parser.add_argument(
        "--jobs", metavar="N", type=int, help="cells at once (default: as many as pays)"
    )
    parser.set_defaults(had_jax="jax" in sys.modules)  # Asked before any plugin imports it.


def run(args: argparse.Namespace) -> int:
    from ecgjax.jobs import sweep

    folder = sweep.plan(
        args.config,
        args.workdir,
        grid=dict(args.grid),
        seeds=args.seeds,
        folds=args.folds,
        overrides=options.overrides(args),
    )
    # A program that calls the command keeps its cells, as in `ecgjax.sweep`. The command itself
    # always uses workers, so that it outlives a cell that is killed.
    is_here = args.had_jax and args.jobs in (None, 1)
    rows = sweep.run(folder, args.shard, args.jobs, in_this_process=is_here)
    if failed := sum(row["failed"] for row in rows):
        raise EcgjaxError(f"{failed} of the cells failed; see cells.csv. The same command retries.")
    return 0
