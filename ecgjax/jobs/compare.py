"""The paired difference of two runs on the same test examples."""

from typing import Any

from etils import epath

from ecgjax.errors import EcgjaxError
from ecgjax.evaluation import paired
from ecgjax.runs import directory, scored
from ecgjax.system import files

FORMAT_VERSION = 1


def compare(run_a: files.PathLike, run_b: files.PathLike) -> dict[str, Any]:
    """Gives each score of run B less that of run A, with a 95% interval over patients.

    It reads the stored predictions, so it needs neither the models nor the recordings.

    Args:
        run_a: The baseline: a finished run's directory, or one that `evaluate` wrote.
        run_b: Another, scored on the same examples with the same labels.

    Returns:
        A dict. Its "scores" has "accuracy", "macro_f1", "mean_recall", "f1_<class>" and any other
        headline score, each as fractions under "a", "b", "difference" and "interval". An interval
        is None where there are too few patients; "notes" has a sentence on that and other limits.

    Raises:
        EcgjaxError: The runs were scored on different examples.

    Example:
        >>> ecgjax.compare("runs/demo", "runs/demo")["scores"]["macro_f1"]["difference"]
        0.0
    """
    folders = [epath.Path(run) for run in (run_a, run_b)]
    metrics = [scored.read_metrics(folder) for folder in folders]
    a, b = map(scored.read, folders, metrics)
    if why := paired.mismatch(a.predictions, b.predictions):
        raise EcgjaxError(
            f"{run_a} and {run_b} have different test examples: {why}. Give both the same data "
            "and split, or compare what `ecgjax evaluate` writes for each on the same records."
        )
    result = paired.compare([paired.with_same_patients(a, b)])
    notes = [note for pair in zip(folders, metrics, strict=True) for note in _cautions(*pair)]
    names = {each.get("dataset") for each in metrics}
    versions = set(map(_fingerprint, folders, metrics)) - {""}
    if len(names) == 1 and len(versions) == 2:
        notes.append(
            "The files or their labels differ between the runs, so the difference may be the "
            "data's and not the method's."
        )
    return {
        "format_version": FORMAT_VERSION,
        "a": str(folders[0]),
        "b": str(folders[1]),
        "examples": len(a.predictions),
        "units": result["units"],
        "count": result["count"],
        "scores": result["scores"],
        "notes": [*dict.fromkeys(notes), *result["notes"]],
    }


def _fingerprint(folder: epath.Path, metrics: dict[str, Any]) -> str:
    """Before format 3, only a run's config.json held it."""
    return metrics.get("data_fingerprint") or directory.data_fingerprint(folder)


def _cautions(folder: epath.Path, metrics: dict[str, Any]) -> list[str]:
    if not metrics:
        return [
            f"{folder} has no metrics.json, so its training may have gone on since its scoring."
        ]
    notes = []
    if metrics.get("simulated"):
        notes.append("The data are simulated. These scores say nothing about real ECGs.")
    if (protocol := metrics.get("protocol")) != "inter-patient":
        notes.append(f"Protocol: {protocol}. The difference may not hold for new patients.")
    return notes
