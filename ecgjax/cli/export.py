"""Write a model as ONNX and StableHLO."""

import argparse

from ecgjax.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_run(parser)
    parser.add_argument("--out", metavar="DIR", help="default: RUN_DIR/export, or ./export")
    parser.add_argument(
        "--formats", type=options.names, default="onnx,stablehlo", help="default: %(default)s"
    )


def run(args: argparse.Namespace) -> int:
    from ecgjax.jobs.export import export

    folder = export(args.run_dir, args.out, formats=args.formats)
    print(f"Wrote {', '.join(args.formats)} and preprocessing.json to {folder}")
    return 0
