"""A result file: a command, its commit, its whole config and its scores.

The scores are at the top level, as in metrics.json; for several seeds or folds they are the means.
A sweep also has "rows", one for each variant, with that variant's own config.
"""

import itertools
import shlex
import statistics
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from benchmarks.accuracy.experiments import EXPERIMENTS
from ecgjax import cli
from ecgjax.cli import options
from ecgjax.config import grids
from ecgjax.config import loading as configs
from ecgjax.config.fields import Split
from ecgjax.errors import EcgjaxError
from ecgjax.jobs import sweep
from ecgjax.runs import implied
from ecgjax.sweeps.aggregate import HEADLINE
from ecgjax.system import files

Result = dict[str, Any]

FOLDER = Path(__file__).parents[2] / "results"
_SHARED = ("dataset", "simulated", "protocol", "records", "classes", "subset")
_AVERAGED = (*HEADLINE, "calibration_error", "per_class", "averages")


def read_all() -> dict[str, Result]:
    """Of the experiments that have been run."""
    paths = {name: FOLDER / f"{name}.json" for name in EXPERIMENTS}
    return {name: files.read_json(path) for name, path in paths.items() if path.exists()}


def variants(command: str) -> list[list[grids.Cell]]:
    """The runs that an `ecgjax` command makes today: for each variant, its seeds and folds."""
    words = shlex.split(command.removeprefix("ecgjax "))
    args = cli._parse(words)
    if words[0] == "train":
        config = options.load_config(args)
        return [[grids.Cell({}, config.seed, None, config)]]
    given = {"grid": dict(args.grid), "overrides": options.overrides(args)}
    cells = sweep.plan(args.config, FOLDER, seeds=args.seeds, folds=args.folds, **given).cells
    return [list(group) for _, group in itertools.groupby(cells, lambda cell: cell.variant)]


def repeats(cells: Sequence[grids.Cell]) -> dict[str, list[int]]:
    return {
        "seeds": sorted({cell.seed for cell in cells}),
        "folds": sorted({cell.fold for cell in cells if cell.fold is not None}),
    }


def drift(result: Mapping[str, Any]) -> dict[str, tuple[Any, Any]]:
    """{field: (the result's value, what its command gives today)}, where they differ."""
    today = variants(result["command"])
    stored = [row["config"] for row in result.get("rows", [result])]
    if len(stored) != len(today):
        return {"variants": (len(stored), len(today))}
    changed = {k: (result[k], v) for k, v in repeats(today[0]).items() if result.get(k, v) != v}
    for config, cells in zip(stored, today, strict=True):
        changed |= _differences(config, cells[0])
    return changed


def _differences(stored: Mapping[str, Any], cell: grids.Cell) -> dict[str, tuple[Any, Any]]:
    """A field that is newer than the result must be at a value that does what was done then."""
    old = configs.parse(configs.without_stamps({**stored, "format_version": 1}))
    changed = configs.differences(old, implied.applied(configs.parse(cell.config)))
    # The first two are for users' own folders. The others pin the data that the results are of.
    for field in {"label_file", "infer", "records", "without_signals"} - stored["data"].keys():
        changed.pop(f"data.{field}", None)
    if "crop" not in stored:  # None of those recipes has a recording much longer than its strip.
        changed.pop("crop.whole", None)
    if not old.train.freeze:
        changed.pop("train.freeze_statistics", None)
    if "split.rule" in changed and _splits_alike(old.split, changed["split.rule"][1]):
        del changed["split.rule"]
    return changed


def _splits_alike(old: Split, rule: str) -> bool:
    """Whether `rule` gives the split that `old` did. tests/datasets/test_splits.py holds this."""
    validates = bool(old.validation_fraction) and not old.validation_records
    draws_patients = old.kind == "patient_folds" or (
        old.is_by_patient and validates and old.validate_on == "auto"
    )
    if draws_patients and (old.rule, rule) != ("shuffled", "even"):
        return False
    draws = draws_patients or validates or not old.is_by_patient
    return not (draws and old.exclude_records and rule in ("stable", "even"))


def collect(command: str, workdir: Path, commit: str) -> Result:
    """The result of the finished run or sweep in `workdir`, which must be that of `command`."""
    if command.startswith("train"):
        scores = _metrics(workdir)
        body = {"config": scores["training"].pop("settings"), **scores}
    else:
        body = _of_sweep(workdir, variants(command))
    result = {"command": f"ecgjax {command}", "commit": commit, **body}
    if changed := drift(result):
        raise EcgjaxError(f"{workdir} is not what `ecgjax {command}` gives today: {changed}.")
    return result


def _metrics(workdir: Path) -> Result:
    if not (workdir / "metrics.json").exists():
        raise EcgjaxError(f"{workdir} holds no finished run.")
    metrics = files.read_json(workdir / "metrics.json")
    metrics.pop("patients", None)
    return metrics


def _of_sweep(workdir: Path, groups: list[list[grids.Cell]]) -> Result:
    runs = [[_metrics(workdir / cell.folder) for cell in cells] for cells in groups]
    for cell, metrics in zip(itertools.chain(*groups), itertools.chain(*runs), strict=True):
        if changed := _differences(metrics["training"]["settings"], cell):
            raise EcgjaxError(f"{workdir / cell.folder} is of another config: {changed}.")
    rows = files.read_json(workdir / "results.json")["rows"]
    if [row["done"] for row in rows] != list(map(len, groups)):
        raise EcgjaxError(f"The tables in {workdir} are not whole. Run its command once more.")
    for row, own in zip(rows, runs, strict=True):
        row["config"] = own[0]["training"]["settings"]
    result = {"config": rows[0]["config"], **repeats(groups[0])}
    return result | (means(runs[0]) if len(rows) == 1 else {}) | {"rows": rows}


def means(runs: Sequence[Mapping[str, Any]]) -> Result:
    """The scores of several runs of one config, in the form of one run's."""
    first = runs[0]
    trained = [{k: run["training"][k] for k in ("parameters", "epochs")} for run in runs]
    return {
        **{key: first[key] for key in _SHARED},
        **{key: _mean([run[key] for run in runs]) for key in _AVERAGED if key in first},
        "training": _mean(trained),
    }


def _mean(values: list[Any]) -> Any:
    """Of numbers, or leaf by leaf of dicts. An undefined score does not count."""
    if isinstance(values[0], dict):
        return {key: _mean([each[key] for each in values]) for key in values[0]}
    defined = [value for value in values if value is not None]
    return statistics.mean(defined) if defined else None


def forget_times(result: Result) -> None:
    training = result.get("training", {})
    training.pop("seconds", None)
    for epoch in training.get("history", ()):
        del epoch["examples_per_second"]
