"""Plots the training loss against a rising learning rate."""

from etils import epath

from ecgjax.config.loading import ConfigLike
from ecgjax.errors import EcgjaxError
from ecgjax.reports import range_plot
from ecgjax.runs.data import with_available_data
from ecgjax.runs.experiment import checked_settings, set_up
from ecgjax.system import files
from ecgjax.training import range_test


def lr_find(
    config: ConfigLike, out: files.PathLike | None, *, low: float, high: float, steps: int
) -> tuple[float, epath.Path]:
    """Writes lr_find.csv and lr_find.png. Returns the suggested rate, and the plot's path."""
    if not 0 < low < high or steps < 10:
        raise EcgjaxError("A range test needs 0 < --low < --high, and 10 --steps or more.")
    settings = with_available_data(checked_settings(config))
    experiment = set_up(settings)
    test = range_test.run(experiment.trainer, low, high, steps)
    if not len(test.losses):
        raise EcgjaxError("The loss is not finite at the first step, whatever the rate.")
    folder = epath.Path(out or f"runs/lr-find-{settings.name}")
    rows = zip(test.rates.tolist(), test.losses.tolist(), strict=True)
    files.write_csv(folder / "lr_find.csv", ["learning_rate", "loss"], rows)
    data_name = experiment.dataset.name + (" (simulated)" if experiment.dataset.simulated else "")
    plot = folder / "lr_find.png"
    files.write_bytes(plot, range_plot.png(test, f"{settings.name} on {data_name}"))
    return test.suggestion, plot
