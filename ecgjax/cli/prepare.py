"""Download a config's databases and build its dataset, without training."""

import argparse

from ecgjax.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser, default="")
    parser.add_argument(
        "--database", type=options.names, default=[], help="only download these, as in mitdb,svdb"
    )
    parser.add_argument("--jobs", type=int, default=0, help="processes; by default one a core")
    parser.add_argument(
        "--beam_pipeline_options",
        metavar="NAME=VALUE,...",
        help="build on Apache Beam, as in runner=DataflowRunner,project=my-project",
    )


def run(args: argparse.Namespace) -> int:
    from ecgjax.datasets.sources import finding
    from ecgjax.errors import EcgjaxError

    if bool(args.config) == bool(args.database):
        raise EcgjaxError("Give either --config, to build its dataset, or --database.")
    for name in args.database:
        print(f"{name} is in {finding.locate(name)[1]}")
    if args.config:
        from ecgjax.jobs.prepare import prepare

        config = options.load_config(args)
        prepare(config, jobs=args.jobs, beam_pipeline_options=args.beam_pipeline_options)
    return 0
