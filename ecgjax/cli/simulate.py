"""Write a database of simulated, annotated WFDB records."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", metavar="DIR", required=True, help="a new folder")
    parser.add_argument("--patients", type=int, default=30)
    parser.add_argument("--minutes", type=float, default=10.0, help="of each record")
    parser.add_argument("--fs", type=float, default=360.0, metavar="HZ")
    parser.add_argument("--seed", type=int, default=0)


def run(args: argparse.Namespace) -> int:
    from ecgjax.jobs.simulate import simulate

    simulate(args.out, patients=args.patients, minutes=args.minutes, fs=args.fs, seed=args.seed)
    print(f"Wrote {args.patients} simulated records to {args.out}")
    return 0
