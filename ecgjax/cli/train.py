"""Train a model, or resume its run, and score it on the test set."""

import argparse
import logging

from ecgjax.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    parser.add_argument("--workdir", help="local or gs:// (default: runs/<config name>)")
    hosts = parser.add_argument_group("several hosts")
    hosts.add_argument(
        "--distributed", action="store_true", help="find the other hosts of a TPU pod or Slurm job"
    )
    hosts.add_argument("--coordinator", metavar="HOST:PORT", help="or give process 0's address")
    hosts.add_argument("--num_processes", type=int)
    hosts.add_argument("--process_id", type=int)


def run(args: argparse.Namespace) -> int:

    from ecgjax.training import devices

    if args.distributed or args.coordinator or args.num_processes or args.process_id:
        devices.join_hosts(args.distributed, args.coordinator, args.num_processes, args.process_id)
        if not devices.is_lead():
            logging.getLogger("ecgjax").setLevel(logging.WARNING)
    config = options.load_config(args)

    from ecgjax.jobs.train import train

    train(config, args.workdir)
    return 0
