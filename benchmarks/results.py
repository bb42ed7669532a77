"""Runs the experiments behind the results page and the model card, and remakes the tables.

    python -m benchmarks.results                 # the tables alone, from results/*.json
    python -m benchmarks.results NAME [NAME...]  # train these first, resuming in --runs

A table goes between its `<!-- NAME -->` and the `<!-- end -->` after it.
"""

import argparse
import json
import re
import shlex
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks import model_card, throughput_tables
from benchmarks.experiments import EXPERIMENTS
from ecgjax import cli
from ecgjax.errors import lookup
from ecgjax.reports import sweep_report, text
from ecgjax.system import files

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "docs" / name for name in ("results.md", "model-card.md", "performance.md")]


def run(name: str, runs: Path) -> None:
    command = lookup("experiment", name, EXPERIMENTS).command
    if cli.main([*shlex.split(command), f"--workdir={runs / name}"]):
        sys.exit(f"{name} failed")
    record(name, runs)


def record(name: str, runs: Path) -> None:
    command = EXPERIMENTS[name].command
    result = files.read_json(
        runs / name / ("results.json" if command.startswith("sweep") else "metrics.json")
    )
    if name in model_card.TESTS:
        result["reliability"] = model_card.reliability(runs / name / "predictions.csv")
    else:
        result.pop("per_record", None)  # Nine tenths of the file, and in no table.
    result.pop("patients", None)
    files.write_json(ROOT / "results" / f"{name}.json", {"command": f"ecgjax {command}", **result})


def _results() -> Iterator[tuple[str, dict[str, Any]]]:
    paths = {name: ROOT / "results" / f"{name}.json" for name in EXPERIMENTS}
    return ((name, files.read_json(path)) for name, path in paths.items() if path.exists())


def _run_row(name: str, metrics: dict[str, Any]) -> list[str]:
    training, bounds = metrics["training"], (metrics["intervals"] or {}).get("macro_f1")
    by_class = [f"{c} {text.percent(each['f1'], 1)}" for c, each in metrics["per_class"].items()]
    overall = {"cinc_score": "CinC", "macro_auroc": "macro AUROC"}
    by_class += [
        f"{n} {text.percent(metrics[key], 1)}" for key, n in overall.items() if key in metrics
    ]
    return [
        f"`{metrics['command'].removeprefix('ecgjax train --config=')}`",
        f"{metrics['dataset']} ({metrics['records']:,} records), {metrics['protocol']}",
        text.percent(metrics["accuracy"]),
        text.percent(metrics["macro_f1"]) + (f" ({text.interval(bounds)})" if bounds else ""),
        text.percent(metrics["mean_recall"]),
        ", ".join(by_class),
        EXPERIMENTS[name].published or "-",
        f"{training['parameters']:,} weights, {training['epochs']} epochs, "
        f"{training['seconds']:.0f} s",
        EXPERIMENTS[name].changes or "-",
    ]


def tables() -> dict[str, str]:
    header = [
        "`--config`",
        "data",
        "accuracy",
        "macro F1",
        "mean recall",
        "F1",
        "published",
        "our budget",
        "against the paper's recipe",
    ]
    results = dict(_results())
    card = model_card.tables({name: results.pop(name) for name in model_card.TESTS})
    runs = [_run_row(name, result) for name, result in results.items() if "rows" not in result]
    sweeps = {
        name: f"`{result['command']}`\n\n{sweep_report.as_markdown(result['rows'])}"
        for name, result in results.items()
        if "rows" in result
    }
    speeds = throughput_tables.markdown(json.loads((ROOT / "results/throughput.json").read_text()))
    return {"runs": text.markdown([header, *runs]), "throughput": f"{speeds}\n", **sweeps, **card}


def with_tables(page: str) -> str:
    made = tables()
    return re.sub(
        r"<!-- (\w+) -->\n.*?<!-- end -->",
        lambda found: f"<!-- {found[1]} -->\n{made[found[1]]}<!-- end -->",
        page,
        flags=re.DOTALL,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(EXPERIMENTS))
    parser.add_argument("--runs", type=Path, default=Path("runs"))
    args = parser.parse_args()
    for name in args.names:
        run(name, args.runs)
    for page in PAGES:
        files.write_text(page, with_tables(page.read_text("utf-8")))


if __name__ == "__main__":
    main()
