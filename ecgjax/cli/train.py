"""Train a model, or resume its run, and score it on the test set."""

import argparse
import contextlib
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
    import jax

    from ecgjax.parallel import devices, joining
    from ecgjax.system import slurm

    where = (args.coordinator, args.num_processes, args.process_id)
    is_alone = not args.distributed and not any(where)
    with contextlib.nullcontext() if is_alone else joining.joined(args.distributed, *where):
        if not devices.is_lead():
            logging.getLogger("ecgjax").setLevel(logging.WARNING)
        config = options.load_config(args)
        gpus = jax.local_device_count() if jax.default_backend() == "gpu" else 0
        slurm.warn_of_unused_gpus(gpus, jax.process_count())

        from ecgjax.jobs.train import train

        train(config, args.workdir)
    return 0
