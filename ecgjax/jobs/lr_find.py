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
    config: ConfigLike,
    out: files.PathLike | None = None,
    *,
    low: float = 1e-6,
    high: float = 1.0,
    steps: int = 300,
) -> tuple[float, epath.Path]:
    """Trains with a rising learning rate until the loss diverges, and plots the loss.

    Args:
        config: As for `train`.
        out: The folder for lr_find.csv and lr_find.png; by default `runs/lr-find-<config name>`.
        low: The first rate.
        high: The last rate.
        steps: The training steps from one to the other.

    Returns:
        The suggested `train.learning_rate`, and the path of the plot.

    Example:
        >>> import ecgjax
        >>> rate, plot = ecgjax.lr_find("runs/demo/config.json", "rates", steps=10)
        >>> plot.name
        'lr_find.png'
    """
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
