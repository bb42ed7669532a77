"""Turn recordings into one table, with a probability for each label."""

import argparse

from ecgjax.cli import options
from ecgjax.errors import EcgjaxError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", nargs="*", metavar="INPUT", help="a recording (WFDB, EDF, CSV, ...) or a folder")
    add("--out", metavar="TABLE.csv", help="the table to write")
    add(
        "--model",
        metavar="RUN[,RUN...]",
        type=options.names,
        action="extend",
        default=[],
        help="several are averaged (default: the shipped 12-lead model)",
    )
    add("--save-model", metavar="DIR", help="also save the models' average as one model")
    add("--embeddings", metavar="FILE.npy", help="also save what the last layer sees of each row")
    add("--fs", metavar="HZ", type=float, help="the sampling rate, where a file states none")
    add("--unit", default="", help="of files that state none, such as uV")
    add(
        "--lead-names",
        metavar="NAME,NAME...",
        type=options.names,
        default=[],
        help="the leads in order, for files that do not name them",
    )


def run(args: argparse.Namespace) -> int:
    if bool(args.inputs) != bool(args.out) or not (args.inputs or args.save_model):
        raise EcgjaxError(
            "Name the recordings and the table, as in: ecgjax predict FOLDER --out=table.csv"
        )
    from ecgjax.jobs.predict import write_table

    failed = write_table(
        args.inputs,
        args.out,
        model=args.model,
        save_model=args.save_model,
        embeddings=args.embeddings,
        fs=args.fs,
        unit=args.unit,
        lead_names=args.lead_names,
    )
    return 1 if failed else 0
