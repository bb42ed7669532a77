"""Plot the training loss against a rising learning rate, and suggest one."""

import argparse

from ecgjax.cli import options
from ecgjax.errors import EcgjaxError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    parser.add_argument(
        "--out", "--workdir", metavar="DIR", help="default: runs/lr-find-<config name>"
    )
    parser.add_argument("--low", type=float, default=1e-6)
    parser.add_argument("--high", type=float, default=1.0)
    parser.add_argument("--steps", type=int, default=300)


def run(args: argparse.Namespace) -> int:
    if not 0 < args.low < args.high or args.steps < 10:
        raise EcgjaxError("A range test needs 0 < --low < --high, and 10 --steps or more.")
    from etils import epath

    from ecgjax import files
    from ecgjax.experiments import data, run
    from ecgjax.reports import range_plot
    from ecgjax.training import range_test

    settings = data.with_available_data(run.checked_settings(options.load_config(args)))
    experiment = run.set_up(settings)
    test = range_test.run(experiment.trainer, args.low, args.high, args.steps)
    if not len(test.losses):
        raise EcgjaxError("The loss is not finite at the first step, whatever the rate.")
    out = epath.Path(args.out or f"runs/lr-find-{settings.name}")
    rows = zip(test.rates.tolist(), test.losses.tolist(), strict=True)
    files.write_csv(out / "lr_find.csv", ["learning_rate", "loss"], rows)
    data_name = experiment.dataset.name + (" (simulated)" if experiment.dataset.simulated else "")
    files.write_bytes(out / "lr_find.png", range_plot.png(test, f"{settings.name} on {data_name}"))
    print(f"Try --config.train.learning_rate={test.suggestion:.1e}\nPlot: {out / 'lr_find.png'}")
    return 0
